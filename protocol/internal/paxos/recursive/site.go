package recursive

import "example.com/consus/protocol/internal/paxos/general"

// site is one member's copy of its site's participant in the inner instance.
// Inputs that do not conflict leave it in the same state in either order.
type site[C Command[C]] struct {
	self     int
	latest   []general.Acceptor[C] // the highest promise heard from each site, and this site's own state
	proposed general.History[C]
	learner  general.Learner[C]
}

func newSite[C Command[C]](self, sites int) site[C] {
	return site[C]{self: self, latest: make([]general.Acceptor[C], sites), learner: general.NewLearner[C](sites)}
}

func (s *site[C]) acceptor() general.Acceptor[C] { return s.latest[s.self] }

func (s *site[C]) apply(in Input[C]) {
	own := &s.latest[s.self]
	switch in.Phase {
	case Proposal:
		s.proposed = s.proposed.With(in.command())
		own.Offer(in.command())
	case Phase1A:
		own.Prepare(in.Ballot)
	case Phase1B:
		if in.Ballot > s.latest[in.From].Promised {
			s.latest[in.From] = general.Acceptor[C]{Promised: in.Ballot, AcceptedIn: in.AcceptedIn, Value: Unpack[C](in.Value)}
		}
	case Phase2A:
		own.Accept(in.Ballot, Unpack[C](in.Value))
	case Phase2B:
		s.learner.Hear(int(in.From), in.Ballot, Unpack[C](in.Value))
	}
	s.learner.Hear(s.self, own.AcceptedIn, own.Value)
}
