package audit

import (
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/wire"
)

// hold is a lock that has been durable at a replica, on one key or on all of a transaction's ranges.
type hold struct {
	by          *txn
	at          *server
	exclusive   bool
	ranges      []*wire.Range
	from, until int
}

// within returns the first moment at which the lock was held in a configuration's layout, or
// in a later one. What a replica granted earlier, it may have granted before it had the data.
// A lock is no good either if the replica had dropped tombstones that its holder must see.
func (h *hold) within(c *config) (from int, ok bool) {
	from = max(h.from, h.at.since(func(own *config) bool { return own.Epoch >= c.Layout.GetSince() }))
	return from, from < h.until && h.at.configAt(from).Dropped <= h.by.header.GetSwept()
}

func (h *hold) covers(ranges []*wire.Range) bool {
	return !slices.ContainsFunc(ranges, func(wanted *wire.Range) bool {
		return !slices.ContainsFunc(h.ranges, func(held *wire.Range) bool { return held.From <= wanted.From && wanted.To <= held.To })
	})
}

func (h *hold) bars(k *key) bool {
	return slices.ContainsFunc(h.ranges, func(r *wire.Range) bool { return r.From <= k.name && k.name < r.To })
}

// locksRanges reports whether a hold covers all its transaction's ranges in a configuration's layout, and found them unchanged.
func (a *Auditor) locksRanges(h *hold, c *config) bool {
	t := h.by
	from, ok := h.within(c)
	return ok && h.covers(t.ranges) && a.rangesHold(h.at, t.ranges, t.header.GetSwept(), from)
}

func (a *Auditor) decodeLock(record []byte) *wire.Lock {
	return a.locks.get(record, func(record []byte) *wire.Lock {
		lock := wire.Unmarshal(record, &wire.Lock{})
		a.headed(lock.Txn)
		return lock
	})
}

// end removes a transaction's hold from some that are in force, and returns it, or nil.
func (a *Auditor) end(holds *[]*hold, t *txn) *hold {
	i := slices.IndexFunc(*holds, func(h *hold) bool { return h.by == t })
	if i < 0 {
		return nil
	}
	h := (*holds)[i]
	h.until, *holds = a.moment, slices.Delete(*holds, i, i+1)
	return h
}

// lockWritten checks the record of a key's lock, as it comes or goes.
func (a *Auditor) lockWritten(s *server, t *txn, k *key, w protocol.Write) {
	r := k.touch(s.addr)
	had := a.end(&r.holds, t)
	exclusive := !w.Delete && a.decodeLock(w.Value).Claims[0].Exclusive
	if had != nil && (w.Delete || had.exclusive && !exclusive) {
		a.unlocked(had, k)
	}
	now := r.now()
	if exclusive || now.writer == t {
		now.moment, now.writer = a.moment, nil
		if exclusive {
			now.writer = t
		}
		r.states = append(r.states, now)
	}
	if w.Delete {
		return
	}
	for _, other := range r.holds {
		if exclusive || other.exclusive {
			a.fail("conflicting locks: transactions %s and %s, on key %s", other.by.id, t.id, k)
		}
	}
	for _, scan := range s.scans {
		if exclusive && scan.by != t && scan.bars(k) {
			a.fail("write lock in a locked range: key %s, which transaction %s has scanned", k, scan.by.id)
		}
	}
	if t.holds == nil {
		t.holds = map[*key][]*hold{}
	}
	h := &hold{by: t, at: s, exclusive: exclusive, from: a.moment, until: forever}
	r.holds, t.holds[k] = append(r.holds, h), append(t.holds[k], h)
}

func (a *Auditor) rangesWritten(s *server, t *txn, w protocol.Write) {
	had := a.end(&s.scans, t)
	if w.Delete {
		if had != nil {
			a.unlocked(had, nil)
		}
		return
	}
	h := &hold{by: t, at: s, ranges: a.decodeLock(w.Value).Ranges, from: a.moment, until: forever}
	s.scans, t.scans = append(s.scans, h), append(t.scans, h)
	for _, r := range h.ranges {
		for k := range a.keysIn(r.From, r.To) {
			if writer := k.at(s.addr).now().writer; writer != nil && writer != t {
				a.fail("write lock in a locked range: key %s, which transaction %s has scanned", k, t.id)
			}
		}
	}
}

// unlocked checks that a lock goes only on its DC's abort vote or on the outcome, and
// a commit's write lock only with the write: rules 3 and 10.
func (a *Auditor) unlocked(h *hold, k *key) {
	t, s := h.by, h.at
	switch outcome := a.outcome(t); {
	case outcome == wire.Outcome_ABORTED:
	case outcome == wire.Outcome_UNDECIDED:
		if !t.votes(s.dc, abortVote) && !a.forgettable(t) {
			a.fail("unlocked too soon: transaction %s, which may yet commit through this data center's vote", t.id)
		}
	case h.exclusive && a.misses(s, t, k):
		write := t.writeOf(k)
		// No replica takes a tombstone that has been dropped.
		needed := write != nil && (write.Present || write.Version > s.config().Dropped)
		if needed && !t.votes(s.dc, abortVote) {
			a.fail("unlocked without the write: key %s of transaction %s", k, t.id)
		}
	}
}

// released checks a member's word to the replicas.
func (a *Auditor) released(s *server, t *txn, m *wire.Release) {
	switch m.Kind {
	case wire.Release_APPLY, wire.Release_UNRESERVE:
		a.stated(s, t, wire.Outcome_COMMITTED)
	case wire.Release_REFRESH:
		if !t.lasting && !a.aborted(s, t) && !a.forgettable(t) {
			a.fail("released too soon: transaction %s, whose writes a refresh may not find", t.id)
		}
	case wire.Release_DROP, wire.Release_RESERVE, wire.Release_LEAVE:
		if !a.aborted(s, t) && !t.votes(s.dc, abortVote) {
			a.fail("released too soon: transaction %s, which has not aborted, and has no vote to abort here", t.id)
		}
	}
}

// granted checks that a grant's locks are durable, and that it shows what the replica held under them.
func (a *Auditor) granted(s *server, t *txn, m *wire.Grant) {
	if m.Epoch > s.config().Epoch {
		a.fail("grant not durable: transaction %s, in epoch %d", t.id, m.Epoch)
		return
	}
	c := a.configs[m.Epoch]
	if m.Stale { // it can only lead to a failure
		return
	}
	if len(m.Shared)+len(m.Withheld)+len(m.Exclusive) == 0 && !m.Ranges { // it says only that a claim has to wait
		return
	}
	if t.header.GetSwept() < c.Dropped {
		a.fail("granted without the tombstones: transaction %s, which may have missed a delete", t.id)
	}
	for _, record := range slices.Concat(m.Shared, m.Withheld) {
		a.checkGrant(s, t, c, record, false)
		a.markLeft(s, t, a.key(record.Key), record.Mark)
	}
	for _, record := range m.Exclusive {
		a.checkGrant(s, t, c, record, true)
		a.checkMark(s, t, a.key(record.Key), record.Mark)
	}
	unchanged := func(h *hold) bool { return h.at == s && a.locksRanges(h, c) }
	if m.Ranges && !slices.ContainsFunc(t.scans, unchanged) {
		a.fail("false grant: the ranges of transaction %s are not locked here, or have changed", t.id)
	}
}

func (a *Auditor) checkGrant(s *server, t *txn, c *config, record *wire.Record, exclusive bool) {
	k, locked := a.key(record.Key), false
	shown := func(held state) bool { return held.seenAfter(t.header.GetSwept()) == record.Version }
	for _, h := range t.holds[k] {
		if h.at != s || exclusive && !h.exclusive {
			continue
		}
		locked = true
		from, ok := h.within(c)
		if ok && k.at(s.addr).ever(from, h.until, shown) && (record.Version == 0 || k.agrees(record)) {
			return
		}
	}
	if locked {
		a.fail("false grant: key %s was not at version %d under the lock of transaction %s", k, record.Version, t.id)
	} else {
		a.fail("grant not durable: key %s, to transaction %s", k, t.id)
	}
}
