package scenarios

import (
	"testing"
	"time"

	"example.com/consus/checker"
	"example.com/consus/sim"
)

// goodput runs the overload scenario with so many clients in each data center. It counts the commits of each second
// of the load's second half, and returns them with how long after the load the last transaction ended.
func goodput(t *testing.T, clients int, adjust func(*sim.Scenario)) (rate float64, tail time.Duration, result *sim.Result) {
	system, s, err := Load("overload")
	if err != nil {
		t.Fatal(err)
	}
	s.Workload.Clients = clients
	adjust(&s)
	load, commits := time.Duration(s.Duration), 0
	result, err = sim.Run(t.Context(), system, s, 1, sim.Options{Observe: func(e sim.Event) {
		byClient := e.Kind == sim.TxnEnded && e.Where[2] == 'c'
		if byClient && e.At > load {
			tail = e.At - load
		} else if byClient && e.At > load/2 && e.Note == "committed" {
			commits++
		}
	}})
	if err != nil || result.Verdict != checker.Pass || result.Unknown > 0 {
		t.Fatalf("%d clients: %v, %+v", clients, err, result)
	}
	return float64(commits) / (load / 2).Seconds(), tail, result
}

func TestGoodputHoldsAtTenTimesTheLoadThatSaturates(t *testing.T) {
	for name, c := range map[string]struct {
		clients []int // the last is the overload
		share   float64
		adjust  func(*sim.Scenario)
	}{
		"a million keys": {[]int{50, 100, 1000}, 0.8, func(s *sim.Scenario) { s.Duration *= 2 }},
		"ten keys": {[]int{1, 2, 4, 170}, 0.7, func(s *sim.Scenario) {
			s.Cluster.Servers, s.Workload.Keys, s.Duration = 1, 10, sim.Duration(4*time.Second)
		}},
		"ten keys, and time-outs far longer than the links need": {[]int{1, 2, 4, 170}, 0.7, func(s *sim.Scenario) {
			s.Cluster.Servers, s.Workload.Keys, s.Duration = 1, 10, sim.Duration(4*time.Second)
			s.Network.WAN, s.Tuning[knobTimeouts], s.Tuning[knobCalls] = sim.Duration(200*time.Microsecond), 500, updateCalls
		}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			best := 0.0
			for i, clients := range c.clients {
				rate, tail, result := goodput(t, clients, c.adjust)
				t.Logf("%d clients in each data center: %.0f a second, %d refused; over %v after the load", clients, rate, result.Probes["shed"], tail)
				best = max(best, rate)
				if i == len(c.clients)-1 && (rate < c.share*best || result.Probes["shed"] == 0 || tail > 2*time.Second) {
					t.Errorf("the best is %.0f a second", best)
				}
			}
		})
	}
}
