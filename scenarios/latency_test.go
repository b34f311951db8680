package scenarios

import (
	"fmt"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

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

// commitTimes follows each commit from its call to its answer at one gateway. The clients of a dead gateway get none.
type commitTimes struct {
	// From this time on, a commit is timed from when it leaves its gateway. Clients have by then begun
	// to move to other gateways, and one that had none before makes them wait for its window to grow.
	moving   time.Duration
	asked    map[string]time.Duration // by client
	sealed   map[string]time.Duration // by transaction
	slowest  time.Duration
	answered int
}

func (c *commitTimes) observe(ev sim.Event) {
	switch m := ev.Message.(type) {
	case nil:
	case *consusv1.Call:
		if delete(c.asked, ev.From); m.GetCommit() != nil {
			c.asked[ev.From] = ev.SentAt
		}
	case *consusv1.Answer:
		began := c.asked[ev.Where]
		if m.GetEnded().GetVersion() == 0 || began < 700*time.Millisecond { // every window starts small
			return
		}
		if began >= c.moving {
			began = max(began, c.sealed[ev.Txn])
		}
		c.slowest, c.answered = max(c.slowest, ev.At-began), c.answered+1
	default:
		if proto.MessageName(m).Name() == "Append" && c.sealed[ev.Txn] == 0 {
			c.sealed[ev.Txn] = ev.SentAt
		}
	}
}

func TestDeathInMidLoadCostsOneHedge(t *testing.T) {
	for _, datacenters := range []int{3, 5} {
		t.Run(fmt.Sprint(datacenters, " data centers"), func(t *testing.T) {
			t.Parallel()
			victims := [][]string{{"a-1"}, {"a-2"}, {"b-3"}, {"a-1", "b-2", "c-3"}, {"a-2", "b-2", "c-2"}}
			var slowest time.Duration
			for i := range 3 * len(victims) {
				s, death := sim.Defaults(), time.Duration(800+7*i)*time.Millisecond
				s.Cluster.Datacenters = []string{"a", "b", "c", "d", "e"}[:datacenters]
				s.Duration, s.Workload.Clients, s.Workload.Keys = sim.Duration(2*time.Second), 6, 1_000_000_000
				s.Workload.Think, s.Tuning = sim.Duration(20*time.Millisecond), map[string]int{knobBatching: 1}
				for _, victim := range victims[i%len(victims)] {
					s.Faults = append(s.Faults, sim.Fault{Kind: "crash", Target: victim, At: sim.Duration(death)})
				}
				times := &commitTimes{moving: death + 200*time.Millisecond, asked: map[string]time.Duration{}, sealed: map[string]time.Duration{}}
				result, err := sim.Run(t.Context(), consusSystem(), s, uint64(1+i), sim.Options{Observe: times.observe})
				if err != nil || result.Verdict != checker.Pass || result.Probes["hedge"] == 0 || times.answered < 100 {
					t.Fatalf("%v: %v, %d commits timed, %d hedges: %s", s.Faults, err, times.answered, result.Probes["hedge"], result.Sentence())
				}
				slowest = max(slowest, times.slowest)
			}
			if t.Logf("the slowest commit took %v", slowest); slowest > 130*time.Millisecond {
				t.Fail()
			}
		})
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
