package disk

import (
	"encoding/binary"
	"errors"
	"hash/crc32"

	"google.golang.org/protobuf/encoding/protowire"

	"example.com/consus/protocol"
)

// A record is some whole batches. It starts with the size of its writes, a checksum, and its serial number.
// Each write is a kind, a key, and a value or the end of a range.
const (
	checksumAt = 4
	serialAt   = checksumAt + 4
	writesAt   = serialAt + 8
)

const (
	putKind byte = iota
	deleteKind
	rangeKind
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// records numbers what is written and, if there is a journal, holds it for the next sync.
type records struct {
	kept   bool
	data   []byte
	open   bool // a record takes more batches
	start  int  // where that one begins
	serial uint64
	frozen uint64 // the serial number at which the last frozen layer ends
}

func (r *records) add(writes []protocol.Write) {
	if !r.open {
		r.open, r.start, r.serial = true, len(r.data), r.serial+1
		if r.kept {
			r.data = binary.BigEndian.AppendUint64(append(r.data, make([]byte, serialAt)...), r.serial)
		}
	}
	if len(r.data) == r.start { // it began before the journal did, and a checkpoint is about to take it
		return
	}
	for _, w := range writes {
		switch {
		case w.To != "":
			r.data = protowire.AppendString(protowire.AppendString(append(r.data, rangeKind), w.Key), w.To)
		case w.Delete:
			r.data = protowire.AppendBytes(protowire.AppendString(append(r.data, deleteKind), w.Key), nil)
		default:
			r.data = protowire.AppendBytes(protowire.AppendString(append(r.data, putKind), w.Key), w.Value)
		}
	}
}

// seal ends the open record, and returns the last serial number.
func (r *records) seal() uint64 {
	if r.open && len(r.data) > r.start {
		binary.BigEndian.PutUint32(r.data[r.start:], uint32(len(r.data)-r.start-writesAt))
	}
	r.open = false
	return r.serial
}

// take returns all the records, which have yet to be signed, and goes on in another buffer.
func (r *records) take(spare []byte) (data []byte, serial uint64) {
	serial = r.seal()
	data, r.data = r.data, spare[:0]
	return data, serial
}

// cutRecord splits off the first record of data, if it has all its bytes.
func cutRecord(data []byte) (record, rest []byte, ok bool) {
	if len(data) < writesAt || uint64(binary.BigEndian.Uint32(data)) > uint64(len(data)-writesAt) {
		return nil, nil, false
	}
	end := writesAt + int(binary.BigEndian.Uint32(data))
	return data[:end], data[end:], true
}

func checksum(salt uint32, record []byte) uint32 {
	return crc32.Update(salt, castagnoli, record[serialAt:])
}

func serialOf(record []byte) uint64 { return binary.BigEndian.Uint64(record[serialAt:]) }

var errBadRecord = errors.New("a record of the journal passes its checksum, and makes no sense")

func writesOf(record []byte) (writes []protocol.Write, err error) {
	for data := record[writesAt:]; len(data) > 0; {
		kind := data[0]
		key, n := protowire.ConsumeString(data[1:])
		if n < 0 || kind > rangeKind {
			return nil, errBadRecord
		}
		value, m := protowire.ConsumeBytes(data[1+n:])
		if m < 0 {
			return nil, errBadRecord
		}
		w := protocol.Write{Key: key, Value: value, Delete: kind != putKind}
		if kind == rangeKind {
			w.Value, w.To = nil, string(value)
		}
		writes, data = append(writes, w), data[1+n+m:]
	}
	return writes, nil
}
