package wire

import (
	"bytes"

	"google.golang.org/protobuf/proto"

	"example.com/consus/protocol"
)

// The prefixes of a server's disk keys. Everything under StatePrefix is read
// back at each start. Data and its index stay on disk.
const (
	ChangePrefix    = "c" // + version + key: the partition and the size of each version that is stored
	DataPrefix      = "d" // + key: a Record
	ReapPrefix      = "e" // + version + a hash: the position, version, key length and key of some older versions that this one hides
	TombstonePrefix = "g" // + version + key: the position of a tombstone
	OlderPrefix     = "h" // + table + position + the key's length + key + version: a Record that has been overwritten
	IndexPrefix     = "i" // + table + position + key: the version and, unless the first release wrote it, the size of the value
	DuePrefix       = "x" // + uptime + key: the version that is to expire then

	StatePrefix    = "s"
	ConfigKey      = "sc" // a Config; it sorts first because the rest depend on it
	DigestPrefix   = "sd" // + table + leaf: the digest of its keys and versions
	CeilingKey     = "se" // a Ceiling
	IncarnationKey = "sg" // the gateway's count of its lives
	StreamPrefix   = "sh" // + stream: a Stream
	VetoPrefix     = "si" // + stream: the highest id that is vetoed; it sorts before the transactions that it bars
	HoldingsKey    = "sk" // a Holdings
	LockPrefix     = "sl" // + id + key: a Lock
	CopyPrefix     = "sm" // + move: a Copy
	VerdictPrefix  = "so" // + id: a Verdict
	SeatKey        = "sp" // a SeatReport
	RangePrefix    = "sr" // + id: a Lock
	TxnPrefix      = "st" // + id + one of the suffixes below
	StateEnd       = "t"

	ReportSuffix = "a" // a GroupReport; it sorts first because it has the header
	LogSuffix    = "l" // a Log
)

// Marshal encodes a durable record.
func Marshal(m proto.Message) []byte {
	if fast, ok := m.(interface{ MarshalVT() ([]byte, error) }); ok {
		return Encoded(fast.MarshalVT())
	}
	return Encoded(proto.Marshal(m))
}

// Same reports whether two records would be stored alike. That is far quicker to tell than by reflection.
func Same(a, b proto.Message) bool { return bytes.Equal(Marshal(a), Marshal(b)) }

// Encoded takes what a record's own codec returns. A record that is encoded so can stay off the heap.
func Encoded(value []byte, err error) []byte {
	protocol.Assert(err == nil, "a record can be encoded")
	return value
}

// Unmarshal decodes a durable record into m, which is empty, and returns m.
func Unmarshal[M proto.Message](value []byte, m M) M {
	var err error
	if fast, ok := any(m).(interface{ UnmarshalVT([]byte) error }); ok {
		err = fast.UnmarshalVT(value)
	} else {
		err = proto.Unmarshal(value, m)
	}
	protocol.Assert(err == nil, "the disk returns what was written")
	return m
}
