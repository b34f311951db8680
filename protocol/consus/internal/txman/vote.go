package txman

import (
	"slices"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/commit"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
	"example.com/consus/protocol/internal/paxos"
	"example.com/consus/protocol/internal/paxos/synod"
)

// The values of a member's Synod instance.
const (
	success synod.Value = iota + 1 // it holds the whole log, and the side effects are done
	failure
)

type vote uint8

const (
	noVote vote = iota
	voteCommit
	voteAbort
)

// ballots is one Synod instance for each member, which together give the vote.
type ballots struct {
	synods []synod.Instance
	vote   vote
	// doomed means that this member will propose nothing but failure.
	doomed   bool
	takeover role.Backoff

	reportKey  string // empty until the disk has a report
	saved      bool   // that report has the current header
	logSaved   bool
	synodsTold []synod.State
	outerTold  commit.Stamp
}

func newBallots(self, n int, saved []*wire.SynodState) ballots {
	b := ballots{synods: make([]synod.Instance, n), synodsTold: make([]synod.State, n)}
	for owner := range n {
		if saved != nil {
			b.synodsTold[owner] = synodFromWire(saved[owner])
		}
		b.synods[owner] = synod.New(self, owner, n, b.synodsTold[owner])
	}
	return b
}

// inFirstBallot has, by value, the states that nearly every report is made of.
var inFirstBallot = [...]*wire.SynodState{synod.None: {}, success: {Value: uint32(success)}, failure: {Value: uint32(failure)}}

func synodToWire(s synod.State) *wire.SynodState {
	if s == (synod.State{Value: s.Value}) {
		return inFirstBallot[s.Value]
	}
	return &wire.SynodState{Promised: uint64(s.Promised), AcceptedIn: uint64(s.AcceptedIn), Value: uint32(s.Value)}
}

func synodFromWire(s *wire.SynodState) synod.State {
	return synod.State{Promised: paxos.Ballot(s.Promised), AcceptedIn: paxos.Ballot(s.AcceptedIn), Value: synod.Value(s.Value)}
}

func (b *ballots) any(holds func(synod.State) bool) bool {
	for i := range b.synods {
		if holds(b.synods[i].State()) {
			return true
		}
	}
	return false
}

func (b *ballots) anyProposed() bool {
	return b.any(func(s synod.State) bool { return s != synod.State{} })
}

func (b *ballots) anySuccess() bool {
	return b.any(func(s synod.State) bool { return s.Value == success })
}

// anyFailure also counts a real phase 1, which only a doomed member runs.
func (b *ballots) anyFailure() bool {
	return b.any(func(s synod.State) bool { return s.Value == failure || s.Promised != paxos.First })
}

// count returns the vote: commit on a majority of chosen successes, and abort
// once chosen failures rule that out.
func (b *ballots) count() vote {
	var successes, failures paxos.Set
	for i := range b.synods {
		if chosen := b.synods[i].Chosen(); chosen == success {
			successes = successes.With(i)
		} else if chosen == failure {
			failures = failures.With(i)
		}
	}
	switch {
	case successes.MajorityOf(len(b.synods)):
		return voteCommit
	case failures.Blocks(len(b.synods)):
		return voteAbort
	}
	return noVote
}

// proposed reports whether this member's implicit ballot is used up.
func (t *txn) proposed() bool { return t.synods[t.self].State() != synod.State{} }

func (t *txn) castVote() {
	if t.vote != noVote {
		return
	}
	switch {
	case t.doomed:
		t.synods[t.self].Propose(failure)
		t.takeOverSynods()
	case t.log != nil && t.locks.missing == 0 && !t.proposed():
		protocol.Assert(!t.locks.stale && !t.locks.overtaken, "success needs every check to pass")
		t.repairReads()
		t.synods[t.self].Propose(success)
	}
	switch t.vote = t.count(); {
	case t.vote == voteCommit:
		t.agreement.Vote(true)
	case t.vote == voteAbort && t.origin:
		t.outcome = wire.Outcome_ABORTED // the log never left, so nobody else has a say
	case t.vote == voteAbort:
		t.dropLocks()
		t.agreement.Vote(false)
	}
}

// takeOverSynods proposes failure for members that are slow to speak for themselves.
func (t *txn) takeOverSynods() {
	if !t.takeover.Running() {
		t.takeover = t.env.Takeover(time.Duration(2+t.self) * t.env.LocalWait())
	}
	if !t.takeover.Due(t.env) {
		return
	}
	for i := range t.synods {
		if t.synods[i].Chosen() == synod.None {
			t.env.Out.Probe(role.ProbeSynodTakeover)
			t.synods[i].Lead(failure)
		}
	}
}

func (t *txn) onGroupReport(from protocol.Addr, m *wire.GroupReport) {
	t.staysCheapIf(m.Cheap)
	t.receiveLog(m.Log)
	if t.decided() {
		if m.Again {
			t.env.Out.Send(from, t.decision(false, false))
		}
		return
	}
	member := slices.Index(t.group, from)
	for i, state := range m.Synods {
		t.synods[i].Receive(member, synodFromWire(state))
	}
	t.agreement.Wounded = t.agreement.Wounded || m.Wounded
	t.agreement.FromMember(member, m.Outer)
	if m.Again {
		t.env.Out.Send(from, t.groupReport(false)) // advance saves it in this same step
	}
}

// reportToGroup saves and sends this member's state, if that has changed.
func (t *txn) reportToGroup() {
	if t.keepsQuiet() {
		return
	}
	outer := t.agreement.OuterStamp()
	changed := outer.Acceptor != t.outerTold.Acceptor
	for i := range t.synods {
		state := t.synods[i].State()
		told := t.synodsTold[i]
		protocol.Assert(state.AcceptedIn == told.AcceptedIn || state.AcceptedIn >= told.Promised, "an acceptor keeps the promises that it has reported")
		changed = changed || state != told
		t.synodsTold[i] = state
	}
	if !changed && outer == t.outerTold && !t.left {
		return
	}
	t.outerTold = outer
	report := t.groupReport(false)
	if changed {
		t.save(report)
	}
	if t.left {
		t.left = false
		t.shareLog()
	}
	if t.decided() { // they are about to hear the outcome itself
		return
	}
	for _, member := range t.listeners() {
		if member != t.env.Self {
			t.env.Out.SendLatest(member, t.header.Id, report)
		}
	}
}

func (t *txn) groupReport(again bool) *wire.GroupReport {
	report := &wire.GroupReport{Txn: t.header, Outer: t.agreement.Outer(), Wounded: t.agreement.Wounded, Again: again, Cheap: t.cheap}
	report.Synods = make([]*wire.SynodState, len(t.synods))
	for i := range t.synods {
		report.Synods[i] = synodToWire(t.synods[i].State())
	}
	return report
}
