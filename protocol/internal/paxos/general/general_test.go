package general

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"example.com/consus/protocol/internal/paxos"
)

// letter is a command. Lower-case ones are votes, and digits commute among
// themselves without being votes. All other pairs conflict.
type letter byte

func (l letter) IsVote() bool { return l >= 'a' }
func (l letter) Conflicts(o letter) bool {
	return l != o && (!l.IsVote() || !o.IsVote()) && (l > '9' || o > '9')
}

var letters = rapid.SampledFrom([]letter("abc12XY"))

func histories() *rapid.Generator[History[letter]] {
	return rapid.Map(rapid.SliceOfDistinct(letters, rapid.ID), func(l []letter) History[letter] { return l })
}

func TestHistoriesFormALattice(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		a, b, c := histories().Draw(t, "a"), histories().Draw(t, "b"), histories().Draw(t, "c")
		a, b = c.Merge(a), c.Merge(b)
		prefix := a.CommonPrefix(b)
		if !a.Extends(prefix) || !b.Extends(prefix) || !prefix.Extends(c) {
			t.Fatalf("%s is not the greatest common prefix", prefix)
		}
		if a.Compatible(b) != b.Compatible(a) || a.Compatible(b) != (a.Merge(b).Extends(b) && b.Merge(a).Extends(a)) {
			t.Fatal("compatibility is not the having of a common extension")
		}
	})
}

func TestVotesAreLearnedWithOneOfThreeDown(t *testing.T) {
	a, b := NewPeer(0, 3, Acceptor[letter]{}), NewPeer(1, 3, Acceptor[letter]{})
	a.Propose('a')
	a.Propose('X')
	b.Receive(0, a.Report())
	if got := string(b.Learned()); got != "a" {
		t.Errorf("learned %q; the vote needs a majority and the rest needs everyone", got)
	}
}

func TestAPromiseDoesNotMakeAFastValueClassic(t *testing.T) {
	early, late := paxos.First.Next(0), paxos.First.Next(0).Next(1)
	froze := Acceptor[letter]{Value: History[letter]("ab")}
	froze.Prepare(late)
	classic := Acceptor[letter]{Promised: late, AcceptedIn: early, Value: History[letter]("X")}
	if got := string(Recover([]Acceptor[letter]{froze, classic})); got != "X" {
		t.Errorf("recovered %q, not the value of the highest ballot", got)
	}
}

func TestClassicAcceptancesAreNotLeadingVotes(t *testing.T) {
	l := NewLearner[letter](3)
	l.Hear(0, paxos.First, History[letter]("a"))
	l.Hear(1, paxos.First.Next(1), History[letter]("a"))
	if len(l.Learned()) > 0 || l.Decided(func(votes History[letter]) bool { return len(votes) > 0 }) {
		t.Error("one fast and one classic acceptance passed for a majority")
	}
}

// Any report may arrive at any time, any number of times, and anyone may restart.
func TestLearnersAgreeAndAMajorityLearnsEverything(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n := rapid.IntRange(1, 5).Draw(t, "n")
		peers, sent := make([]Peer[letter], n), make([][]Report[letter], n)
		for i := range peers {
			peers[i], sent[i] = NewPeer(i, n, Acceptor[letter]{}), []Report[letter]{{}}
		}
		who := rapid.IntRange(0, n-1)
		var chosen History[letter]
		did := func(i int) {
			sent[i] = append(sent[i], peers[i].Report())
			if !chosen.Compatible(peers[i].Learned()) {
				t.Fatalf("learned %s after %s", peers[i].Learned(), chosen)
			}
			chosen = chosen.Merge(peers[i].Learned())
		}
		deliver := func(t *rapid.T) {
			from := who.Draw(t, "from")
			for _, to := range rapid.SliceOfN(who, 1, 3).Draw(t, "to") {
				if from != to {
					peers[to].Receive(from, sent[from][max(0, len(sent[from])-1-rapid.IntRange(0, 3).Draw(t, "lag"))])
					did(to)
				}
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"propose": func(t *rapid.T) { i := who.Draw(t, "who"); peers[i].Propose(letters.Draw(t, "command")); did(i) },
			"lead":    func(t *rapid.T) { i := who.Draw(t, "who"); peers[i].Lead(); did(i) },
			"restart": func(t *rapid.T) { i := who.Draw(t, "who"); peers[i] = NewPeer(i, n, peers[i].Acceptor()); did(i) },
			"deliver": deliver, "deliver more": deliver, "deliver yet more": deliver,
		})

		last, survivors := n-1, n-paxos.Majority(n)
		for range 5 {
			peers[last].Lead()
			for from := survivors; from < n; from++ {
				for to := survivors; to < n; to++ {
					if from != to {
						peers[to].Receive(from, peers[from].Report())
						did(to)
					}
				}
			}
		}
		if p := &peers[last]; p.Waiting() || !p.Learned().Extends(chosen) || slices.ContainsFunc(p.Proposed(), func(c letter) bool { return !slices.Contains(chosen, c) }) {
			t.Fatalf("the leader learned %s of %s, and %s was chosen", p.Learned(), p.Proposed(), chosen)
		}
	})
}
