package recursive

import (
	"example.com/consus/protocol/internal/paxos"
	"example.com/consus/protocol/internal/paxos/general"
)

// Place locates a member: its DC among the DCs, and itself in its group.
type Place struct {
	Datacenter, Datacenters int
	Member, Members         int
}

// Member is one server's part in both instances.
type Member[C Command[C]] struct {
	outer   general.Peer[Input[C]]
	dc      dc[C]
	applied int           // how much of the outer history the DC has taken
	asked   general.Stamp // the DC's state when this member last proposed a 2A
}

// NewMember returns a member that resumes from its saved outer acceptor.
func NewMember[C Command[C]](at Place, saved general.Acceptor[Input[C]]) Member[C] {
	m := Member[C]{outer: general.NewPeer(at.Member, at.Members, saved), dc: newDatacenter[C](at.Datacenter, at.Datacenters)}
	m.advance()
	return m
}

// Outer returns the outer instance, to be read only.
func (m *Member[C]) Outer() *general.Peer[Input[C]] { return &m.outer }

// Learner returns the inner instance's learner, to be read only.
func (m *Member[C]) Learner() *general.Learner[C] { return &m.dc.learner }

// Acceptor returns the DC's acceptor, as far as this member has learned it.
func (m *Member[C]) Acceptor() general.Acceptor[C] { return m.dc.acceptor() }

// Proposed returns every inner command that has reached the DC.
func (m *Member[C]) Proposed() general.History[C] { return m.dc.proposed }

// Report returns what other DCs should hear from this one.
func (m *Member[C]) Report() general.Report[C] {
	own := m.dc.acceptor()
	return general.Report[C]{Acceptor: own, Pending: m.dc.proposed.Without(own.Value)}
}

// Propose asks the inner instance to choose c.
func (m *Member[C]) Propose(c C) {
	m.propose(c)
	m.advance()
}

// LeadGroup starts a classic ballot of the outer instance.
func (m *Member[C]) LeadGroup() {
	m.outer.Lead()
	m.advance()
}

// LeadDatacenters has this DC start a classic ballot of the inner instance, unless
// it leads the current one.
func (m *Member[C]) LeadDatacenters() {
	if b := m.dc.acceptor().Promised; !b.LedBy(m.dc.self) {
		m.outer.Propose(Input[C]{Phase: Phase1A, Ballot: b.Next(m.dc.self)})
		m.advance()
	}
}

// FromMember takes the outer report of another member of the group.
func (m *Member[C]) FromMember(member int, r general.Report[Input[C]]) {
	m.outer.Receive(member, r)
	m.advance()
}

// FromDatacenter takes another DC's report and proposes, to the outer instance,
// each inner message that the report stands for. A fast-ballot 2B changes no
// acceptor, so the learner reads it directly.
func (m *Member[C]) FromDatacenter(from int, r general.Report[C]) {
	for _, c := range r.Value.Merge(r.Pending) {
		m.propose(c)
	}
	own := m.dc.acceptor()
	if r.AcceptedIn == paxos.First {
		m.dc.learner.Hear(from, paxos.First, r.Value)
	} else {
		if own.WouldAccept(r.AcceptedIn, r.Value) {
			m.outer.Propose(Input[C]{Phase: Phase2A, Ballot: r.AcceptedIn, Value: Pack(r.Value)})
		}
		m.outer.Propose(Input[C]{Phase: Phase2B, From: uint8(from), Ballot: r.AcceptedIn, Value: Pack(r.Value)})
	}
	if r.Promised > max(own.Promised, r.AcceptedIn) {
		m.outer.Propose(Input[C]{Phase: Phase1A, Ballot: r.Promised})
	}
	if r.Promised.LedBy(m.dc.self) && r.Promised > max(own.AcceptedIn, r.AcceptedIn) {
		m.outer.Propose(Input[C]{Phase: Phase1B, From: uint8(from), Ballot: r.Promised, AcceptedIn: r.AcceptedIn, Value: Pack(r.Value)})
	}
	m.advance()
}

func (m *Member[C]) propose(c C) {
	m.outer.Propose(Input[C]{Phase: Proposal, Value: string([]byte{byte(c)})})
}

// advance feeds the DC its newly chosen inputs and does the inner leader's work.
func (m *Member[C]) advance() {
	for {
		for learned := m.outer.Learned(); m.applied < len(learned); m.applied++ {
			m.dc.apply(learned[m.applied])
		}
		own := m.dc.acceptor()
		if !own.Promised.LedBy(m.dc.self) || own.Stamp() == m.asked {
			return
		}
		value, ok := own.Proposal(m.dc.latest, m.dc.proposed)
		if !ok {
			return
		}
		// Members that saw different quorums of 1Bs propose different values
		// here. The DC accepts the first that the group chooses, and other
		// DCs hear only what the DC has accepted.
		m.asked = own.Stamp()
		m.outer.Propose(Input[C]{Phase: Phase2A, Ballot: own.Promised, Value: Pack(value)})
	}
}
