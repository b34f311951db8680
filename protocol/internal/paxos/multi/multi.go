// Package multi is Multi-Paxos for a state machine that is small enough to be
// its own log entry. The value of each slot is the whole next state, so every
// chosen value is a snapshot, and the log never holds more than the open slot.
//
// A promise covers the open slot and all later ones. So a leader runs phase 1
// once, and again only when the acceptors change or it is pushed aside.
//
// Invariant: a slot has one chosen value. The caller makes State durable before
// it reports it, and passes on only reports about the member's own open slot.
package multi

import "slices"

// Ballot is a round number and, in its low half, the member that leads it.
// Members keep their numbers from slot to slot.
type Ballot uint64

// Leader returns the member that leads b.
func (b Ballot) Leader() uint32 { return uint32(b) }

// State is an acceptor's. It has a value only if AcceptedIn is not zero.
type State[V any] struct {
	Promised, AcceptedIn Ballot
	Value                V
}

// Member is an acceptor, and at times the leader.
type Member[V any] struct {
	self     uint32
	state    State[V]
	isQuorum func(members []uint32) bool

	leading     Ballot // only one that it began in this life
	established bool   // its phase 1 is done
	promises    []uint32
	highest     State[V] // among those promises
	accepts     []uint32
}

// New resumes a member. isQuorum speaks of the acceptors of the open slot.
func New[V any](self uint32, saved State[V], isQuorum func(members []uint32) bool) *Member[V] {
	return &Member[V]{self: self, state: saved, isQuorum: isQuorum}
}

// State returns what to save and report.
func (m *Member[V]) State() State[V] { return m.state }

// Leading reports whether the highest ballot that it knows is its own.
func (m *Member[V]) Leading() bool { return m.leading != 0 && m.leading == m.state.Promised }

// Free reports whether it may propose any value.
func (m *Member[V]) Free() bool {
	return m.Leading() && m.established && m.state.AcceptedIn != m.leading
}

// Lead begins phase 1 of a new ballot.
func (m *Member[V]) Lead() {
	m.leading = (m.state.Promised>>32+1)<<32 | Ballot(m.self)
	m.state.Promised = m.leading
	m.established, m.promises, m.highest, m.accepts = false, nil, State[V]{}, nil
	m.Hear(m.self, m.state)
}

// Propose begins phase 2, if the member is free to.
func (m *Member[V]) Propose(value V) {
	if m.Free() {
		m.state.AcceptedIn, m.state.Value, m.accepts = m.leading, value, []uint32{m.self}
	}
}

// Hear takes another acceptor's report.
func (m *Member[V]) Hear(from uint32, report State[V]) {
	m.state.Promised = max(m.state.Promised, report.Promised)
	if report.AcceptedIn > m.state.AcceptedIn && report.AcceptedIn == m.state.Promised {
		m.state = report
	}
	switch {
	case !m.Leading() || report.Promised != m.leading:
	case report.AcceptedIn == m.leading:
		m.accepts = with(m.accepts, from)
	case !m.established:
		if m.promises = with(m.promises, from); report.AcceptedIn > m.highest.AcceptedIn {
			m.highest = report
		}
		if m.established = m.isQuorum(m.promises); m.highest.AcceptedIn != 0 {
			m.Propose(m.highest.Value)
		}
	}
}

func with(members []uint32, member uint32) []uint32 {
	if slices.Contains(members, member) {
		return members
	}
	return append(members, member)
}

// Chosen returns the value of the open slot, once this member has had it chosen.
func (m *Member[V]) Chosen() (value V, ok bool) {
	if m.Leading() && m.state.AcceptedIn == m.leading && m.isQuorum(m.accepts) {
		return m.state.Value, true
	}
	return value, false
}

// Advance opens a later slot, after a snapshot has come from anywhere.
func (m *Member[V]) Advance(sameAcceptors bool) {
	m.state, m.accepts = State[V]{Promised: m.state.Promised}, nil
	if !sameAcceptors || !m.established {
		m.leading = 0
	}
}
