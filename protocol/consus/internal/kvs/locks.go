package kvs

import (
	"slices"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// reservedDelays is how long an aborted transaction's keys are kept, in wide-area
// delays: enough to learn of the abort, retry, and send the new log here.
const reservedDelays = 5

// tenant is a transaction that holds or awaits locks here.
type tenant struct {
	header  *wire.Header
	slots   []*slot
	chase   role.Backoff
	refresh *Survey
}

// released remembers for a while whose locks are gone, so that late requests
// do not take them again. One that is later still is chased away.
type released struct {
	ids   map[string]bool
	order []releasedAt
}

type releasedAt struct {
	id string
	at time.Duration
}

func (r *released) add(id string, now time.Duration) {
	if r.ids == nil {
		r.ids = map[string]bool{}
	}
	if !r.ids[id] {
		r.ids[id], r.order = true, append(r.order, releasedAt{id, now})
	}
}

func (r *released) expire(before time.Duration) {
	for len(r.order) > 0 && r.order[0].at < before {
		delete(r.ids, r.order[0].id)
		r.order = r.order[1:]
	}
}

func lockKey(id, key string) string { return wire.LockPrefix + id + key }

// admit notes that a transaction is about to claim a key.
func (r *Replica) admit(header *wire.Header, s *slot) {
	t, ok := r.tenants.Get(header.ID())
	if !ok {
		t = &tenant{header: header, chase: r.env.Resend(2 * r.env.Patience())}
		r.tenants.Set(header.ID(), t)
	}
	if indexOf(s.holders, header.Id) < 0 && indexOf(s.waiters, header.Id) < 0 {
		t.slots = append(t.slots, s)
	}
}

func (r *Replica) restoreLock(saved *wire.Lock) {
	held := saved.Claims[0]
	r.withKeys([]string{held.Key}, func() {
		s := r.slots[held.Key]
		r.admit(saved.Txn, s)
		s.holders = append(s.holders, claim{Rank: wire.Rank{Txn: saved.Txn, Committing: saved.Committing}, exclusive: held.Exclusive})
	})
}

func (r *Replica) onLock(from protocol.Addr, m *wire.Lock) {
	id := m.Txn.Id
	if t, _ := r.tenants.Get(m.Txn.ID()); r.released.ids[id] || t != nil && t.refresh != nil {
		r.env.Out.Probe(role.ProbeLateLock)
		return
	}
	grant := &wire.Grant{Id: id}
	var challenged []string
	size := 0
	for _, wanted := range m.Claims {
		s, c := r.slots[wanted.Key], claim{Rank: wire.Rank{Txn: m.Txn, Committing: m.Committing}, exclusive: wanted.Exclusive}
		r.admit(m.Txn, s)
		if s.request(c) || r.promote(s, id) {
			addToGrant(grant, c, s.record)
			if size += len(s.record.Value); size > maxAnswerSize {
				r.env.Out.Send(from, grant)
				grant, size = &wire.Grant{Id: id}, 0
			}
			continue
		}
		if s.reserved.blocks(c, r.env.Now) {
			r.env.Out.Probe(role.ProbeReservation)
		}
		// Wound-wait. A repeated request also asks after the holders that it
		// may not wound, in case they are orphans.
		waiter, holders := s.inTheWay(id, r.env.Now)
		for _, holder := range holders {
			if (m.Again || waiter.Outranks(holder.Rank)) && !slices.Contains(challenged, holder.Txn.Id) {
				challenged = append(challenged, holder.Txn.Id)
				r.tellGroup(holder.Txn, &wire.Challenge{Txn: holder.Txn, Rival: waiter.Txn, RivalCommitting: waiter.Committing})
			}
		}
	}
	if len(grant.Shared)+len(grant.Exclusive) > 0 {
		r.env.Out.Send(from, grant)
	}
}

func addToGrant(grant *wire.Grant, c claim, record *wire.Record) {
	switch {
	case c.exclusive:
		grant.Exclusive = append(grant.Exclusive, record.Bare())
	case c.Committing:
		grant.Shared = append(grant.Shared, record.Bare())
	default:
		grant.Shared = append(grant.Shared, record)
	}
}

// promote grants the locks that have come free, and tells their groups. For
// the transaction named by asker, it reports the grant instead.
func (r *Replica) promote(s *slot, asker string) (granted bool) {
	for _, c := range s.promote(r.env.Now) {
		r.env.Save(lockKey(c.Txn.Id, s.key), &wire.Lock{Txn: c.Txn, Committing: c.Committing, Claims: []*wire.Claim{{Key: s.key, Exclusive: c.exclusive}}})
		if c.Txn.Id == asker {
			granted = true
			continue
		}
		grant := &wire.Grant{Id: c.Txn.Id}
		addToGrant(grant, c, s.record)
		r.tellGroup(c.Txn, grant)
	}
	return granted
}

func (r *Replica) tellGroup(txn *wire.Header, m protocol.Message) {
	for _, member := range r.env.Group(txn, r.env.Site) {
		r.env.Out.Send(member, m)
	}
}

func (r *Replica) onRelease(from protocol.Addr, m *wire.Release) {
	r.released.add(m.Txn.Id, r.env.Now)
	if m.Kind == wire.Release_APPLY {
		r.storeAll(m.Writes)
		r.env.Out.Send(from, &wire.Applied{Id: m.Txn.Id})
	}
	t, ok := r.tenants.Get(m.Txn.ID())
	switch {
	case !ok:
	case m.Kind == wire.Release_REFRESH:
		r.startRefresh(t)
	case m.Kind == wire.Release_RESERVE:
		for _, s := range t.slots {
			s.reserve(m.Txn.Id, r.env.Now, r.env.Now+reservedDelays*r.env.Wide+2*r.env.Local)
			r.reserved.Set(s.key, s)
		}
		fallthrough
	default:
		r.evict(t)
	}
	if m.Kind == wire.Release_APPLY {
		for _, s := range r.reserved.Values() {
			if s.reserved.age == m.Txn.Age {
				r.unreserve(s)
			}
		}
	}
}

// evict drops all that a transaction holds and awaits.
func (r *Replica) evict(t *tenant) {
	r.tenants.Delete(t.header.ID())
	for _, s := range t.slots {
		r.vacate(t.header.Id, s)
	}
}

func (r *Replica) vacate(id string, s *slot) {
	if _, held := s.held(id); held {
		r.env.Out.Delete(lockKey(id, s.key))
	}
	s.stopWaiting(id)
	s.unlock(id)
	r.answerParked(s)
	r.promote(s, "")
	r.evictIfUnused(s)
}

func (r *Replica) unreserve(s *slot) {
	r.reserved.Delete(s.key)
	s.reserved = reservation{}
	r.promote(s, "")
	r.evictIfUnused(s)
}

// chase asks a group about old locks. They never just time out.
func (r *Replica) chase(t *tenant) {
	if t.refresh != nil {
		t.refresh.Ask()
	} else {
		r.tellGroup(t.header, &wire.Challenge{Txn: t.header})
	}
}

// startRefresh frees the locks of a transaction that may have committed without
// this replica's knowing. Its write locks stay until a majority of the replicas
// in a majority of data centers have shown their versions: if it did commit,
// one of them has the write.
func (r *Replica) startRefresh(t *tenant) {
	if t.refresh != nil {
		return
	}
	var kept []*slot
	var versions []*wire.Record
	for _, s := range t.slots {
		if c, _ := s.held(t.header.Id); c.exclusive {
			kept, versions = append(kept, s), append(versions, s.record.Bare())
		} else {
			r.vacate(t.header.Id, s)
		}
	}
	if t.slots = kept; len(kept) == 0 {
		r.evict(t)
		return
	}
	r.env.Out.Probe(role.ProbeRefresh)
	t.refresh, t.chase = NewSurvey(r.env, t.header.Id, versions, true), r.env.Resend(r.env.Patience())
	t.refresh.Ask()
}

func (r *Replica) onRefreshed(from protocol.Addr, m *wire.Inspected) {
	r.storeAll(m.Newer)
	if t, ok := r.tenants.Get(wire.TxnID(m.Id)); ok && t.refresh != nil {
		if t.refresh.Hear(from, m); t.refresh.Done() {
			r.evict(t)
		}
	}
}
