package scenarios

import (
	"fmt"
	"testing"
	"time"

	"example.com/consus/checker"
	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/sim"
)

func run(t *testing.T, system sim.System, s sim.Scenario, seed uint64) *sim.Result {
	t.Helper()
	result, err := sim.Run(t.Context(), system, s, seed, sim.Options{})
	if err != nil {
		t.Fatal(err)
	}
	if result.Verdict != checker.Pass {
		t.Fatalf("seed %d: %s", seed, result.Sentence())
	}
	return result
}

func TestCommitLatency(t *testing.T) {
	for _, c := range []struct {
		name        string
		datacenters int
		workload    string
		down        []string
		delays      float64
		p99         bool
	}{
		{"3 up", 3, "rmw", nil, 2, false},
		{"3, one down", 3, "rmw", []string{"c"}, 2, false},
		{"5 up", 5, "rmw", nil, 2, false},
		{"5, one down", 5, "rmw", []string{"e"}, 2, false},
		{"5, two down", 5, "rmw", []string{"d", "e"}, 3, false},
		{"read-only", 3, "read-only", nil, 2, false},
		{"5, read-only", 5, "read-only", nil, 2, false},
		{"a server down in each", 3, "rmw", []string{"a-1", "b-2", "c-3"}, 2, true},
		{"5, a server down in each", 5, "rmw", []string{"a-1", "b-2", "c-3", "d-1", "e-1"}, 2, true},
	} {
		for _, d := range []float64{20, 50} {
			t.Run(fmt.Sprintf("%s, D=%vms", c.name, d), func(t *testing.T) {
				t.Parallel()
				s := sim.Defaults()
				s.Cluster.Datacenters = []string{"a", "b", "c", "d", "e"}[:c.datacenters]
				s.Network.WAN = sim.Duration(d) * sim.Duration(time.Millisecond)
				s.Duration, s.Workload.Kind, s.Workload.Keys = 120*s.Network.WAN, c.workload, 1_000_000_000
				for _, target := range c.down {
					s.Faults = append(s.Faults, sim.Fault{Kind: "crash", Target: target})
				}
				result, live := run(t, consusSystem(), s, 1), s.Cluster.Datacenters
				if !c.p99 {
					live = live[:len(live)-len(c.down)]
				}
				var worst sim.Percentiles
				for _, name := range live {
					dc := result.Datacenters[name]
					if dc.Committed < 50 || dc.Commit.P50 > c.delays*d+10 || c.p99 && dc.Commit.P99 > c.delays*d+15 {
						t.Errorf("%s: %+v", name, dc)
					}
					worst = sim.Percentiles{P50: max(worst.P50, dc.Commit.P50), P99: max(worst.P99, dc.Commit.P99)}
				}
				t.Logf("slowest data center: %+v", worst)
			})
		}
	}
}

func TestDeathInMidLoadCostsOneHedge(t *testing.T) {
	for _, datacenters := range []int{3, 5} {
		var slowest time.Duration
		for i, victims := range [][]string{{"a-1"}, {"a-2"}, {"b-3"}, {"a-1", "b-2", "c-3"}, {"a-2", "b-2", "c-2"}} {
			s := sim.Defaults()
			s.Cluster.Datacenters = []string{"a", "b", "c", "d", "e"}[:datacenters]
			s.Duration, s.Workload.Clients, s.Workload.Keys = sim.Duration(1300*time.Millisecond), 6, 1_000_000_000
			s.Workload.Think, s.Tuning = sim.Duration(20*time.Millisecond), map[string]int{knobBatching: 1}
			for _, victim := range victims {
				s.Faults = append(s.Faults, sim.Fault{Kind: "crash", Target: victim, At: sim.Duration(time.Duration(800+13*i) * time.Millisecond)})
			}
			// A commit runs from its call to its answer at one gateway. The clients of a dead one get none,
			// and the load ends before they move to another, where they would wait for its window to grow.
			asked, timed := map[string]time.Duration{}, 0
			result, err := sim.Run(t.Context(), consusSystem(), s, 1, sim.Options{Observe: func(ev sim.Event) {
				if call, ok := ev.Message.(*consusv1.Call); ok && ev.Kind == sim.Delivered {
					if delete(asked, ev.From); call.GetCommit() != nil && ev.At > 700*time.Millisecond {
						asked[ev.From] = ev.SentAt
					}
				} else if answer, ok := ev.Message.(*consusv1.Answer); ok && answer.GetEnded().GetVersion() != 0 && asked[ev.Where] != 0 {
					slowest, timed = max(slowest, ev.At-asked[ev.Where]), timed+1
				}
			}})
			if err != nil || result.Verdict != checker.Pass || result.Probes["hedge"] == 0 || timed < 50 {
				t.Fatalf("%v: %v, %d commits timed, %d hedges: %s", victims, err, timed, result.Probes["hedge"], result.Sentence())
			}
		}
		if t.Logf("%d data centers: the slowest commit took %v", datacenters, slowest); slowest > 130*time.Millisecond {
			t.Fail()
		}
	}
}

// Wound-wait alone would give every commit to one data center: the loser's retry
// always arrives one version late.
func TestHotKeyStarvesNobody(t *testing.T) {
	for _, datacenters := range [][]string{{"a", "b"}, {"a", "b", "c"}} {
		s := sim.Defaults()
		s.Cluster.Datacenters, s.Workload.Keys, s.Workload.Clients, s.Duration = datacenters, 1, 1, sim.Duration(20*time.Second)
		result := run(t, consusSystem(), s, 1)
		t.Logf("%d commits in 20 s: %+v", result.Committed, result.Datacenters)
		for name, dc := range result.Datacenters {
			if dc.Committed < 20 || len(datacenters) == 3 && result.Committed < 6*20 {
				t.Errorf("%s got %d of %d commits", name, dc.Committed, result.Committed)
			}
		}
	}
}
