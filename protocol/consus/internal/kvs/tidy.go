package kvs

import (
	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// unwanted returns a part that has records here, and no longer should.
func (r *Replica) unwanted() (part, bool) {
	for p := range r.digests.From(0) {
		if !p.heldBy(r.env, r.env.Self) {
			return p, true
		}
	}
	return 0, false
}

// tidy erases, a handful at a time, old copies and then the tombstones that may go.
func (r *Replica) tidy() {
	if r.tidying {
		return
	}
	r.tidying = true
	p, untidy := r.unwanted()
	read, epoch := protocol.Read{From: wire.GravePrefix, To: graveKey(r.env.Dropped+1, "")}, r.env.Epoch
	if untidy {
		read = indexOfSpan(p.span())
	}
	read.Limit = r.env.Handful()
	r.env.Read(read, func(items []protocol.Item) {
		var entries []indexed
		if untidy {
			entries = indexedFrom(items)
		}
		for _, item := range items[len(entries):] {
			entries = append(entries, graveFrom(item))
		}
		withKeys(r, entries, func() {
			for _, x := range entries {
				r.eraseIfDue(x)
			}
			if r.tidying = false; len(entries) > 0 || epoch != r.env.Epoch {
				r.tidy()
			}
			r.advanceSweep()
		})
	})
}

func (r *Replica) eraseIfDue(x indexed) {
	s, table := r.slots[x.Key], cluster.TableOf(x.Key)
	switch {
	case r.env.Table(table) == nil:
		r.env.Out.Probe(role.ProbeTableGone)
	case !partAt(table, x.position).heldBy(r.env, r.env.Self):
		r.env.Out.Probe(role.ProbePurge)
	case s.record.SeenAfter(r.env.Dropped).Version == 0:
		r.env.Out.Probe(role.ProbeTombstoneDropped)
	default:
		return
	}
	r.replace(s, x.position, &wire.Record{Key: x.Key})
}
