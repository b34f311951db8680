package scenarios

import (
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"example.com/consus/checker"
	"example.com/consus/sim"
)

// Each file is a failure that fuzzing once found, shrunk. It must pass now.
func TestRegressions(t *testing.T) {
	paths, err := filepath.Glob("regressions/*.replay")
	if err != nil || len(paths) == 0 {
		t.Fatalf("no replays: %v", err)
	}
	for _, path := range paths {
		data, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		system, replay, err := sim.ParseReplay(path, data, Systems()...)
		if err != nil {
			t.Fatal(err)
		}
		if result, err := replay.Run(t.Context(), system, sim.Options{}); err != nil {
			t.Error(err)
		} else if result.Verdict != checker.Pass {
			t.Errorf("%s: %s", path, result.Sentence())
		}
	}
}

func TestSwarm(t *testing.T) {
	for _, name := range []string{"swarm", "example"} {
		system, s, err := Load(name)
		if err != nil {
			t.Fatal(err)
		}
		summary, err := sim.Fuzz(t.Context(), system, s, sim.Campaign{Seed: 1, Runs: 600})
		if err != nil {
			t.Fatal(err)
		}
		if summary.Runs != 600 || len(summary.Findings) > 0 {
			t.Errorf("%s: %d runs found %+v", name, summary.Runs, summary.Findings)
		}
		for fault, count := range summary.Faults {
			if count == 0 && name == "swarm" {
				t.Errorf("no %s fault ever struck", fault)
			}
		}
	}
}

func TestSwarmPicksOnlyValidScenarios(t *testing.T) {
	system, s, err := Load("swarm")
	for seed := uint64(0); err == nil && seed < 20_000; seed++ {
		_, err = s.Pick(system, rand.New(rand.NewPCG(seed, 0)).IntN)
	}
	if err != nil {
		t.Fatal(err)
	}
}

func BenchmarkSwarm(b *testing.B) {
	system, s, err := Load("swarm")
	events := 0
	for seed := uint64(1); err == nil && b.Loop(); seed++ {
		var result *sim.Result
		if result, err = sim.Run(b.Context(), system, s, seed, sim.Options{}); err == nil {
			events += result.Events
		}
	}
	if err != nil {
		b.Fatal(err)
	}
	b.ReportMetric(float64(events)/b.Elapsed().Seconds(), "events/s")
}
