package kvs

import (
	"slices"
	"time"

	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
	"example.com/consus/protocol/internal/paxos"
)

// reservedDelays is how long an aborted transaction's keys are kept, in wide-area
// delays: enough to learn of the abort, retry, and send the new log here.
const reservedDelays = 5

// reservedRanges are kept from younger writers, for the retry of a scan that lost.
type reservedRanges struct {
	ranges []*wire.Range
	reservation
}

func (r *Replica) remoteOrigin(txn *wire.Header) (site paxos.Set) {
	if origin := int(r.env.Origin(txn.ID()).GetSite()); origin != r.env.Site {
		site = site.With(origin)
	}
	return site
}

func (r *Replica) reservedUntil() time.Duration {
	return r.env.Now + reservedDelays*r.env.Wide + 2*r.env.Local
}

// reserve keeps all that a transaction holds or awaits for its retry.
func (r *Replica) reserve(txn *wire.Header) {
	t, ok := r.claimants.Get(txn.ID())
	if !ok || r.served.has[txn.Age] {
		return
	}
	for _, s := range t.slots {
		s.reserve(txn.Id, r.env.Now, r.reservedUntil())
		r.reserved.Set(s.key, s)
	}
	if t.ranges != nil {
		r.kept = append(r.kept, reservedRanges{t.ranges.ranges, reservation{age: txn.Age, until: r.reservedUntil()}})
	}
}

func (r *Replica) onPlea(m *wire.Plea) {
	if r.served.has[m.Txn.Age] {
		return
	}
	shared := reservation{age: m.Txn.Age, until: r.reservedUntil() + time.Duration(min(m.ExtraNanoseconds, uint64(r.env.Expiry()))), spares: r.remoteOrigin(m.Txn), pleaded: true}
	for _, wanted := range m.Claims {
		s, next := r.slots[wanted.Key], shared
		next.exclusive = wanted.Exclusive
		s.reserved.offer(next, r.env.Now)
		r.reserved.Set(s.key, s)
	}
	if len(m.Ranges) > 0 {
		r.kept = append(r.kept, reservedRanges{m.Ranges, shared})
	}
}

// passReservations ends those that a commit shows to be futile.
func (r *Replica) passReservations(age uint64, writes []*wire.Record) {
	for _, write := range writes {
		s := r.slots[write.Key]
		if s.reserved.pass(age); s.reserved.futile() {
			r.env.Out.Probe(role.ProbeFutile)
			r.unreserve(s)
		}
	}
	for i := range r.kept {
		kept := &r.kept[i]
		if slices.ContainsFunc(writes, func(write *wire.Record) bool { return wire.Covered(kept.ranges, write.Key) }) {
			kept.pass(age)
		}
		if kept.futile() {
			r.env.Out.Probe(role.ProbeFutile)
		}
	}
	r.unreserveRanges(reservedRanges.futile)
}

// endReservations is for an age whose retry has had its turn.
func (r *Replica) endReservations(age uint64) {
	for _, s := range r.reserved.Values() {
		if s.reserved.age == age {
			r.unreserve(s)
		}
	}
	r.unreserveRanges(func(kept reservedRanges) bool { return kept.age == age })
}

func (r *Replica) unreserve(s *slot) {
	r.reserved.Delete(s.key)
	s.reserved = reservation{}
	r.promote(s, "")
	r.evictIfUnused(s)
}

func (r *Replica) unreserveRanges(over func(reservedRanges) bool) {
	if slices.ContainsFunc(r.kept, over) {
		r.kept = slices.DeleteFunc(r.kept, over)
		r.promoteWriters()
	}
}
