package kvs

import (
	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// inline reports whether a slot's value is in memory, and fits in a message that has so many bytes of values.
func (r *Replica) inline(s *slot, bytes int) bool {
	return s.size == 0 || s.whole && bytes+s.size <= r.env.Limits.Inline
}

// readValues reads the records of slots as they are now, up to the one that uses up a budget of bytes.
func (r *Replica) readValues(slots []*slot, budget *int, then func([]*wire.Record)) {
	var keys []string
	for _, s := range slots {
		if *budget < 0 {
			break
		}
		keys, *budget = append(keys, wire.DataPrefix+s.key), *budget-s.size
	}
	if len(keys) > 0 {
		r.env.Read(protocol.Read{Keys: keys}, func(items []protocol.Item) { then(recordsOf(items)) })
	}
}

// store keeps those of some committed records that are news, and belong here. They were read when
// tombstones had been swept up to some version. It refuses, and reports false for, any that a later
// sweep may have deleted for good.
func (r *Replica) store(records []*wire.Record, swept uint64, then func(trusted bool)) {
	trusted := true
	inSlices(r, records, func(some []*wire.Record, next func()) {
		withJob(r, some, depth(r.env.Ordered()), func() (wanted []*slot) {
			for ; len(some) > 0; some = some[1:] {
				if r.needsWhole(some[0]) {
					return r.nextWholes(some)
				}
				trusted = r.storeOne(some[0], swept) && trusted
			}
			if next != nil {
				next()
			} else {
				then(trusted)
			}
			return nil
		})
	})
}

// needsWhole reports whether storing a record means keeping a value that the cache has left on the disk.
func (r *Replica) needsWhole(record *wire.Record) bool {
	s := r.slots[record.Key]
	gone := r.env.Table(cluster.TableOf(record.Key)) == nil // a dropped table's records may be
	return !s.whole && s.size > 0 && !gone && record.Version > s.record.Version && r.keepsUnder(record.Version)
}

// nextWholes picks as many as one stride holds.
func (r *Replica) nextWholes(records []*wire.Record) (slots []*slot) {
	for i, bytes := 0, 0; i < len(records) && bytes < r.env.Limits.StrideSize; i++ {
		if s := r.slots[records[i].Key]; r.needsWhole(records[i]) {
			slots, bytes = append(slots, s), bytes+s.size
		}
	}
	return slots
}

// storeOne is store for one record, whose slot has all that it needs.
func (r *Replica) storeOne(record *wire.Record, swept uint64) (trusted bool) {
	s, table := r.slots[record.Key], r.env.Table(cluster.TableOf(record.Key))
	if table == nil {
		return true // what the cache has of it may be erased already
	}
	position, late := r.env.Position(table, record.Key), record.Version < s.record.Version
	// A tombstone that has been dropped is still needed if this replica has got, with another's history, a value that it hides.
	dropped := record.SeenAfter(r.env.Dropped).Version == 0
	if record.Version == s.record.Version || record.Version == 0 || dropped && !late && !s.record.Present {
		return true
	}
	switch {
	case !partAt(table.Id, position).heldBy(r.env, r.env.Self):
	case late && (!r.keepsUnder(s.record.Version) || r.has(table.Id, 1<<cluster.PartitionAt(position), record.Version)):
		// A complete replica has had it, and may have let it go.
	case record.Version <= r.env.Swept && swept < r.env.Swept:
		r.env.Out.Probe(role.ProbeSweptRecord)
		return false
	case late:
		r.env.Out.Probe(role.ProbeLateInSnapshot)
		r.keepOlder(position, record, s.record.Version)
		r.noteStored(position, record)
	default:
		if r.replace(s, position, record); dropped {
			r.tidier.again = true
		}
	}
	return true
}

// replace writes a record and all that points to it. One with no version erases the key.
func (r *Replica) replace(s *slot, position uint64, record *wire.Record) {
	r.digests.replace(r.env.Out, position, s.record, record, r.ripeAt(record))
	r.tombstones.replace(r.env.Out, position, s.record, record)
	if r.env.KeepsHistory() {
		r.supersede(s, position, record)
	}
	if s.due != 0 {
		r.env.Out.Delete(dueKey(s.due, s.key))
	}
	s.record, s.size, s.due = record, record.Weight(), r.schedule(record)
	s.whole, s.indexed = true, false
	if record.Version == 0 {
		r.env.Out.Delete(wire.DataPrefix + s.key)
	} else {
		stored := wire.Record{Version: record.Version, Present: record.Present, Value: record.Value, Ttl: record.Ttl, Due: s.due}
		r.env.Out.Put(wire.DataPrefix+s.key, wire.Encoded(stored.MarshalVT()))
	}
	r.answerParked(s)
}
