package kvs

import (
	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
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
		withJob(r, some, versionsOnly, func() (wanted []*slot) {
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

// needsWhole reports whether storing a record means writing again what the cache has left on the disk.
func (r *Replica) needsWhole(record *wire.Record) bool {
	s := r.slots[record.Key]
	if s.whole || r.env.Table(cluster.TableOf(record.Key)) == nil { // a dropped table's records may be gone
		return false
	}
	if record.Version > s.record.Version {
		return r.backsUp(record)
	}
	return record.Generation() < s.record.Generation() && r.backsUp(s.record)
}

// nextWholes picks a handful, since a head does not tell how large the version kept for a backup is.
func (r *Replica) nextWholes(records []*wire.Record) (slots []*slot) {
	for i := 0; i < len(records) && len(slots) < r.env.Handful(); i++ {
		if r.needsWhole(records[i]) {
			slots = append(slots, r.slots[records[i].Key])
		}
	}
	return slots
}
