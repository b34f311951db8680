package kvs

import (
	"math"
	"slices"
	"time"

	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
	"example.com/consus/protocol/internal/paxos"
)

// reservedDelays is how long an aborted transaction's keys are kept, in wide-area
// delays: enough to learn of the abort, retry, and send the new log here.
const reservedDelays = 5

// reservedKeys lists those that have been kept for one age. Some may have gone to another since.
type reservedKeys struct {
	age    uint64
	slots  []*slot
	due    time.Duration // when the first of them runs out
	guards bool          // some of them have kept readers waiting
}

// reservedRanges are kept from younger writers, for the retry of a scan that lost.
type reservedRanges struct {
	ranges []*wire.Range
	reservation
}

func (r *Replica) remoteOrigin(txn *wire.Header) (dc paxos.Set) {
	if origin := int(r.env.Origin(txn.ID()).GetDatacenter()); origin != r.env.Datacenter {
		dc = dc.With(origin % 32) // a set has no more room, and only speed rests on this one
	}
	return dc
}

func (r *Replica) reservedUntil() time.Duration {
	return r.env.Now + reservedDelays*r.env.Delay() + 2*r.env.LocalTrip()
}

// reserve keeps all that a transaction holds or awaits for its retry.
func (r *Replica) reserve(txn *wire.Header) {
	t, ok := r.claimants.Get(txn.ID())
	if !ok || t.leaving || r.served.has(txn.Age) {
		return
	}
	for _, s := range t.slots {
		was := s.reserved.age
		s.reserve(txn.Id, txn.Version, r.env.Now, r.reservedUntil())
		r.noteReserved(s, was)
	}
	if t.ranges != nil {
		r.kept = append(r.kept, reservedRanges{t.ranges.ranges, reservation{age: txn.Age, until: r.reservedUntil()}})
	}
}

// onPlea takes some of a plea's claims, and reports whether the rest are still wanted.
func (r *Replica) onPlea(m *wire.Plea, claims []*wire.Claim) bool {
	if r.served.has(m.Txn.Age) {
		return false
	}
	shared := reservation{age: m.Txn.Age, until: r.reservedUntil() + time.Duration(min(m.ExtraNanoseconds, uint64(r.env.Expiry()))), spares: r.remoteOrigin(m.Txn), pleaded: true}
	for _, wanted := range claims {
		s, next := r.slots[wanted.Key], shared
		next.exclusive, next.guards = wanted.Exclusive, wanted.Exclusive && r.env.Ordered()
		was := s.reserved.age
		s.reserved.offer(next, r.env.Now)
		r.noteReserved(s, was)
	}
	if len(m.Ranges) > 0 {
		r.kept = append(r.kept, reservedRanges{m.Ranges, shared})
	}
	return true
}

func (r *Replica) reserving() bool { return r.reserved.Len()+len(r.kept) > 0 }

// passReservations ends those that a commit shows to be futile.
func (r *Replica) passReservations(age uint64, writes []*wire.Record) {
	for _, write := range writes {
		s := r.slots[write.Key]
		if s == nil {
			continue // a reserved key stays in memory
		}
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
	if keys, ok := r.reserved.Get(age); ok {
		r.endKeys(keys, math.MaxInt64)
	}
	r.unreserveRanges(func(kept reservedRanges) bool { return kept.age == age })
}

// noteReserved lists a key under the age that it is now kept for.
func (r *Replica) noteReserved(s *slot, was uint64) {
	if s.reserved == (reservation{}) {
		return
	}
	keys, ok := r.reserved.Get(s.reserved.age)
	if !ok {
		keys = &reservedKeys{age: s.reserved.age, due: s.reserved.until}
		r.reserved.Set(keys.age, keys)
	}
	keys.guards = keys.guards || s.reserved.guards
	if keys.due = min(keys.due, s.reserved.until); !ok || was != keys.age {
		keys.slots = append(keys.slots, s)
	}
}

func (r *Replica) expireReservations() {
	for _, keys := range r.reserved.Values() {
		if r.env.Now >= keys.due {
			r.endKeys(keys, r.env.Now)
		}
	}
}

// endKeys ends those of an age's reservations that run out by some time.
func (r *Replica) endKeys(keys *reservedKeys, by time.Duration) {
	keys.due = math.MaxInt64
	keys.slots = slices.DeleteFunc(keys.slots, func(s *slot) bool {
		switch {
		case s.reserved.age != keys.age:
		case s.reserved.until <= by:
			r.unreserve(s)
		default:
			keys.due = min(keys.due, s.reserved.until)
			return false
		}
		return true
	})
	if len(keys.slots) == 0 {
		r.reserved.Delete(keys.age)
	}
	if keys.guards {
		r.promoteRanges()
		r.resumeValidations("")
	}
}

// guardedIn reports whether a key in some ranges is kept from readers, for a retry that is older than an age.
func (r *Replica) guardedIn(ranges []*wire.Range, age uint64) bool {
	for _, keys := range r.reserved.From(0) {
		guarded := func(s *slot) bool {
			return s.reserved.age == keys.age && s.reserved.guards && wire.Covered(ranges, s.key)
		}
		if keys.guards && keys.age < age && slices.ContainsFunc(keys.slots, guarded) {
			r.env.Out.Probe(role.ProbeGuarded)
			return true
		}
	}
	return false
}

func (r *Replica) unreserve(s *slot) {
	s.reserved = reservation{}
	r.answerParked(s)
	r.promote(s, "")
	r.evictIfUnused(s)
}

func (r *Replica) unreserveRanges(over func(reservedRanges) bool) {
	if slices.ContainsFunc(r.kept, over) {
		r.kept = slices.DeleteFunc(r.kept, over)
		r.promoteWriters()
	}
}
