package commit

import (
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
	"example.com/consus/protocol/internal/paxos"
	"example.com/consus/protocol/internal/paxos/general"
	"example.com/consus/protocol/internal/paxos/recursive"
)

type input = recursive.Input[Command]

// Agreement is one group member's part in deciding one transaction.
type Agreement struct {
	env    *role.Env
	at     recursive.Place
	member recursive.Member[Command]
	// Wounded is the paper's upcall: somebody, somewhere, wants an abort.
	Wounded bool

	outer      *wire.OuterState // the last report, which serves for as long as its stamp does
	outerStamp Stamp

	group groupWatch
	dcs   dcWatch
}

// New returns the part of member number self in a group of n. It resumes from saved, which may be nil.
// DCs are known here only by their places among the voters. Nothing is proposed until those are fixed.
func New(env *role.Env, voters cluster.Voters, self, n int, saved *wire.OuterState) *Agreement {
	at := recursive.Place{Datacenter: max(voters.Place(env.Datacenter), 0), Datacenters: max(len(voters), 1), Member: self, Members: n}
	return &Agreement{env: env, at: at, member: recursive.NewMember(at, outerFromWire(saved).Acceptor)}
}

// Vote proposes this data center's vote.
func (a *Agreement) Vote(commit bool) {
	vote := abortVote
	if commit {
		vote = commitVote
	}
	a.member.Propose(vote.by(a.at.Datacenter))
}

// Outcome returns the outcome, once this member can tell it.
func (a *Agreement) Outcome() wire.Outcome {
	if !a.Begun() {
		return wire.Outcome_UNDECIDED
	}
	o, early := outcome(a.member.Learner(), a.at.Datacenters)
	if early {
		a.env.Out.Probe(role.ProbeTwoDelays)
	}
	return o
}

// CountOutcome notes which kind of ballot the outcome came in, if it needed one.
func (a *Agreement) CountOutcome() {
	if a.member.Acceptor().Promised != paxos.First {
		a.env.Out.Probe(role.CountClassicOutcome)
	} else if a.Begun() {
		a.env.Out.Probe(role.CountFastOutcome)
	}
}

// Begun reports whether any vote has reached this DC's acceptor. The first
// is always the origin's vote to commit.
func (a *Agreement) Begun() bool { return len(a.member.Proposed()) > 0 }

// Newsworthy reports whether other DCs can use this one's state. Until the
// DC has voted, on the fast path, they cannot.
func (a *Agreement) Newsworthy() bool {
	commits, aborts, _ := votesIn(a.member.Proposed())
	return (commits | aborts).Has(a.at.Datacenter) || a.Wounded && a.Begun() || a.member.Acceptor().Promised != paxos.First
}

// Stamp changes whenever the report that it stands for does.
type Stamp struct {
	// Acceptor covers the part that must be durable.
	Acceptor general.Stamp
	proposed int
	wounded  bool
}

// OuterStamp stands for Outer.
func (a *Agreement) OuterStamp() Stamp {
	outer := a.member.Outer()
	return Stamp{outer.Acceptor().Stamp(), len(outer.Proposed()), a.Wounded}
}

// InnerStamp stands for Inner.
func (a *Agreement) InnerStamp() Stamp {
	return Stamp{a.member.Acceptor().Stamp(), len(a.member.Proposed()), a.Wounded}
}

// Outer returns this member's report to its group.
func (a *Agreement) Outer() *wire.OuterState {
	if stamp := a.OuterStamp(); a.outer == nil || stamp != a.outerStamp {
		r := a.member.Outer().Report()
		a.outer = &wire.OuterState{Promised: uint64(r.Promised), AcceptedIn: uint64(r.AcceptedIn), Value: inputsToWire(r.Value), Pending: inputsToWire(r.Pending)}
		a.outerStamp = stamp
	}
	return a.outer
}

// Inner returns this DC's report to the others.
func (a *Agreement) Inner() *wire.InnerState {
	r := a.member.Report()
	return &wire.InnerState{Promised: uint64(r.Promised), AcceptedIn: uint64(r.AcceptedIn), Value: recursive.Pack(r.Value), Pending: recursive.Pack(r.Pending)}
}

// FromMember takes another member's report.
func (a *Agreement) FromMember(member int, s *wire.OuterState) {
	a.member.FromMember(member, outerFromWire(s))
}

// FromDatacenter takes the report of the DC at another place.
func (a *Agreement) FromDatacenter(place int, s *wire.InnerState) {
	acceptor := general.Acceptor[Command]{Promised: paxos.Ballot(s.Promised), AcceptedIn: paxos.Ballot(s.AcceptedIn), Value: recursive.Unpack[Command](s.Value)}
	a.member.FromDatacenter(place, general.Report[Command]{Acceptor: acceptor, Pending: recursive.Unpack[Command](s.Pending)})
}

func outerFromWire(s *wire.OuterState) general.Report[input] {
	acceptor := general.Acceptor[input]{Promised: paxos.Ballot(s.GetPromised()), AcceptedIn: paxos.Ballot(s.GetAcceptedIn()), Value: inputsFromWire(s.GetValue())}
	return general.Report[input]{Acceptor: acceptor, Pending: inputsFromWire(s.GetPending())}
}

// proposals has, by command, the inputs that nearly every report is made of.
var proposals = func() (all [retraction + dcBits + 1]*wire.Input) {
	for c := range all {
		all[c] = &wire.Input{Value: string([]byte{byte(c)})}
	}
	return all
}()

func proposalOf(in input) *wire.Input {
	if in.Phase != recursive.Proposal {
		return nil
	}
	return proposals[in.Value[0]]
}

func inputsToWire(h general.History[input]) []*wire.Input {
	inputs := make([]*wire.Input, len(h))
	for i, in := range h {
		if inputs[i] = proposalOf(in); inputs[i] != nil {
			continue
		}
		inputs[i] = &wire.Input{Phase: uint32(in.Phase), From: uint32(in.From), Ballot: uint64(in.Ballot), AcceptedIn: uint64(in.AcceptedIn), Value: in.Value}
	}
	return inputs
}

func inputsFromWire(inputs []*wire.Input) general.History[input] {
	h := make(general.History[input], len(inputs))
	for i, in := range inputs {
		h[i] = input{Phase: recursive.Phase(in.Phase), From: uint8(in.From), Ballot: paxos.Ballot(in.Ballot), AcceptedIn: paxos.Ballot(in.AcceptedIn), Value: in.Value}
	}
	return h
}
