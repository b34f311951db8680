package multi

import (
	"testing"

	"pgregory.net/rapid"
)

func majorityOfThree(members []uint32) bool { return len(members) >= 2 }

func TestEachSlotHasOneValue(t *testing.T) {
	type report struct {
		from  uint32
		slot  int
		state State[int]
	}
	rapid.Check(t, func(t *rapid.T) {
		var members [3]*Member[int]
		var slots [3]int
		for i := range members {
			members[i] = New(uint32(i), State[int]{}, majorityOfThree)
		}
		var sent []report
		var log []int
		values := 0
		hear := func(i int, r report) {
			if r.slot == slots[i] {
				members[i].Hear(r.from, r.state)
			}
		}
		tell := func(i int) report {
			if value, ok := members[i].Chosen(); ok && slots[i] == len(log) {
				log = append(log, value)
			} else if ok && log[slots[i]] != value {
				t.Fatalf("slot %d chose both %d and %d", slots[i], log[slots[i]], value)
			}
			sent = append(sent, report{uint32(i), slots[i], members[i].State()})
			return sent[len(sent)-1]
		}
		exchange := func(i, j int) {
			hear(j, tell(i))
			hear(i, tell(j))
		}
		for range 200 {
			i, j := rapid.IntRange(0, 2).Draw(t, "member"), rapid.IntRange(0, 2).Draw(t, "peer")
			switch m := members[i]; rapid.IntRange(0, 6).Draw(t, "action") {
			case 0:
				m.Lead()
				exchange(i, j)
			case 1, 2:
				values++
				m.Propose(values)
			case 3, 4:
				exchange(i, j)
			case 5:
				if len(sent) > 0 {
					hear(i, rapid.SampledFrom(sent).Draw(t, "late"))
				}
			case 6:
				if slots[i] < len(log) && j > 0 {
					slots[i] = len(log)
					m.Advance(true)
				} else {
					members[i] = New(uint32(i), m.State(), majorityOfThree)
				}
			}
			tell(i)
		}
	})
}

func TestLeaderRunsPhaseOneOnceUntilTheAcceptorsChange(t *testing.T) {
	leader, other := New(0, State[int]{}, majorityOfThree), New(1, State[int]{}, majorityOfThree)
	roundTrip := func() {
		other.Hear(0, leader.State())
		leader.Hear(1, other.State())
	}
	leader.Lead()
	roundTrip()
	for value := 1; value <= 3; value++ {
		leader.Propose(value)
		roundTrip()
		if chosen, _ := leader.Chosen(); chosen != value {
			t.Fatalf("chose %d, want %d", chosen, value)
		}
		leader.Advance(value < 3)
		other.Advance(value < 3)
	}
	if leader.Free() {
		t.Error("the promises of old acceptors still count")
	}
}
