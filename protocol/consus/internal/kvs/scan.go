package kvs

import (
	"slices"
	"strings"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// pageSize is where a page of a range is cut, in bytes of values.
const pageSize = 1 << 20

func (r *Replica) readPage(from, to string, limit int, reverse bool, then func(items []protocol.Item, more bool)) {
	read := protocol.Read{From: wire.DataPrefix + from, To: wire.DataPrefix + to, Limit: limit, Bytes: pageSize, Reverse: reverse}
	r.env.Read(read, func(items []protocol.Item) {
		size := 0
		for _, item := range items {
			size += len(item.Value)
		}
		then(items, read.Full(len(items), size))
	})
}

func (r *Replica) onBrowse(from protocol.Addr, m *wire.Browse) {
	r.readPage(m.Range.From, m.Range.To, int(m.Limit), m.Reverse, func(items []protocol.Item, more bool) {
		answer := &wire.Browsed{Id: m.Id, Serial: m.Serial, More: more}
		if m.Snapshot == 0 {
			answer.Records = recordsOf(items)
		} else {
			answer.Records, answer.Lost = r.snapshotOf(m.Snapshot, items)
		}
		r.env.Out.Send(from, answer)
	})
}

// findChanges goes through ranges, the first of them from a cursor on. It stops at
// the first page with records that are newer than what the scans saw.
func (r *Replica) findChanges(ranges []*wire.Range, cursor string, swept uint64, then func(newer []*wire.Record)) {
	if len(ranges) == 0 {
		then(nil)
		return
	}
	scanned := ranges[0]
	r.readPage(max(scanned.From, cursor), scanned.To, r.env.Batch, false, func(items []protocol.Item, more bool) {
		var newer []*wire.Record
		records := recordsOf(items)
		for _, record := range records {
			var seen uint64
			if i, found := slices.BinarySearchFunc(scanned.Seen, record.Key, func(r *wire.Record, key string) int { return strings.Compare(r.Key, key) }); found {
				seen = scanned.Seen[i].Version
			}
			if record.SeenAfter(swept).Version > seen {
				newer = append(newer, record)
			}
		}
		switch {
		case len(newer) > 0:
			r.env.Out.Probe(role.ProbePhantom)
			then(newer)
		case more:
			r.findChanges(ranges, records[len(records)-1].Key+"\x00", swept, then)
		default:
			r.findChanges(ranges[1:], "", swept, then)
		}
	})
}
