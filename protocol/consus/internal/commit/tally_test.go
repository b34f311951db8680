package commit

import (
	"slices"
	"strings"
	"testing"

	"example.com/consus/protocol/consus/internal/wire"
	"example.com/consus/protocol/internal/paxos"
	"example.com/consus/protocol/internal/paxos/general"
)

const undecided, committed, aborted = wire.Outcome_UNDECIDED, wire.Outcome_COMMITTED, wire.Outcome_ABORTED

// h reads a history such as "c1 r1 a3", whose DCs count from 1.
func h(text string) (commands history) {
	for word := range strings.FieldsSeq(text) {
		commands = append(commands, Command(strings.IndexByte("car", word[0])<<3).by(int(word[1]-'1')))
	}
	return commands
}

func learn(values ...history) wire.Outcome {
	l := general.NewLearner[Command](len(values))
	for i, value := range values {
		l.Hear(i, paxos.First, value)
	}
	o, _ := outcome(&l, len(values))
	return o
}

func recovered(values ...history) history {
	var promises []general.Acceptor[Command]
	for _, value := range values {
		promises = append(promises, general.Acceptor[Command]{Promised: paxos.First.Next(0), Value: value})
	}
	return general.Recover(promises)
}

func TestFirstDecisionStands(t *testing.T) {
	for _, c := range []struct {
		dcs  int
		text string
		want wire.Outcome
	}{
		{3, "c1 c2 r1 r2", committed},
		{3, "c1 r1 c2 a3", aborted},
		{3, "r2 c1 c2", undecided},
		{3, "r2 c1 c2 c3", committed},
		{3, "c1 a2", undecided},
		{2, "c1 a2", aborted},
		{4, "c1 c2 a3", undecided},
		{4, "c1 c2 a3 a4", aborted},
		{1, "c1", committed},
	} {
		if got := tally(h(c.text), c.dcs); got != c.want {
			t.Errorf("%s of %d: got %v, want %v", c.text, c.dcs, got, c.want)
		}
	}
}

// A and B promise while C is out of reach. The paper learns from any majority, so
// C may have made either outcome known, and recovery cannot tell which.
func TestMajorityDoesNotChooseARetraction(t *testing.T) {
	a, b := h("c1 c2"), h("r1 a3")
	if tally(b, 3) != aborted || learn(a, b, b) != undecided {
		t.Error("two acceptors of three were enough to learn a retraction")
	}
	if learn(a, b, a) != committed || tally(recovered(a, b).Merge(b), 3) != committed {
		t.Error("recovery lost a commit that may have been learned")
	}
}

func TestOriginLearnsFromOneRoundTrip(t *testing.T) {
	if got := learn(h("c1 c2"), h("c1 c2"), nil); got != committed {
		t.Errorf("one other of three: %v", got)
	}
	if got := learn(h("c1 c2 c3 c4"), h("c1 c2"), h("c1 c3"), h("c1 c4"), nil); got != committed {
		t.Errorf("three others of five: %v", got)
	}
	if got := learn(h("c1 c2 c3"), h("c1 c2"), h("c1 c3"), nil, nil); got != undecided {
		t.Errorf("two others of five: %v, though dcs 2, 4 and 5 could recover without vote 3", got)
	}
}

// values returns every fast-ballot value over the commands, up to the order of
// neighbouring votes, which makes no difference.
func values(prefix, commands history) []history {
	all := []history{prefix}
	for _, c := range commands {
		last := len(prefix) - 1
		if !slices.Contains(prefix, c) && (last < 0 || prefix[last].Conflicts(c) || prefix[last] < c) {
			all = append(all, values(prefix.With(c), commands)...)
		}
	}
	return all
}

// For every state of three acceptors: whatever a learner can tell, recovery from
// each majority keeps. A learner that has heard less sees another such state, one
// whose values are prefixes, and the test of growth below covers that.
func TestLearningAndRecoveryExhaustively(t *testing.T) {
	states, decided := 0, 0
	for _, commands := range []string{
		"c1 c2 c3 r1 r2", "c1 c2 a3 r1 r2", "c1 a2 a3 r1", // a retraction is of a vote to commit, and DCs are alike
	} {
		all := values(nil, h(commands))
		for i, a := range all {
			for j, b := range all[:i+1] {
				ab := recovered(a, b)
				for _, c := range all[:j+1] {
					l := general.NewLearner[Command](3)
					l.Hear(0, paxos.First, a)
					l.Hear(1, paxos.First, b)
					l.Hear(2, paxos.First, c)
					told, _ := outcome(&l, 3)
					if states++; told == undecided && len(l.Learned()) == 0 {
						continue
					} else if told != undecided {
						decided++
					}
					for _, r := range []history{ab, recovered(a, c), recovered(b, c)} {
						if !r.Extends(l.Learned()) || told != undecided && tally(r, 3) != told {
							t.Fatalf("acceptors %v, %v, %v: learned %v (%v), recovered %v", a, b, c, l.Learned(), told, r)
						}
					}
				}
			}
		}
	}
	t.Logf("%d states, %d of them decided", states, decided)
	if decided == 0 {
		t.Error("no state was decided")
	}
}

func TestGrowthNeverChangesWhatRecoveryDecided(t *testing.T) {
	all := values(nil, h("c1 c2 a3 r1 r2"))
	for _, a := range all {
		for _, b := range all {
			for end := range len(a) {
				votes := a[:end].LeadingVotes().Merge(b.LeadingVotes())
				if before := tally(votes, 3); before != undecided && tally(recovered(a, b), 3) != before {
					t.Fatalf("%v and %v decided %v, but not once the first grew to %v", a[:end], b, before, a)
				}
			}
		}
	}
}
