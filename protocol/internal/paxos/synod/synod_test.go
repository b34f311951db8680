package synod

import (
	"testing"

	"pgregory.net/rapid"

	"example.com/consus/protocol/internal/paxos"
)

func TestImplicitBallotChoosesInOneMessage(t *testing.T) {
	owner, other := New(0, 0, 3, State{}), New(1, 0, 3, State{})
	owner.Propose(1)
	other.Receive(0, owner.State())
	if owner.Chosen() != None || other.Chosen() != 1 {
		t.Errorf("the owner knows %d and the other %d", owner.Chosen(), other.Chosen())
	}
}

func TestRestartedOwnerNeverProposesASecondValue(t *testing.T) {
	owner := New(0, 0, 3, State{})
	owner.Propose(1)
	restarted := New(0, 0, 3, owner.State())
	restarted.Propose(2)
	if got := restarted.State(); got != (State{Value: 1}) {
		t.Errorf("got %+v", got)
	}
}

// Any report may arrive at any time, any number of times, and anyone may restart.
func TestOneValueIsChosenAndAMajorityCanAlwaysChoose(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n := rapid.IntRange(1, 5).Draw(t, "n")
		peers, sent := make([]Instance, n), make([][]State, n)
		for i := range peers {
			peers[i], sent[i] = New(i, 0, n, State{}), []State{{}}
		}
		who, value := rapid.IntRange(0, n-1), rapid.SampledFrom([]Value{1, 2})
		chosen := None
		check := func(t *rapid.T) {
			for i := range peers {
				if state := peers[i].State(); state != sent[i][len(sent[i])-1] {
					sent[i] = append(sent[i], state)
				}
				if v := peers[i].Chosen(); v != None && chosen != None && v != chosen {
					t.Fatalf("both %d and %d are chosen", chosen, v)
				} else if v != None {
					chosen = v
				}
			}
		}
		deliver := func(t *rapid.T) {
			if from, to := who.Draw(t, "from"), who.Draw(t, "to"); from != to {
				peers[to].Receive(from, sent[from][max(0, len(sent[from])-1-rapid.IntRange(0, 3).Draw(t, "lag"))])
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"":        check,
			"propose": func(t *rapid.T) { peers[0].Propose(value.Draw(t, "value")) },
			"lead":    func(t *rapid.T) { peers[who.Draw(t, "leader")].Lead(value.Draw(t, "value")) },
			"restart": func(t *rapid.T) { i := who.Draw(t, "who"); peers[i] = New(i, 0, n, peers[i].State()) },
			"deliver": deliver, "deliver more": deliver, "deliver yet more": deliver,
		})

		survivors := n - paxos.Majority(n)
		for range 4 {
			peers[n-1].Lead(2)
			for from := survivors; from < n; from++ {
				for to := survivors; to < n; to++ {
					if from != to {
						peers[to].Receive(from, peers[from].State())
					}
				}
			}
			check(t)
		}
		if peers[n-1].Chosen() == None {
			t.Fatal("a majority with one leader chose nothing")
		}
	})
}
