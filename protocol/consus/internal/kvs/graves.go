package kvs

import (
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/wire"
)

// graves is the index of tombstones by version, and this replica's part in the
// coordinator's sweep: to see that every replica has each of them up to the floor.
type graves struct {
	newest   uint64
	sweep    *sweep
	finished uint64 // the last sweep that is
}

type sweep struct {
	id      uint64
	cursor  string // empty once the last page has been read
	reading bool
	unheard []push
}

type push struct {
	to protocol.Addr
	*wire.Repair
}

func graveKey(version uint64, key string) string {
	return wire.GravePrefix + string(bigEndian(version)) + key
}

func graveFrom(item protocol.Item) indexed {
	rest := item.Key[len(wire.GravePrefix):]
	return indexed{numberIn(string(item.Value)), &wire.Record{Key: rest[8:], Version: numberIn(rest)}}
}

func (g *graves) replace(out *protocol.Effects, position uint64, old, record *wire.Record) {
	if !old.Present && old.Version != 0 {
		out.Delete(graveKey(old.Version, old.Key))
	}
	if !record.Present && record.Version != 0 {
		out.Put(graveKey(record.Version, record.Key), bigEndian(position))
		g.newest = max(g.newest, record.Version)
	}
}

func (r *Replica) findNewestTombstone() {
	r.env.Read(protocol.Read{From: wire.GravePrefix, To: graveKey(1<<64-1, ""), Limit: 1, Reverse: true}, func(items []protocol.Item) {
		for _, item := range items {
			r.graves.newest = max(r.graves.newest, graveFrom(item).Version)
		}
	})
}

func (r *Replica) followSweep() {
	switch id := cluster.Sweep(r.env.Config); {
	case id == 0 || id == r.graves.finished:
		r.graves.sweep = nil
	case r.graves.sweep == nil || r.graves.sweep.id != id:
		r.graves.sweep = &sweep{id: id, cursor: graveKey(r.env.Swept+1, "")}
		r.advanceSweep()
	}
}

// advanceSweep goes on to the next page, once every replica has confirmed the last.
// Old copies must go first: one of them may hold what a tombstone has deleted.
func (r *Replica) advanceSweep() {
	s := r.graves.sweep
	switch _, untidy := r.unwanted(); {
	case s == nil || s.reading || len(s.unheard) > 0 || untidy:
	case s.cursor == "":
		r.graves.finished, r.graves.sweep = s.id, nil
		r.milestones++
	default:
		s.reading = true
		r.env.Read(protocol.Read{From: s.cursor, To: graveKey(r.env.Floor+1, ""), Limit: r.env.Batch}, func(items []protocol.Item) {
			if r.graves.sweep == s {
				r.sweepPage(s, items)
			}
		})
	}
}

func (r *Replica) sweepPage(s *sweep, items []protocol.Item) {
	if s.reading, s.cursor = false, ""; len(items) == r.env.Batch {
		s.cursor = items[len(items)-1].Key + "\x00"
	}
	tombstones := make([]*wire.Record, len(items))
	for i, item := range items {
		tombstones[i] = graveFrom(item).Record
	}
	for site := range r.env.Sites() {
		cluster.Route(r.env.Current, site, tombstones, func(replica protocol.Addr, records []*wire.Record) {
			s.unheard = append(s.unheard, push{replica, &wire.Repair{Records: records, Swept: r.env.Swept, Epoch: r.env.Epoch, Token: r.newToken()}})
		})
	}
	r.pushTombstones()
	r.advanceSweep()
}

// newToken ties an answer to one request, across this server's lives too.
func (r *Replica) newToken() uint64 { return r.env.Rand.Uint64() | 1 }

func (r *Replica) pushTombstones() {
	if s := r.graves.sweep; s != nil {
		for _, p := range s.unheard {
			if r.env.Alive(p.to) {
				r.env.Out.Send(p.to, p.Repair)
			}
		}
	}
}

func (r *Replica) onStored(token uint64) {
	if s := r.graves.sweep; s != nil {
		s.unheard = slices.DeleteFunc(s.unheard, func(p push) bool { return p.Token == token })
		r.advanceSweep()
	}
}
