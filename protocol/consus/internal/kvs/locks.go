package kvs

import (
	"cmp"
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// claimant is a transaction that holds or awaits locks here.
type claimant struct {
	header  *wire.Header
	slots   []*slot
	chase   role.Backoff
	refresh *Survey
	ranges  *rangeLock
	// These spare a scan the walk through a bulk write: all its keys lie from low to high,
	// and none is awaited unless it waits.
	low, high string
	waits     bool
	leaving   bool // its keys are being freed, a slice at a time
	lost      bool // no commit rests on its locks, so they leave no read marks

	challenges challenges
}

func (t *claimant) ending() bool { return t.refresh != nil || t.leaving }

func lockKey(id, key string) string { return wire.LockPrefix + id + key }

func (r *Replica) claimantOf(header *wire.Header) *claimant {
	t, ok := r.claimants.Get(header.ID())
	if !ok {
		t = &claimant{header: header, chase: r.env.Resend(2 * r.env.WideWait())}
		r.claimants.Set(header.ID(), t)
	}
	return t
}

// admit notes that a transaction is about to claim a key.
func (r *Replica) admit(header *wire.Header, s *slot) {
	if t := r.claimantOf(header); indexOf(s.holders, header.Id) < 0 && indexOf(s.waiters, header.Id) < 0 {
		t.slots = append(t.slots, s)
		t.low, t.high = min(cmp.Or(t.low, s.key), s.key), max(t.high, s.key)
	}
}

func (r *Replica) restoreLock(saved *wire.Lock) {
	held := saved.Claims[0]
	r.restoring++
	withKeys(r, saved.Claims, func() {
		r.restoring--
		s := r.slots[held.Key]
		r.admit(saved.Txn, s)
		s.holders = append(s.holders, claim{Rank: wire.Rank{Txn: saved.Txn, Committing: saved.Committing}, exclusive: held.Exclusive, found: r.inheritedMark()})
	})
}

func (r *Replica) lock(from protocol.Addr, m *wire.Lock) {
	budget := r.env.Limits.Txn
	needsValue := func(c *wire.Claim) bool { return c.Exclusive && r.env.Ordered() || !c.Exclusive && !m.Committing } // an old one goes into the history
	withSlices(r, m.Claims, depth(slices.ContainsFunc(m.Claims, needsValue)), func(claims []*wire.Claim) bool { return r.onLock(from, m, claims, &budget) })
}

// onLock takes some of a request's claims, and reports whether the rest are still wanted.
func (r *Replica) onLock(from protocol.Addr, m *wire.Lock, claims []*wire.Claim, budget *int) bool {
	id := m.Txn.Id
	if t, _ := r.claimants.Get(m.Txn.ID()); r.released.has(fingerprint(id)) || t != nil && t.ending() {
		r.env.Out.Probe(role.ProbeLateLock)
		return false
	}
	var challenged []string
	// Wound-wait. A repeated request also asks after the holders that it may not
	// wound, in case they are orphans.
	challenge := func(waiter, holder wire.Rank) {
		if (m.Again || waiter.Outranks(holder)) && !slices.Contains(challenged, holder.Txn.Id) {
			challenged = append(challenged, holder.Txn.Id)
			r.challenge(waiter, holder)
		}
	}
	if len(m.Ranges) > 0 {
		r.lockRanges(from, m, challenge)
	}
	grant, origin := &granting{Grant: r.newGrant(m.Txn), txn: m.Txn}, r.remoteOrigin(m.Txn)
	for _, wanted := range claims {
		s, c := r.slots[wanted.Key], claim{Rank: wire.Rank{Txn: m.Txn, Committing: m.Committing}, exclusive: wanted.Exclusive, from: origin, leaves: wanted.Mark}
		r.admit(m.Txn, s)
		if r.seize(s, c) || s.request(c) || r.promote(s, id) {
			r.addToGrant(grant, c, s)
			continue
		}
		r.claimantOf(m.Txn).waits, grant.Queued = true, m.Txn.Cheap()
		if !m.Again {
			r.env.Out.Probe(role.CountKeyWait)
		}
		if s.reserved.blocks(c, r.env.Now) {
			r.env.Out.Probe(role.ProbeReservation)
		}
		waiter, holders := s.inTheWay(id, r.env.Now)
		for _, holder := range holders {
			challenge(waiter.Rank, holder.Rank)
		}
		for _, other := range r.scanners {
			if waiter.exclusive && other.held && other.bars(waiter, s.key) {
				r.env.Out.Probe(role.ProbeRangeWait)
				challenge(waiter.Rank, other.Rank)
			}
		}
	}
	if !m.Frugal {
		r.grantValues(from, grant, budget)
	}
	if len(grant.Shared)+len(grant.Exclusive)+len(grant.Withheld) > 0 || grant.Queued {
		r.env.Out.Send(from, grant.Grant)
	}
	return true
}

// grantValues takes what is withheld out of a grant, and sends it with its values once they
// are read. It stops where they are too much for any transaction.
func (r *Replica) grantValues(to protocol.Addr, g *granting, budget *int) {
	slots := make([]*slot, len(g.Withheld))
	for i, record := range g.Withheld {
		slots[i] = r.slots[record.Key]
	}
	g.Withheld = nil
	r.readValues(slots, budget, func(records []*wire.Record) {
		if t, ok := r.claimants.Get(g.txn.ID()); !ok || t.ending() {
			return
		}
		for some := range cluster.Chunks(records, r.env.Limits.Answer) {
			r.env.Out.Send(to, &wire.Grant{Id: g.Id, Epoch: g.Epoch, Stale: g.Stale, Shared: some})
		}
	})
}

// newGrant fails a transaction that is older than tombstones which may be gone:
// a deleted key would look as if it had never been written.
func (r *Replica) newGrant(txn *wire.Header) *wire.Grant {
	grant := &wire.Grant{Id: txn.Id, Epoch: r.env.Epoch, Stale: txn.Swept < r.env.Dropped}
	if grant.Stale {
		r.env.Out.Probe(role.ProbeOutlived)
	}
	return grant
}

// addToGrant fails a transaction whose table is gone, since what the cache has of the key may be erased already.
func (r *Replica) addToGrant(grant *granting, c claim, s *slot) {
	grant.Stale = grant.Stale || r.env.Table(cluster.TableOf(s.key)) == nil
	held := &s.holders[indexOf(s.holders, c.Txn.Id)]
	held.leaves = max(held.leaves, c.leaves)
	r.env.HearVersion(c.leaves) // a restart loses the mark, so the ceiling must stand for it
	switch record := s.record.SeenAfter(c.Txn.Swept); {
	case c.exclusive:
		grant.Exclusive = append(grant.Exclusive, &wire.Record{Key: s.key, Version: record.Version, Mark: max(held.found, c.leaves)})
	case c.Committing:
		grant.Shared = append(grant.Shared, &wire.Record{Key: s.key, Version: record.Version, Mark: c.leaves})
	case r.inline(s, grant.bytes):
		grant.Shared, grant.bytes = append(grant.Shared, record), grant.bytes+s.size
	default:
		grant.Withheld = append(grant.Withheld, &wire.Record{Key: s.key, Version: record.Version, Present: true, Size: uint32(s.size)})
	}
}

// promote grants the locks that have come free, and tells their groups. For
// the transaction named by asker, it reports the grant instead.
func (r *Replica) promote(s *slot, asker string) (granted bool) {
	for _, c := range s.promote(r.env.Now, func(c claim) bool { return r.barred(c, s.key) }) {
		r.saveLock(s, c)
		if c.Txn.Id == asker {
			granted = true
			continue
		}
		r.addToGrant(r.grantTo(c.Txn), c, s)
	}
	return granted
}

// seize grants a key that nobody else wants, without the work of a line.
func (r *Replica) seize(s *slot, c claim) bool {
	if !s.unused() || r.barred(c, s.key) {
		return false
	}
	s.holders = append(s.holders, c)
	r.saveLock(s, c)
	return true
}

// saveLock takes a claim that has just been granted. A mark that is left later is of a reader that has yet to see this writer's outcome.
func (r *Replica) saveLock(s *slot, c claim) {
	if c.exclusive {
		s.holders[indexOf(s.holders, c.Txn.Id)].found = r.marks.of(s.key)
	}
	lock := wire.Lock{Txn: c.Txn, Committing: c.Committing, Claims: []*wire.Claim{{Key: s.key, Exclusive: c.exclusive}}}
	r.env.Out.Put(lockKey(c.Txn.Id, s.key), wire.Encoded(lock.MarshalVT()))
}

func (r *Replica) tellGroup(txn *wire.Header, m protocol.Message) {
	for _, member := range r.env.Group(txn, r.env.Datacenter) {
		r.env.Out.Send(member, m)
	}
}

func (r *Replica) onRelease(from protocol.Addr, m *wire.Release, stored bool) {
	if m.Kind != wire.Release_UNRESERVE {
		r.released.add(fingerprint(m.Txn.Id))
	}
	switch m.Kind {
	case wire.Release_APPLY:
		r.confirm(from, m)
		if r.unlock(m.Txn, !stored); r.reserving() && !r.served.has(m.Txn.Age) { // each member says the same
			r.passReservations(m.Txn.Age, m.Writes)
		}
		fallthrough
	case wire.Release_UNRESERVE:
		r.served.add(m.Txn.Age) // the news of an earlier attempt's abort may be yet to come
		r.endReservations(m.Txn.Age)
	case wire.Release_LEAVE:
		r.unlock(m.Txn, false)
		r.endReservations(m.Txn.Age)
	case wire.Release_RESERVE:
		r.reserve(m.Txn)
		if t, ok := r.claimants.Get(m.Txn.ID()); ok {
			t.lost = true
			r.evict(t)
		}
	case wire.Release_DROP, wire.Release_REFRESH:
		r.unlock(m.Txn, m.Kind == wire.Release_REFRESH)
	}
}

func (r *Replica) confirm(from protocol.Addr, m *wire.Release) {
	switch m.Confirm {
	case wire.Release_SENDER:
		r.env.Out.Send(from, &wire.Applied{Id: m.Txn.Id})
	case wire.Release_LEAD:
		if workers := r.env.Workers(m.Txn, r.env.Datacenter); len(workers) > 0 { // its group may be gone
			r.env.Out.Send(workers[0], &wire.Applied{Id: m.Txn.Id})
		}
	case wire.Release_NOBODY:
	}
}

// unlock frees a transaction's keys: at once, unless its writes may have been missed here.
func (r *Replica) unlock(txn *wire.Header, missed bool) {
	if t, ok := r.claimants.Get(txn.ID()); ok && missed {
		r.startRefresh(t)
	} else if ok {
		r.evict(t)
	}
}

// evict drops all that a transaction holds and awaits.
func (r *Replica) evict(t *claimant) {
	if t.leaving {
		return
	}
	t.leaving = true
	inSlices(r, t.slots, func(some []*slot, next func()) {
		t.slots = t.slots[len(some):]
		for _, s := range some {
			r.vacate(t, s)
		}
		if next != nil {
			next()
			return
		}
		r.claimants.Delete(t.header.ID())
		r.unlockRanges(t)
		r.promoteRanges()
		r.resumeValidations(t.header.Id)
	})
}

func (r *Replica) vacate(t *claimant, s *slot) {
	id := t.header.Id
	if c, held := s.held(id); held {
		r.env.Out.Delete(lockKey(id, s.key))
		if !t.lost {
			r.markKey(s.key, c.leaves)
		}
	}
	s.stopWaiting(id)
	s.unlock(id)
	r.answerParked(s)
	r.promote(s, "")
	r.evictIfUnused(s)
}

// chase asks a group about old locks. They never just time out.
func (r *Replica) chase(t *claimant) {
	switch {
	case t.refresh != nil && t.refresh.Done(): // its tables are gone
		r.evict(t)
	case t.refresh != nil:
		t.refresh.Ask()
	case r.env.Lapsed(t.header):
		r.startRefresh(t)
	default:
		r.tellGroup(t.header, &wire.Challenge{Txn: t.header})
	}
}
