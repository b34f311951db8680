package txman

import (
	"slices"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
	"example.com/consus/protocol/internal/paxos"
)

// ending is what happens between learning an outcome and finishing.
type ending struct {
	outcome     wire.Outcome
	announced   bool
	told        bool // the others have been, as far as this member's path requires
	finishBy    time.Duration
	fromGroup   bool            // another member announced it already
	applying    bool            // the writes were sent to the replicas
	appliedWhen time.Duration   // when they last were
	appliedAt   []protocol.Addr // the replicas that confirmed
	applied     paxos.Set       // the places of the voters that are known to have applied the writes
	appliedTold bool
	lasting     bool // a majority of them have
}

func (t *txn) decided() bool { return t.outcome != wire.Outcome_UNDECIDED }

// lingers reports whether a majority of data centers are late in applying a commit, or in saying so.
func (t *txn) lingers() bool {
	return t.announced && !t.lasting && !t.over && t.env.Overdue(t.finishBy)
}

func (t *txn) learn() {
	if !t.decided() {
		t.outcome = t.agreement.Outcome()
	}
}

func (t *txn) onDecided(from protocol.Addr, m *wire.Decided) {
	t.staysCheapIf(m.Cheap)
	if m.Outcome == wire.Outcome_FORGOTTEN {
		t.lapse()
		return
	}
	if !t.decided() {
		t.outcome, t.fromGroup = m.Outcome, t.env.DatacenterOf(from) == t.env.Datacenter
	}
	committed := m.Outcome == wire.Outcome_COMMITTED
	protocol.Assert(committed == (t.outcome == wire.Outcome_COMMITTED), "a transaction has one outcome")
	if committed {
		t.noteLog(from, m.HasLog, m.Log)
	}
	t.applied |= paxos.Set(m.Applied)
	t.lasting = t.lasting || m.Lasting
	if m.Again {
		t.reply(from, false)
	}
}

func (t *txn) decision(withLog, again bool) *wire.Decided {
	m := &wire.Decided{Txn: t.header, Outcome: t.outcome, Applied: uint32(t.applied), Lasting: t.lasting, HasLog: t.log != nil, Again: again, Cheap: t.cheap}
	if withLog {
		m.Log = t.log
	}
	return m
}

// conclude acts on the outcome. A commit finishes only when a majority of data
// centers have applied it. If the log is here, it waits for this one too, but not
// for ever: that would stop its whole stream from being forgotten.
func (t *txn) conclude() {
	t.staysCheapIf(t.outcome == wire.Outcome_COMMITTED)
	if !t.announced {
		t.announce()
	}
	if !t.told {
		t.tellOutcome()
	}
	if t.outcome != wire.Outcome_COMMITTED {
		t.dropLocks()
		t.finish()
		return
	}
	if t.log != nil && !t.applying {
		if t.vote != voteCommit && !t.anySuccess() {
			t.env.Out.Probe(role.ProbeUnlockedApply)
		}
		t.applying = true
		t.apply()
	}
	if t.applying && !t.appliedHere() {
		t.countApplied()
	}
	t.lasting = t.lasting || t.applied.MajorityOf(len(t.voters)) || t.header.Sealed() && t.header.Epoch < t.env.Closed
	here := t.appliedHere()
	if here && !t.appliedTold {
		t.appliedTold = true
		t.tellCounterparts()
	}
	if t.lasting && (here || t.log == nil && !t.cheap || t.env.Now >= t.expires) {
		t.tellFinished()
		t.finish()
		if t.log == nil {
			t.unreserve()
		}
	}
}

// unreserve frees whatever this data center kept for the transaction's retry.
// Without the log, any of its servers may be a replica.
func (t *txn) unreserve() {
	release := &wire.Release{Txn: t.header, Kind: wire.Release_UNRESERVE}
	for _, server := range t.env.Everyone() {
		if t.env.DatacenterOf(server) == t.env.Datacenter {
			t.env.Out.Send(server, release)
		}
	}
}

func (t *txn) announce() {
	t.announced, t.finishBy = true, t.env.Now+2*t.env.WideWait()+t.env.Allowance(t.size)
	t.renew()
	t.localRedo, t.wideRedo = role.Backoff{}, role.Backoff{}
	if !t.origin {
		return
	}
	if gateway := t.header.ID().Gateway(); !t.cheap || gateway == t.env.Self || !slices.Contains(t.workers, gateway) {
		t.tellGateway() // one that is a worker hears it as such
	}
	t.agreement.CountOutcome()
	if t.cheap {
		t.env.Out.Probe(role.CountCheapPath)
	} else if t.header.Sealed() {
		t.env.Out.Probe(role.CountFullPath)
	}
}

func (t *txn) tellOutcome() {
	t.told = true
	if !t.fromGroup {
		t.tellGroup(t.decision(false, false))
	}
	// A commit that is about to be applied here is told then, in one message.
	if committed := t.outcome == wire.Outcome_COMMITTED; committed && t.log == nil && !t.cheap || !committed && (!t.origin || t.agreement.Begun()) {
		t.tellCounterparts()
	}
}

// tellCounterparts tells one member of each other group, which tells the rest.
func (t *txn) tellCounterparts() {
	if t.cheap {
		t.tellLeads()
		return
	}
	m := t.decision(false, false)
	for _, dc := range t.voters {
		if group := t.env.Group(t.header, dc); dc != t.env.Datacenter {
			t.env.Out.Send(group[t.self%len(group)], m)
		}
	}
}

// apply has each replica write and unlock in one step. A data center that voted
// abort, or never voted, does the same: versions guard the writes.
func (t *txn) apply() {
	if t.follow(); t.cheap {
		t.applyInLanes()
		return
	}
	for _, replica := range t.replicas() {
		if !slices.Contains(t.appliedAt, replica) {
			t.applyAt(replica, wire.Release_SENDER)
		}
	}
}

func (t *txn) applyAt(replica protocol.Addr, confirm wire.Release_Confirm) {
	release := &wire.Release{Txn: t.header, Kind: wire.Release_APPLY, Epoch: t.lockEpoch(), Confirm: confirm}
	for _, write := range t.log.Writes {
		if t.replicasOf(t.locks.of(write.Key)).Has(replica) {
			release.Writes = append(release.Writes, write)
		}
	}
	t.env.Out.Send(replica, release)
	t.appliedWhen = t.env.Now
}

func (t *txn) onApplied(replica protocol.Addr) {
	if t.follow(); (t.applying || t.cheap) && !slices.Contains(t.appliedAt, replica) {
		t.appliedAt = append(t.appliedAt, replica)
	}
}

// countApplied goes by the latest layout, so that it never waits for a replica which has
// left. A move that began after this transaction's epoch is going to copy its writes.
func (t *txn) countApplied() {
	if len(t.appliedAt) == 0 && t.cheap && len(t.log.Writes) > 0 {
		return
	}
	for _, write := range t.log.Writes {
		holders := t.env.Current.Replicas(t.env.Datacenter, write.Key)
		if holders.Moving > t.lockEpoch() {
			holders.Next = nil
		}
		if !holders.MetBy(t.appliedAt) {
			return
		}
	}
	t.applied = t.applied.With(t.voters.Place(t.env.Datacenter))
}

// finish swaps all the transaction's durable state for its verdict.
func (t *txn) finish() {
	id := t.header.ID()
	v := verdict{outcome: t.outcome, issued: t.header.Age > 0 || t.outcome == wire.Outcome_FORGOTTEN, at: t.env.Now}
	t.erase()
	t.manager.finished.set(id, v)
	t.env.Save(wire.VerdictPrefix+string(id), &wire.Verdict{Outcome: v.outcome, Issued: v.issued})
}
