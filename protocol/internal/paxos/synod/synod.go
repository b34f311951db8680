// Package synod is single-decree Paxos with an implicit phase 1.
//
// Invariant: at most one value is ever chosen. The caller makes State durable
// whenever it changes, before reporting it to the other participants.
package synod

import (
	"example.com/consus/protocol"
	"example.com/consus/protocol/internal/paxos"
)

// Value is what an instance chooses.
type Value uint8

// None is the absence of a value.
const None Value = 0

// State is an acceptor's durable state, and the only message.
type State struct {
	Promised   paxos.Ballot
	AcceptedIn paxos.Ballot
	Value      Value
}

// Instance is one participant: acceptor, learner and, when asked, leader.
type Instance struct {
	self, owner int
	states      []State // the latest heard from each participant
	wish        Value   // what to propose if phase 1 leaves a choice
	chosen      Value
}

// New returns participant self of n, resuming from saved. The owner leads the
// first ballot.
func New(self, owner, n int, saved State) Instance {
	s := Instance{self: self, owner: owner, states: make([]State, n)}
	s.states[self] = saved
	s.learn()
	return s
}

// State returns what must be durable and reported.
func (s *Instance) State() State { return s.states[s.self] }

// Chosen returns the chosen value, or None if it is not known yet.
func (s *Instance) Chosen() Value { return s.chosen }

// Propose proposes v in the owner's implicit ballot. It does nothing if that
// ballot already has its value or has been overtaken.
func (s *Instance) Propose(v Value) {
	protocol.Assert(s.self == s.owner, "only the owner may skip phase 1")
	if s.State() == (State{}) {
		s.accept(paxos.First, v)
		s.learn()
	}
}

// Lead runs a real phase 1, unless this participant leads already, and then
// proposes v if no other value can have been chosen.
func (s *Instance) Lead(v Value) {
	s.wish = v
	if own := &s.states[s.self]; !own.Promised.LedBy(s.self) {
		own.Promised = own.Promised.Next(s.self)
	}
	s.finishPhaseOne()
	s.learn()
}

// Receive takes another participant's report.
func (s *Instance) Receive(from int, report State) {
	known := &s.states[from]
	if report.Value != None && report.AcceptedIn >= known.AcceptedIn {
		known.AcceptedIn, known.Value = report.AcceptedIn, report.Value
	}
	known.Promised = max(known.Promised, report.Promised)

	own := &s.states[s.self]
	if report.Value != None && report.AcceptedIn >= own.Promised {
		s.accept(report.AcceptedIn, report.Value)
	}
	own.Promised = max(own.Promised, report.Promised)
	s.finishPhaseOne()
	s.learn()
}

func (s *Instance) accept(b paxos.Ballot, v Value) {
	own := &s.states[s.self]
	protocol.Assert(own.Value == None || own.AcceptedIn != b || own.Value == v, "a ballot has one value")
	*own = State{Promised: b, AcceptedIn: b, Value: v}
}

// finishPhaseOne proposes once a majority has promised this participant's ballot.
func (s *Instance) finishPhaseOne() {
	own := s.State()
	if s.wish == None || !own.Promised.LedBy(s.self) || own.AcceptedIn == own.Promised {
		return
	}
	promises, highest := 0, State{Value: s.wish}
	for _, p := range s.states {
		if p.Promised != own.Promised {
			continue
		}
		promises++
		if p.Value != None && p.AcceptedIn >= highest.AcceptedIn {
			highest = p
		}
	}
	if promises >= paxos.Majority(len(s.states)) {
		s.accept(own.Promised, highest.Value)
	}
}

func (s *Instance) learn() {
	for _, candidate := range s.states {
		if candidate.Value == None {
			continue
		}
		holders := 0
		for _, p := range s.states {
			if p.Value != None && p.AcceptedIn == candidate.AcceptedIn {
				holders++
			}
		}
		if holders >= paxos.Majority(len(s.states)) {
			protocol.Assert(s.chosen == None || s.chosen == candidate.Value, "a Synod chooses one value")
			s.chosen = candidate.Value
			return
		}
	}
}
