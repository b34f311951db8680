package kvs

import (
	"math"
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// tidier erases what a replica no longer needs, one page at a time. Each page goes on
// where the last one ended, because a disk is slow to step over what it has just deleted.
type tidier struct {
	busy bool
	// dropped is where the index of tombstones begins. A replica seldom stores one that
	// may be dropped, and again then says that it has to go back to the front.
	dropped string
	again   bool
	// midway says that some tombstones are dropped and more are to follow. Replicas go at their own
	// paces, so until then their digests differ in ways that no repair would mend.
	midway bool
}

// unwanted returns the parts that have records here, and no longer should.
func (r *Replica) unwanted() (parts []part) {
	for p := range r.digests.From(0) {
		if !p.heldBy(r.env, r.env.Self) {
			parts = append(parts, p)
		}
	}
	return parts
}

func (r *Replica) backlog() *wire.Backlog {
	return &wire.Backlog{Tombstones: r.tombstones.census.count, Partitions: uint32(len(r.unwanted()))}
}

// tidy erases dropped tables, then old copies, and then the tombstones that may go.
func (r *Replica) tidy() {
	if r.tidier.busy {
		return
	}
	parts := r.unwanted()
	var gone []uint32
	for _, p := range parts {
		if r.env.Table(p.table()) == nil {
			gone = append(gone, p.table())
		}
	}
	if r.tidier.busy = true; r.tidier.again {
		r.tidier.dropped, r.tidier.again = wire.TombstonePrefix, false
	}
	switch end := tombstoneKey(r.env.Dropped+1, ""); {
	case len(gone) > 0:
		r.unlistTables(slices.Compact(gone), 0, "")
	case len(parts) > 0:
		r.eraseCopy(parts[0], indexOfSpan(parts[0].span()))
	case r.tidier.dropped < end:
		r.dropTombstones(end)
	default:
		r.tidier.busy = false
	}
}

func (r *Replica) tidyNext() {
	r.tidier.busy = false
	r.tidy()
}

// unlistTables takes the records of some tables out of the list of changes, from a cursor in the
// index of one of them on. Their older versions go in their time, as those of any table do.
func (r *Replica) unlistTables(tables []uint32, place int, cursor string) {
	if place == len(tables) || !r.env.KeepsHistory() {
		r.unscheduleTables(tables, wire.DuePrefix)
		return
	}
	from, to := wire.IndexPrefix+cluster.StoredKey(tables[place], nil), wire.IndexPrefix+cluster.StoredKey(tables[place]+1, nil)
	r.readInBackground(protocol.Read{From: max(from, cursor), To: to, Limit: r.env.Limits.Erase}, func(items []protocol.Item, more bool) {
		for _, x := range indexedFrom(items) {
			r.env.Out.Delete(changeKey(x.Record))
		}
		if more {
			r.unlistTables(tables, place, after(items))
		} else {
			r.unlistTables(tables, place+1, "")
		}
	})
}

// unscheduleTables does the same for the list of keys that are to expire.
func (r *Replica) unscheduleTables(tables []uint32, cursor string) {
	r.readInBackground(protocol.Read{From: cursor, To: dueKey(math.MaxUint64, "")}, func(items []protocol.Item, more bool) {
		for _, item := range items {
			if slices.Contains(tables, cluster.TableOf(item.Key[len(dueKey(0, "")):])) {
				r.env.Out.Delete(item.Key)
			}
		}
		if more {
			r.unscheduleTables(tables, after(items))
		} else {
			r.eraseTables(tables, r.tidier.dropped)
		}
	})
}

// eraseTables first takes the tables' entries out of the index of tombstones, where they
// lie among those of others. Their digests go last, so a restart finds the work unfinished.
//
// The cache may still hold their keys, but nothing writes a key of a table that is gone.
func (r *Replica) eraseTables(tables []uint32, cursor string) {
	r.readInBackground(protocol.Read{From: cursor, To: tombstonesEnd}, func(items []protocol.Item, more bool) {
		for _, item := range items {
			if slices.Contains(tables, cluster.TableOf(keyOfTombstone(item.Key))) {
				r.tombstones.remove(r.env.Out, item.Key)
			}
		}
		if more {
			r.eraseTables(tables, after(items))
			return
		}
		for _, table := range tables {
			r.env.Out.Probe(role.ProbeTableGone)
			from, to := cluster.StoredKey(table, nil), cluster.StoredKey(table+1, nil)
			for _, prefix := range []string{wire.DataPrefix, wire.IndexPrefix, wire.DigestPrefix} {
				r.env.Out.DeleteRange(prefix+from, prefix+to)
			}
			for partition := range cluster.MaxPartitions {
				r.digests.Delete(partOf(table, partition))
			}
		}
		r.tidyNext()
	})
}

// eraseCopy goes once through the index of a part. A partition's keys lie among those of others.
func (r *Replica) eraseCopy(p part, index protocol.Read) {
	index.Limit = r.env.Limits.Erase
	r.readInBackground(index, func(items []protocol.Item, more bool) {
		r.erase(indexedFrom(items), func() {
			stillOld := r.env.Table(p.table()) != nil && !p.heldBy(r.env, r.env.Self)
			if !more || !stillOld {
				r.tidyNext()
				return
			}
			index.From = after(items)
			r.eraseCopy(p, index)
		})
	})
}

func (r *Replica) dropTombstones(end string) {
	r.readInBackground(protocol.Read{From: r.tidier.dropped, To: end, Limit: r.env.Limits.Erase}, func(items []protocol.Item, more bool) {
		entries := make([]indexed, len(items))
		for i, item := range items {
			entries[i] = tombstoneFrom(item)
		}
		r.erase(entries, func() {
			r.tidier.dropped, r.tidier.midway = end, more
			if more {
				r.tidier.dropped = after(items)
			}
			r.tidyNext()
		})
	})
}

func (r *Replica) readInBackground(read protocol.Read, then func(items []protocol.Item, more bool)) {
	r.env.Background(func() { r.readStride(read, then) })
}

func (r *Replica) erase(entries []indexed, then func()) {
	withJob(r, entries, depth(r.env.Ordered()), func() []*slot { // a record says where it is in the list of keys that are to expire
		for _, x := range entries {
			r.eraseIfDue(x)
		}
		then()
		return nil
	})
}

// eraseIfDue looks again, since the key and the configuration may have changed since the index was read.
func (r *Replica) eraseIfDue(x indexed) {
	s := r.slots[x.Key]
	switch {
	case !partAt(cluster.TableOf(x.Key), x.position).heldBy(r.env, r.env.Self):
		r.env.Out.Probe(role.ProbePurge)
		r.recent.startAt(s.record.Version) // in case the partition comes back
	case s.record.SeenAfter(r.env.Dropped).Version == 0:
		r.env.Out.Probe(role.ProbeTombstoneDropped)
	default:
		return
	}
	r.replace(s, x.position, &wire.Record{Key: x.Key})
}
