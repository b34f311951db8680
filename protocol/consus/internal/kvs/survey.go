package kvs

import (
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// Survey asks every voting data center about some keys and ranges. It is done when, for
// each, a quorum of the replicas in a majority of data centers have answered. Every
// commit has locked, and every finished one has written, one of those replicas.
type Survey struct {
	env      *role.Env
	view     *cluster.View
	voters   cluster.Voters
	question *wire.Inspect
	// Who has answered, for each key that is still open, and for the ranges.
	open        map[string][]protocol.Addr
	rangesHeard []protocol.Addr
	rangesOpen  bool
}

// NewSurvey returns a survey under the current configuration.
func NewSurvey(env *role.Env, question *wire.Inspect) *Survey {
	question.Epoch = env.Epoch
	s := &Survey{env: env, view: env.Current, voters: env.Voters, question: question, open: map[string][]protocol.Addr{}, rangesOpen: len(question.Ranges) > 0}
	for _, v := range question.Versions {
		if env.Table(cluster.TableOf(v.Key)) != nil {
			s.open[v.Key] = nil
		}
	}
	return s
}

// Done reports whether enough replicas have answered.
func (s *Survey) Done() bool { return len(s.open) == 0 && !s.rangesOpen }

// outdated reports whether a refresh must start again to get answers that count.
func (s *Survey) outdated() bool {
	return s.question.Epoch < s.env.Closed || s.question.Swept < s.env.Swept
}

// Ask sends, or repeats, the questions that are still open.
func (s *Survey) Ask() {
	for _, dc := range s.voters {
		s.AskIn(dc)
	}
}

// AskIn is Ask for the replicas of one DC.
func (s *Survey) AskIn(dc int) {
	q, open := s.question, s.question.Versions
	if len(s.open) < len(open) {
		open = slices.DeleteFunc(slices.Clone(open), func(v *wire.Record) bool { _, open := s.open[v.Key]; return !open })
	}
	cluster.Route(s.view, dc, open, func(replica protocol.Addr, versions []*wire.Record) {
		s.env.Out.Send(replica, &wire.Inspect{Id: q.Id, Epoch: q.Epoch, Swept: q.Swept, Mark: q.Mark, Refresh: q.Refresh, Versions: versions})
	})
	for _, replica := range s.view.Covering(dc, q.Ranges...) {
		if s.rangesOpen && !slices.Contains(s.rangesHeard, replica) {
			s.env.Out.Send(replica, &wire.Inspect{Id: q.Id, Epoch: q.Epoch, Swept: q.Swept, Mark: q.Mark, Ranges: q.Ranges})
		}
	}
}

// Hear counts an answer, and reports whether it was news about a key. What to do about newer records is up to the caller.
func (s *Survey) Hear(from protocol.Addr, m *wire.Inspected) (news bool) {
	if m.Asked != s.question.Epoch {
		return false
	}
	for _, key := range slices.Concat(m.Unchanged, keysOf(m.Newer)) {
		if heard, open := s.open[key]; open && !slices.Contains(heard, from) {
			s.open[key], news = cluster.With(heard, from), true
			if s.voters.Enough(cluster.Majority, func(dc int) bool { return s.view.Replicas(dc, key).MetBy(s.open[key]) }) {
				delete(s.open, key)
			}
		}
	}
	if m.Ranges && s.rangesOpen {
		s.rangesHeard = cluster.With(s.rangesHeard, from)
		s.rangesOpen = !s.voters.Enough(cluster.Majority, func(dc int) bool { return s.view.Covered(dc, s.rangesHeard, s.question.Ranges...) })
	}
	return news
}
