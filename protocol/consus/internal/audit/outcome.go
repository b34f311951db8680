package audit

import (
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/wire"
)

// tally returns the first decision in a history: rule 3.
func tally(h history[motion], dcs int) wire.Outcome {
	var commits, aborts set
	for _, m := range h {
		if m.kind() == commitVote {
			commits = commits.with(m.dc())
		} else {
			aborts = aborts.with(m.dc())
		}
		if (commits &^ aborts).majorityOf(dcs) {
			return wire.Outcome_COMMITTED
		} else if aborts.blocks(dcs) {
			return wire.Outcome_ABORTED
		}
	}
	return wire.Outcome_UNDECIDED
}

// assured returns the outcome that the leading votes of every majority give: rule 2.
func assured(dcs instance[motion]) (outcome wire.Outcome) {
	n := len(dcs)
	open := (set(1)<<n - 1).anyMajority(n, func(quorum set) bool {
		var votes history[motion]
		for i := range dcs {
			if quorum.has(i) {
				votes = votes.join(dcs[i].fast.leadingVotes())
			}
		}
		outcome = tally(votes, n)
		return outcome == wire.Outcome_UNDECIDED
	})
	if open {
		return wire.Outcome_UNDECIDED
	}
	return outcome
}

// outcome returns what the durable records have decided.
func (a *Auditor) outcome(t *txn) wire.Outcome {
	switch {
	case t.outcome != wire.Outcome_UNDECIDED:
	case t.abandoned || t.votes(a.origin(t), abortVote):
		t.outcome = wire.Outcome_ABORTED
	case t.groups != nil && t.sealed():
		dcs := t.dcs()
		t.outcome = tally(dcs.chosen(), len(dcs))
		if t.outcome == wire.Outcome_UNDECIDED {
			t.outcome = assured(dcs)
		}
		if t.outcome == wire.Outcome_COMMITTED {
			a.committed(t)
		}
	}
	return t.outcome
}

func (a *Auditor) committed(t *txn) {
	a.commits++
	a.unfinished, t.place = append(a.unfinished, t), a.commits
	a.order(t)
	if t.vetoed {
		a.fail("two outcomes: transaction %s has committed, and a client has heard that it was vetoed", t.id)
	}
	if t.header.GetEpoch() < a.latest.Closed {
		a.fail("closed too soon: epoch %d, before transaction %s committed", t.header.GetEpoch(), t.id)
	}
}

// aborted reports whether a server may take a transaction for aborted. Its gateway may
// have ended it with a message to itself, and is then held to that.
func (a *Auditor) aborted(s *server, t *txn) bool {
	if a.outcome(t) == wire.Outcome_UNDECIDED && s.addr == uint32(t.id.Gateway()) && !t.sealed() && t.log == nil {
		t.abandoned = true
	}
	return a.outcome(t) == wire.Outcome_ABORTED
}

// stated checks an outcome that a server has sent or saved.
func (a *Auditor) stated(s *server, t *txn, outcome wire.Outcome) {
	switch {
	case outcome == wire.Outcome_FORGOTTEN:
		if !a.forgettable(t) {
			a.fail("forgotten too soon: transaction %s, which is above its floor and has not lapsed", t.id)
		}
	case outcome == wire.Outcome_COMMITTED && a.outcome(t) == outcome:
	case outcome != wire.Outcome_COMMITTED && outcome != wire.Outcome_UNDECIDED && a.aborted(s, t):
	case t.outcome == wire.Outcome_UNDECIDED:
		a.fail("outcome without its votes: transaction %s is said to be %v", t.id, outcome)
	default:
		a.fail("two outcomes: transaction %s is said to be %v, and its votes give %v", t.id, outcome, t.outcome)
	}
}

func (a *Auditor) verdictSent(s *server, t *txn, m *wire.Verdict) {
	if m.Vetoed {
		a.vetoSent(s, t)
	} else if !m.Unissued {
		a.stated(s, t, m.Outcome)
	}
}

func (a *Auditor) decided(s *server, t *txn, m *wire.Decided) {
	a.stated(s, t, m.Outcome)
	if m.Outcome != wire.Outcome_COMMITTED || t.outcome != m.Outcome {
		return
	}
	for place, dc := range t.voters {
		if set(m.Applied).has(place) && !t.applied.has(place) {
			t.applied = t.applied.with(place)
			a.checkApplied(t, dc)
			if m.Cheap && dc == s.dc {
				a.checkIdle(s, t)
			}
		}
	}
	if m.Lasting {
		a.finished(t)
	}
}

// checkApplied checks the word that a DC has a commit's writes at a quorum: rule 11. Once
// its epoch is closed a commit is lasting, and nobody relies on that word.
func (a *Auditor) checkApplied(t *txn, dc int) {
	if t.header.GetEpoch() < a.latest.Closed {
		return
	}
	for _, write := range t.log.GetWrites() {
		k := a.key(write.Key)
		has := func(replica uint32) bool { return k.at(replica).reached >= write.Version }
		// A move that was under way may have ended since, and then its old replicas are not waited for.
		r := a.ringOf(a.configs[t.header.GetEpoch()], dc, k)
		if !r.metBy(has) && (slices.Equal(r.resident, a.ringOf(a.latest, dc, k).resident) || !(ring{resident: r.next}).metBy(has)) {
			a.fail("applied at too few: transaction %s, whose key %s data center %s lacks", t.id, k, a.latest.Datacenters[dc])
		}
	}
}

// confirmed checks a replica's word that it has applied a commit: rule 8.
func (a *Auditor) confirmed(s *server, t *txn) {
	for _, write := range t.log.GetWrites() {
		// A replica refuses what a sweep may have deleted, and refreshes the key instead.
		if k := a.key(write.Key); write.Version > a.latest.Swept && a.misses(s, t, k) {
			a.fail("applied without the write: key %s of transaction %s", k, t.id)
		}
	}
}

// misses reports whether a replica lacks a commit's write of a key, and has to have it. That is
// so if the commit's layout is still in use and names it, or if every layout since has.
func (a *Auditor) misses(s *server, t *txn, k *key) bool {
	if k.at(s.addr).reached >= t.version() {
		return false
	}
	last := t.header.GetEpoch()
	if last < a.latest.Closed {
		last = a.latest.Epoch
	}
	for epoch := t.header.GetEpoch(); epoch <= last; epoch++ {
		if !a.ringOf(a.configs[epoch], s.dc, k).has(s.addr) {
			return false
		}
	}
	return true
}

// finished checks that a commit is called lasting only once its writes are safe: rule 11.
func (a *Auditor) finished(t *txn) {
	if t.lasting {
		return
	}
	t.lasting = true
	for _, write := range t.log.GetWrites() {
		k := a.key(write.Key)
		k.commits, k.lasting = append(k.commits, t), max(k.lasting, write.Version)
		if !t.voters.most(a.dcHas(k, func(c *replica) bool { return c.reached >= write.Version })) {
			a.fail("finished too soon: transaction %s, when too few data centers had its write of key %s", t.id, k)
		}
	}
}

// dcHas returns a test of whether something holds for a majority of a key's resident replicas in a DC.
func (a *Auditor) dcHas(k *key, holds func(*replica) bool) func(dc int) bool {
	return func(dc int) bool {
		resident := a.ringOf(a.latest, dc, k).resident
		return a.latest.Table(k.table) == nil || most(resident, func(replica uint32) bool { return holds(k.at(replica)) })
	}
}

func (a *Auditor) verdictWritten(s *server, t *txn, w protocol.Write) {
	if w.Delete {
		if t.id > s.stream(t.id).floor && s.config().hasGroup(t.id.Group()) {
			a.fail("verdict dropped too soon: transaction %s, which is above this member's floor", t.id)
		}
		return
	}
	if s.erased == t {
		s.erased = nil
	}
	t.finishedAt = append(t.finishedAt, s.addr)
	outcome := wire.Unmarshal(w.Value, &wire.Verdict{}).Outcome
	a.stated(s, t, outcome)
	if outcome == wire.Outcome_COMMITTED && t.outcome == outcome {
		a.finished(t)
	}
}

// erased notes that a member has let go of a transaction's state. Unless that is at or
// below its floor, a verdict must follow in the same batch.
func (a *Auditor) erased(s *server, t *txn) {
	s.supports = slices.DeleteFunc(s.supports, func(other *txn) bool { return other == t })
	if s.erased != t && t.id > s.stream(t.id).floor && !slices.Contains(t.finishedAt, s.addr) {
		a.checkErased(s)
		s.erased = t
	}
}

func (a *Auditor) checkErased(s *server) {
	if s.erased != nil {
		a.fail("state dropped too soon: transaction %s, which has no verdict here and is above the floor", s.erased.id)
		s.erased = nil
	}
}

// Version returns the version of a committed transaction's writes, and otherwise zero.
func (a *Auditor) Version(text string) uint64 {
	id, err := wire.ParseID(text)
	if t := a.txns[string(id)]; err == nil && t != nil && t.outcome == wire.Outcome_COMMITTED {
		return t.version()
	}
	return 0
}

// Place returns a transaction's place among the commits, or zero, and how many there have been.
func (a *Auditor) Place(text string) (place, commits int) {
	id, err := wire.ParseID(text)
	if t := a.txns[string(id)]; err == nil && t != nil {
		place = t.place
	}
	return place, a.commits
}
