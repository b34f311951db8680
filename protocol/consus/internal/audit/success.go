package audit

import (
	"slices"

	"example.com/consus/protocol/consus/internal/wire"
)

// succeeded checks all that a member vouches for when it proposes success.
func (a *Auditor) succeeded(s *server, t *txn, g *group) {
	s.supports, t.supporters = append(s.supports, t), append(t.supporters, s.addr)
	switch {
	case !t.sealed() || !slices.Contains(t.loggedAt, s.addr):
		a.fail("success without the log: transaction %s", t.id)
	case t.id <= s.stream(t.id).watermark:
		a.fail("success below the watermark: transaction %s", t.id)
	case slices.Contains(t.vetoers, s.addr):
		a.fail("success after a veto: transaction %s", t.id)
	case t.header.Epoch < max(s.drained, s.config().Closed):
		a.fail("success behind the fence: transaction %s of epoch %d, which this member has drained", t.id, t.header.Epoch)
	case s.finished != 0 && t.header.Version <= s.finished:
		a.fail("success behind the fence: transaction %s at version %d, which this member has reported past", t.id, t.header.Version)
	case t.header.Version > s.ceiling:
		a.fail("version not durable: transaction %s has a success at %d, above the ceiling", t.id, t.header.Version)
	case !t.header.Cheap(): // otherwise it vouches only for its lanes, and the vote for the quorum
		a.checkExecuted(t, s.dc, g)
	}
}

// checkExecuted checks a log's versions, and its locks in one DC. Locks that were once good stay so, for a member that is slower.
func (a *Auditor) checkExecuted(t *txn, dc int, g *group) {
	if !g.locked && t.log != nil { // a success without one has been reported
		g.locked = true
		a.checkVersions(t)
		a.checkLocks(t, dc)
	}
}

// checkVersions checks that a log read what was written, and writes above all that it saw: rules 7, 18 and 24.
func (a *Auditor) checkVersions(t *txn) {
	c := a.configs[t.header.Epoch]
	least := max(c.Base, firstVersionOf(c.Generation))
	for _, read := range t.log.Reads {
		a.checkRead(t, read)
		least = max(least, read.Version)
	}
	for _, r := range t.log.Ranges {
		least = max(least, r.Omitted)
		for _, seen := range r.Seen {
			a.checkRead(t, seen)
			least = max(least, seen.Version)
		}
	}
	if version := t.version(); version != 0 && version <= least {
		a.fail("version too low: transaction %s writes at %d, and must be above %d", t.id, version, least)
	}
	if ordered := c.Format >= historyFormat; ordered != (t.header.Version != 0) || ordered && (t.header.Version <= max(least, c.Clock) || t.version() != 0 && t.version() != t.header.Version) {
		a.fail("version too low: transaction %s is sealed at %d, and must be above %d", t.id, t.header.Version, max(least, c.Clock))
	}
	if t.header.Swept > c.Swept {
		a.fail("tombstones overlooked: transaction %s sees none up to %d, and they are swept up to %d", t.id, t.header.Swept, c.Swept)
	}
}

func (a *Auditor) checkRead(t *txn, read *wire.Record) {
	if k := a.key(read.Key); read.Version != 0 && !k.agrees(read) {
		a.fail("read what was never written: key %s at version %d, in transaction %s", k, read.Version, t.id)
	}
}

// checkLocks checks that a quorum of a DC's replicas, in the layout of the transaction's
// epoch, have locked each key and range at versions that the log can live with: rules 7, 16 and 17.
func (a *Auditor) checkLocks(t *txn, dc int) {
	c := a.configs[t.header.Epoch]
	allowed := make(map[string]uint64, len(t.log.Reads))
	for _, read := range t.log.Reads {
		allowed[read.Key] = read.Version
		a.checkLock(t, dc, a.key(read.Key), false, read.Version)
	}
	for _, write := range t.log.Writes {
		limit, wasRead := allowed[write.Key]
		if !wasRead {
			limit = write.Version - 1
		}
		a.checkLock(t, dc, a.key(write.Key), true, limit)
	}
	if len(t.log.Ranges) == 0 {
		return
	}
	var lockers []uint32
	for _, h := range t.scans {
		if h.at.dc == dc && a.locksRanges(h, c) {
			lockers = append(lockers, h.at.addr)
		}
	}
	if !a.rangesMet(c, dc, t.log.Ranges, func(replica uint32) bool { return slices.Contains(lockers, replica) }) {
		a.fail("success without its ranges: transaction %s, which only replicas %v have locked and found unchanged", t.id, lockers)
	}
}

func (a *Auditor) checkLock(t *txn, dc int, k *key, exclusive bool, allowed uint64) {
	c := a.configs[t.header.Epoch]
	quorum := func(passes func(state) bool) bool {
		return a.ringOf(c, dc, k).metBy(func(replica uint32) bool {
			return slices.ContainsFunc(t.holds[k], func(h *hold) bool {
				if h.at.addr != replica || exclusive && !h.exclusive {
					return false
				}
				from, ok := h.within(c)
				return ok && k.at(replica).ever(from, h.until, passes)
			})
		})
	}
	switch {
	case quorum(func(s state) bool { return s.seenAfter(t.header.Swept) <= allowed }):
	case quorum(func(state) bool { return true }):
		a.fail("success on a stale version: transaction %s, whose key %s is past version %d", t.id, k, allowed)
	default:
		a.fail("success without its locks: transaction %s, on key %s", t.id, k)
	}
}
