package recursive

import "example.com/consus/protocol/internal/paxos/general"

// dc is one member's copy of its DC's participant in the inner instance.
// Inputs that do not conflict leave it in the same state in either order.
type dc[C Command[C]] struct {
	self     int
	latest   []general.Acceptor[C] // the highest promise heard from each DC, and this DC's own state
	proposed general.History[C]
	learner  general.Learner[C]
}

func newDatacenter[C Command[C]](self, dcs int) dc[C] {
	return dc[C]{self: self, latest: make([]general.Acceptor[C], dcs), learner: general.NewLearner[C](dcs)}
}

func (s *dc[C]) acceptor() general.Acceptor[C] { return s.latest[s.self] }

func (s *dc[C]) apply(in Input[C]) {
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
