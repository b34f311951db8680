// Package simtest fuzzes a protocol from go test.
package simtest

import (
	"bytes"
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"example.com/consus/checker"
	"example.com/consus/sim"
)

// Check repeats each testdata/*.replay of the system, and then runs it under
// swarms that rapid generates: 100 of them, or -rapid.checks. Fields that are set
// in pinned stay as they are.
//
// A failure is shrunk, first by rapid and then by sim.Shrink, and written to the
// folder failures as a replay and a report. Move the replay to testdata to keep it.
func Check(t *testing.T, system sim.System, pinned sim.Scenario) {
	t.Helper()
	checkReplays(t, system)

	var failed *sim.Result // the last run of a failing check is its smallest
	defer func() {
		if failed != nil {
			explain(t, system, failed)
		}
	}()
	pinned.Swarm = true
	rapid.Check(t, func(rt *rapid.T) {
		seed := rapid.Uint64().Draw(rt, "seed")
		scenario := rapid.Custom(func(rt *rapid.T) sim.Scenario {
			s, err := pinned.Pick(system, func(n int) int { return rapid.IntRange(0, n-1).Draw(rt, "choice") })
			if err != nil {
				t.Fatal(err)
			}
			return s
		}).Draw(rt, "scenario")
		result, err := sim.Run(t.Context(), system, scenario, seed, sim.Options{Twice: seed%8 == 0})
		if err != nil {
			t.Fatal(err)
		}
		if result.Failure != nil {
			failed = result
		}
		if result.Verdict != checker.Pass {
			rt.Fatal(result.Sentence())
		}
	})
}

func checkReplays(t *testing.T, system sim.System) {
	paths, _ := filepath.Glob("testdata/*.replay") // the pattern is well formed
	for _, path := range paths {
		data, err := os.ReadFile(path)
		must(t, err)
		_, replay, err := sim.ParseReplay(path, data, system)
		if replay.Scenario.System != "" && replay.Scenario.System != system.Name {
			continue
		}
		must(t, err)
		result, err := replay.Run(t.Context(), system, sim.Options{})
		must(t, err)
		if result.Verdict != checker.Pass {
			t.Fatalf("%s: %s", path, result.Sentence())
		}
	}
}

func explain(t *testing.T, system sim.System, failed *sim.Result) {
	ctx := context.Background()
	replay, err := sim.Shrink(ctx, system, failed.Replay(), func(sim.Replay) {})
	must(t, err)
	result, err := replay.Run(ctx, system, sim.Options{})
	must(t, err)
	var page bytes.Buffer
	must(t, sim.Report(ctx, &page, system, result))

	path := filepath.Join("failures", strings.ReplaceAll(t.Name(), "/", "-"))
	must(t, replay.Save(path+".replay"))
	must(t, os.WriteFile(path+".html", page.Bytes(), 0o644))
	t.Logf("shrunk to %d transactions and %d faults: %s\nwrote %s.replay and %[4]s.html", len(replay.Scenario.Txns), len(replay.Scenario.Faults), result.Sentence(), path)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
