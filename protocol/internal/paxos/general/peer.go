package general

import "slices"

// Report is the only message: an acceptor's state, and the commands that it
// has heard proposed but does not hold.
type Report[C Command[C]] struct {
	Acceptor[C]
	Pending History[C]
}

// Peer is one participant: proposer, acceptor, learner and, when asked, leader.
type Peer[C Command[C]] struct {
	self     int
	latest   []Acceptor[C] // the highest promise heard from each, and this peer's own state
	proposed History[C]
	learner  Learner[C]
}

// NewPeer returns participant self of n, resuming from saved.
func NewPeer[C Command[C]](self, n int, saved Acceptor[C]) Peer[C] {
	p := Peer[C]{self: self, latest: make([]Acceptor[C], n), proposed: saved.Value, learner: NewLearner[C](n)}
	p.latest[self] = saved
	p.advance()
	return p
}

// Acceptor returns what must be durable.
func (p *Peer[C]) Acceptor() Acceptor[C] { return p.latest[p.self] }

// Report returns what the other participants should hear.
func (p *Peer[C]) Report() Report[C] {
	return Report[C]{Acceptor: p.Acceptor(), Pending: p.proposed.Without(p.Acceptor().Value)}
}

// Proposed returns every command that this peer has heard of.
func (p *Peer[C]) Proposed() History[C] { return p.proposed }

// Learned returns all that is known to be chosen. It only grows, at its end.
func (p *Peer[C]) Learned() History[C] { return p.learner.Learned() }

// Waiting reports whether some proposed command is not known to be chosen.
func (p *Peer[C]) Waiting() bool { return len(p.Learned()) < len(p.proposed) }

// Propose asks for c to be chosen.
func (p *Peer[C]) Propose(c C) {
	if p.note(c) {
		p.advance()
	}
}

// Lead starts a classic ballot, unless this peer leads the current one.
func (p *Peer[C]) Lead() {
	if own := &p.latest[p.self]; !own.Promised.LedBy(p.self) {
		own.Prepare(own.Promised.Next(p.self))
		p.advance()
	}
}

// Receive takes another participant's report.
func (p *Peer[C]) Receive(from int, r Report[C]) {
	if r.Promised > p.latest[from].Promised {
		p.latest[from] = r.Acceptor
	}
	own := &p.latest[p.self]
	own.Accept(r.AcceptedIn, r.Value)
	own.Prepare(r.Promised)
	for _, c := range r.Value {
		p.note(c)
	}
	for _, c := range r.Pending {
		p.note(c)
	}
	p.learner.Hear(from, r.AcceptedIn, r.Value)
	p.advance()
}

func (p *Peer[C]) note(c C) (isNew bool) {
	if slices.Contains(p.proposed, c) {
		return false
	}
	p.proposed = append(slices.Clip(p.proposed), c)
	p.latest[p.self].Offer(c)
	return true
}

func (p *Peer[C]) advance() {
	own := &p.latest[p.self]
	if own.Promised.LedBy(p.self) {
		if value, ok := own.Proposal(p.latest, p.proposed); ok {
			own.Accept(own.Promised, value)
		}
	}
	p.learner.Hear(p.self, own.AcceptedIn, own.Value)
}
