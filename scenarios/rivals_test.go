package scenarios

import (
	"testing"

	"example.com/consus/sim"
)

func TestRivalsAreCorrectUnderLossAndDelay(t *testing.T) {
	for _, spanner := range []bool{true, false} {
		system := rivalSystem(spanner)
		summary, err := sim.Fuzz(t.Context(), system, sim.Scenario{Swarm: true}, sim.Campaign{Seed: 1, Runs: 300})
		if err != nil || len(summary.Findings) > 0 || summary.Faults["loss"] == 0 || summary.Faults["delay"] == 0 {
			t.Errorf("%s: %v, %+v", system.Name, err, summary)
		}
	}
}

// With D = 50 ms, each takes the round trips that its paper says.
func TestRivalsTakeTheirPublishedRoundTrips(t *testing.T) {
	for _, c := range []struct {
		spanner  bool
		servers  int
		workload string
		near     float64 // at the leaders
		far      float64
	}{
		{true, 1, "rmw", 100, 300}, {true, 12, "rmw", 200, 400}, {true, 3, "read-only", 0, 100}, {false, 3, "rmw", 200, 200},
	} {
		s := sim.Defaults()
		if s.Cluster.Servers, s.Workload.Kind = c.servers, c.workload; c.spanner {
			s.Tuning = map[string]int{knobLeaders: 1}
		}
		s.Duration, s.Workload.Think = s.Duration/2, s.Network.WAN/5
		got := run(t, rivalSystem(c.spanner), s, 1).Datacenters
		if near, far := got["a"].Txn.P50-c.near, got["c"].Txn.P50-c.far; min(near, far) < 0 || max(near, far) > 4 {
			t.Errorf("%+v: got %+v", c, got)
		}
	}
}
