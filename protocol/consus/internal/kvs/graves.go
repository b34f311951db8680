package kvs

import (
	"slices"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/wire"
)

// graves is the index of tombstones by version, and this replica's part in the
// coordinator's sweep: to see that every replica has each of them up to the floor.
type graves struct {
	newest   uint64
	census   census
	sweep    *sweep
	finished uint64 // the last sweep that is
}

type sweep struct {
	id      uint64
	cursor  string // empty once the last page has been read
	reading bool
	unheard []push
	pushed  time.Duration // when those were first sent
}

type push struct {
	to protocol.Addr
	*wire.Repair
}

// gravesEnd is above every entry of the index, as no version has all its bits set.
const gravesEnd = wire.GravePrefix + "\xff\xff\xff\xff\xff\xff\xff\xff"

func graveKey(version uint64, key string) string {
	return wire.GravePrefix + string(bigEndian(version)) + key
}

func keyInGrave(entry string) string { return entry[len(gravesEnd):] }

func versionInGrave(entry string) uint64 { return numberIn(entry[len(wire.GravePrefix):]) }

func graveFrom(item protocol.Item) indexed {
	return indexed{numberIn(string(item.Value)), &wire.Record{Key: keyInGrave(item.Key), Version: versionInGrave(item.Key)}}
}

func (g *graves) replace(out *protocol.Effects, position uint64, old, record *wire.Record) {
	if !old.Present && old.Version != 0 {
		g.remove(out, graveKey(old.Version, old.Key))
	}
	if !record.Present && record.Version != 0 {
		entry := graveKey(record.Version, record.Key)
		out.Put(entry, bigEndian(position))
		g.census.note(entry, true)
		g.newest = max(g.newest, record.Version)
	}
}

func (g *graves) remove(out *protocol.Effects, entry string) {
	out.Delete(entry)
	g.census.note(entry, false)
}

func (r *Replica) findNewestTombstone() {
	r.env.Read(protocol.Read{From: wire.GravePrefix, To: gravesEnd, Limit: 1, Reverse: true}, func(items []protocol.Item) {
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
	switch untidy := len(r.unwanted()) > 0; {
	case s == nil || s.reading || len(s.unheard) > 0 || untidy:
	case s.cursor == "":
		r.graves.finished, r.graves.sweep = s.id, nil
		r.milestones++
	default:
		s.reading = true
		r.readInBackground(protocol.Read{From: s.cursor, To: graveKey(r.env.Floor+1, "")}, func(items []protocol.Item, more bool) {
			if r.graves.sweep == s {
				r.sweepPage(s, items, more)
			}
		})
	}
}

func (r *Replica) sweepPage(s *sweep, items []protocol.Item, more bool) {
	s.reading, s.cursor, s.pushed = false, "", r.env.Now
	if more {
		s.cursor = after(items)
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
	r.pushTombstones(s)
	r.advanceSweep()
}

// newToken ties an answer to one request, across this server's lives too.
func (r *Replica) newToken() uint64 { return r.env.Rand.Uint64() | 1 }

func (r *Replica) pushTombstones(s *sweep) {
	for _, p := range s.unheard {
		if r.env.Alive(p.to) {
			r.env.Out.Send(p.to, p.Repair)
		}
	}
}

// repeatPushes leaves out a page whose answers cannot be here yet.
func (r *Replica) repeatPushes() {
	if s := r.graves.sweep; s != nil && r.env.Now-s.pushed >= 2*r.env.Wide+r.env.Local {
		r.pushTombstones(s)
	}
}

// onPushed takes a page of another replica's sweep. Nearly all of it is here already, and
// one read of the index shows that for far less than a read of each key.
func (r *Replica) onPushed(from protocol.Addr, m *wire.Repair) {
	first, last := m.Records[0], m.Records[len(m.Records)-1]
	read := protocol.Read{
		From: graveKey(first.Version, first.Key), To: graveKey(last.Version, last.Key) + "\x00",
		Limit: 2 * r.env.Limits.Stride, KeyBytes: 2 * r.env.Limits.StrideSize, // with room for partitions that the sender lacks
	}
	r.env.Read(read, func(own []protocol.Item) {
		news := &wire.Repair{Swept: m.Swept, Token: m.Token}
		for _, record := range m.Records {
			entry := graveKey(record.Version, record.Key)
			for len(own) > 0 && own[0].Key < entry {
				own = own[1:]
			}
			if len(own) == 0 || own[0].Key != entry {
				news.Records = append(news.Records, record)
			}
		}
		r.onRepair(from, news)
	})
}

func (r *Replica) onStored(token uint64) {
	if s := r.graves.sweep; s != nil {
		s.unheard = slices.DeleteFunc(s.unheard, func(p push) bool { return p.Token == token })
		r.advanceSweep()
	}
}
