package kvs

import (
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// rangeLocks are the shared locks of scans. They cover absent keys too.
//
// Invariant: no key in a held range is write-locked by another transaction.
type rangeLocks struct {
	scanners []*rangeLock
	kept     []reservedRanges
}

// rangeLock covers all the ranges of one transaction, and is granted whole.
type rangeLock struct {
	wire.Rank
	ranges         []*wire.Range
	held, checking bool
	grant          *wire.Grant // the result of the last check
	suspect        suspect
}

// bars reports whether a write lock on key must wait for l.
func (l *rangeLock) bars(writer claim, key string) bool {
	return l.Txn.Id != writer.Txn.Id && (l.held || l.Outranks(writer.Rank)) && wire.Covered(l.ranges, key)
}

func (l *rangeLocks) barred(c claim, key string) bool {
	return c.exclusive && (slices.ContainsFunc(l.scanners, func(l *rangeLock) bool { return l.bars(c, key) }) ||
		slices.ContainsFunc(l.kept, func(kept reservedRanges) bool {
			return c.Txn.Age > kept.age && c.from&kept.spares == 0 && wire.Covered(kept.ranges, key)
		}))
}

// writersIn returns the other transactions that hold write locks in some ranges.
func (r *Replica) writersIn(ranges []*wire.Range, id string) (writers []wire.Rank) {
	for _, t := range r.claimants.From("") {
		if !slices.ContainsFunc(ranges, func(keys *wire.Range) bool { return keys.From <= t.high && t.low < keys.To }) {
			continue
		}
		for _, s := range t.slots {
			if c, _ := s.held(t.header.Id); c.exclusive && t.header.Id != id && wire.Covered(ranges, s.key) {
				writers = append(writers, c.Rank)
				break
			}
		}
	}
	return writers
}

func (r *Replica) rangeLockOf(txn *wire.Header) *rangeLock {
	t := r.claimantOf(txn)
	if t.ranges == nil {
		t.ranges = &rangeLock{Rank: wire.Rank{Txn: txn, Committing: true}}
		r.scanners = append(r.scanners, t.ranges)
	}
	return t.ranges
}

func (r *Replica) restoreRanges(saved *wire.Lock) {
	l := r.rangeLockOf(saved.Txn)
	l.ranges, l.held = saved.Ranges, true
}

func (r *Replica) lockRanges(from protocol.Addr, m *wire.Lock, challenge func(waiter, holder wire.Rank)) {
	l := r.rangeLockOf(m.Txn)
	switch l.ranges = m.Ranges; {
	case l.grant != nil && l.grant.Epoch >= r.env.Current.Since:
		r.env.Out.Send(from, l.grant)
	case l.held:
		r.checkRanges(l)
	default:
		for _, writer := range r.tryRanges(l) {
			r.env.Out.Probe(role.ProbeRangeWait)
			challenge(l.Rank, writer)
		}
		if !l.held && !m.Again {
			r.env.Out.Probe(role.CountRangeWait)
		}
	}
}

// tryRanges grants a lock, or returns the writers in its way.
func (r *Replica) tryRanges(l *rangeLock) []wire.Rank {
	writers := r.writersIn(l.ranges, l.Txn.Id)
	if l.held = len(writers) == 0 && !r.guardedIn(l.ranges, l.Txn.Age); l.held {
		r.env.HearVersion(l.Txn.Version)
		r.env.Save(wire.RangePrefix+l.Txn.Id, &wire.Lock{Txn: l.Txn, Ranges: wire.BoundsOf(l.ranges)})
		r.checkRanges(l)
	}
	return writers
}

// checkRanges tells the group whether the ranges, now locked, are as its scans saw them.
func (r *Replica) checkRanges(l *rangeLock) {
	if l.checking {
		return
	}
	l.checking = true
	began, told := r.env.Epoch, r.env.Now
	goesOn := func() bool {
		if l.held && r.env.Now-told >= r.env.Patience() { // or the group would take a long check for a dead one
			told = r.env.Now
			r.tellGroup(l.Txn, &wire.Grant{Id: l.Txn.Id, Epoch: began, Checking: true})
		}
		return l.held
	}
	r.findChanges(l.ranges, "", l.Txn.Swept, goesOn, func(found changes) {
		l.checking = false
		if !r.catchUp(l, found) { // the group repeats its request
			l.grant = r.newGrant(l.Txn)
			l.grant.Epoch, l.grant.Ranges, l.grant.Stale = began, true, l.grant.Stale || len(found.keys) > 0
			r.tellGroup(l.Txn, l.grant)
		}
	})
}

func (r *Replica) promoteRanges() {
	for _, l := range r.scanners {
		if !l.held {
			r.tryRanges(l)
		}
	}
}

func (r *Replica) unlockRanges(t *claimant) {
	l := t.ranges
	if l == nil {
		return
	}
	if l.held {
		r.env.Out.Delete(wire.RangePrefix + l.Txn.Id)
		if !t.lost {
			r.markRanges(l.ranges, l.Txn.Version)
		}
	}
	t.ranges, l.held = nil, false
	r.scanners = slices.DeleteFunc(r.scanners, func(other *rangeLock) bool { return other == l })
	r.promoteWriters()
}

func (r *Replica) promoteWriters() {
	for _, t := range r.claimants.From("") {
		if !t.waits {
			continue
		}
		t.waits = false
		for _, s := range t.slots {
			r.promote(s, "")
			t.waits = t.waits || indexOf(s.waiters, t.header.Id) >= 0
		}
	}
}
