// Package wire defines the messages between servers and the records on their
// disks, and how transactions are named and ranked.
package wire

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"hash/crc32"
	"math"
	"strconv"
	"strings"

	"example.com/consus/protocol"
)

// TxnID is gateway, origin group, incarnation, sequence number and tenant, big-endian.
// So the ids of one stream sort in the order that they were issued.
type TxnID string

// StreamID is the gateway and the origin group: the first part of a TxnID.
type StreamID string

const (
	// StreamSize is the length of every StreamID.
	StreamSize = 8
	// IDSize is the length of every TxnID.
	IDSize = StreamSize + 16
)

// NewID returns the id of a gateway's seq-th transaction in one of its lives.
func NewID(gateway protocol.Addr, group, incarnation uint32, seq uint64, tenant uint32) TxnID {
	id := make([]byte, 0, IDSize)
	for _, part := range []uint32{uint32(gateway), group, incarnation} {
		id = binary.BigEndian.AppendUint32(id, part)
	}
	return TxnID(binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(id, seq), tenant))
}

// Gateway returns the server that issued the id.
func (id TxnID) Gateway() protocol.Addr { return protocol.Addr(id.word(0)) }

// Group returns the origin group.
func (id TxnID) Group() uint32 { return id.word(4) }

// Tenant returns the tag of the transaction's tenant. With it in the id, no tenant can
// name another's transaction.
func (id TxnID) Tenant() uint32 { return id.word(20) }

// Stream returns the stream that the id belongs to.
func (id TxnID) Stream() StreamID { return StreamID(id[:StreamSize]) }

// Serial is the incarnation and the sequence number. It grows with each id of one gateway.
type Serial string

// Serial returns the id's, or the empty one for the empty id.
func (id TxnID) Serial() Serial {
	if id == "" {
		return ""
	}
	return Serial(id[StreamSize : IDSize-4])
}

// Incarnation is zero for the empty serial.
func (s Serial) Incarnation() uint32 {
	if s == "" {
		return 0
	}
	return TxnID(s).word(0)
}

// maxSkipped bounds the incarnations that a gateway skips at once, so that no made-up id can use them up.
const maxSkipped = 1024

// Reaches reports whether a gateway that has got to s would skip past other.
func (s Serial) Reaches(other Serial) bool {
	return uint64(other.Incarnation()) <= min(uint64(s.Incarnation())+maxSkipped, math.MaxUint32/2)
}

// A sequence number is the epoch in which its transaction began, above a count. The first
// release left the epoch zero, and one that does not fit is given as manyEpochs.
const (
	countBits  = 40
	manyEpochs = 1<<(64-countBits) - 1
)

// Sequence returns the sequence number of a gateway's count-th id.
func Sequence(epoch, count uint64) uint64 { return min(epoch, manyEpochs)<<countBits | count }

// Epoch returns that in which the transaction began, if the id says.
func (id TxnID) Epoch() (epoch uint64, known bool) {
	epoch = binary.BigEndian.Uint64([]byte(id[12:20])) >> countBits
	return epoch, epoch != 0 && epoch != manyEpochs
}

// Count returns the id's place among those of its gateway's life.
func (id TxnID) Count() uint64 {
	return binary.BigEndian.Uint64([]byte(id[12:20])) & (1<<countBits - 1)
}

// End sorts after every id of the stream, and before the next stream.
func (s StreamID) End() TxnID { return TxnID(string(s) + strings.Repeat("\xff", IDSize-StreamSize+1)) }

func (id TxnID) word(at int) uint32 { return binary.BigEndian.Uint32([]byte(id[at : at+4])) }

// String is the form that clients see. It ends in a checksum because asking
// for an outcome aborts an open transaction, and a typing slip must not.
func (id TxnID) String() string {
	raw := []byte(id)
	text := make([]byte, 0, 32)
	for _, part := range []uint64{uint64(id.word(0)), uint64(id.word(4)), uint64(id.word(8)), binary.BigEndian.Uint64(raw[12:])} {
		text = append(strconv.AppendUint(text, part, 10), '-')
	}
	if id.Tenant() != 0 {
		text = append(strconv.AppendUint(text, uint64(id.Tenant()), 10), '-')
	}
	return string(hex.AppendEncode(text, binary.BigEndian.AppendUint32(nil, crc32.ChecksumIEEE(raw))))
}

// ParseID reads what String wrote.
func ParseID(text string) (TxnID, error) {
	var n [5]uint64
	parts := strings.SplitN(text, "-", len(n)+1)
	for i, part := range parts[:len(parts)-1] {
		n[i], _ = strconv.ParseUint(part, 10, 64) // a bad number fails the comparison below
	}
	id := NewID(protocol.Addr(n[0]), uint32(n[1]), uint32(n[2]), n[3], uint32(n[4]))
	if id.String() != text {
		return "", fmt.Errorf("%.60q is not a transaction id; check it for a typing slip", text)
	}
	return id, nil
}

// ID returns the transaction's id.
func (h *Header) ID() TxnID { return TxnID(h.Id) }

// Sealed reports whether the transaction has been asked to commit.
func (h *Header) Sealed() bool { return len(h.Groups) > 0 }

// Cheap reports whether the transaction was sealed for the cheap path.
func (h *Header) Cheap() bool { return len(h.Workers) > 0 }

// Rank orders transactions for wound-wait.
type Rank struct {
	Txn        *Header
	Committing bool
}

// Outranks reports whether r may wound other. A transaction that is committing
// goes before one that still executes, and then the older goes first.
func (r Rank) Outranks(other Rank) bool {
	if r.Committing != other.Committing {
		return r.Committing
	}
	if r.Txn.Age != other.Txn.Age {
		return r.Txn.Age < other.Txn.Age
	}
	return r.Txn.Id < other.Txn.Id
}

// EpochOf returns the configuration that a message's receiver must have.
func EpochOf(message protocol.Message) (epoch uint64) {
	if m, ok := message.(interface{ GetEpoch() uint64 }); ok {
		epoch = m.GetEpoch()
	}
	if m, ok := message.(interface{ GetTxn() *Header }); ok {
		epoch = max(epoch, m.GetTxn().GetEpoch())
	}
	return epoch
}
