package main

import (
	"os"
	"slices"
	"strings"
	"testing"

	"example.com/consus/scenarios/examples/raft/kv"
	"example.com/consus/sim"
)

func TestSwarmFindsTheStaleReadUnlessTheLibraryIsFixed(t *testing.T) {
	summary, err := sim.Fuzz(t.Context(), system, sim.Scenario{Swarm: true}, sim.Campaign{Seed: 1, Runs: 2000, FailFast: true})
	if err != nil {
		t.Fatal(err)
	}
	stale := len(summary.Findings) > 0 && !slices.ContainsFunc(summary.Findings, func(f sim.Finding) bool {
		return f.Cause != "stale-read" && f.Cause != "no-serial-order"
	})
	if kv.Fixed && len(summary.Findings) > 0 || !kv.Fixed && !stale {
		t.Errorf("%d runs found %+v", summary.Runs, summary.Findings)
	}
}

// The tutorial tells this story.
func TestShrunkStoryIsAStaleReadUnlessTheLibraryIsFixed(t *testing.T) {
	const path = "stale-read.replay"
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	_, replay, err := sim.ParseReplay(path, data, system)
	if err != nil {
		t.Fatal(err)
	}
	result, err := replay.Run(t.Context(), system, sim.Options{})
	if err != nil {
		t.Fatal(err)
	}
	if want := map[bool]string{true: "pass: ", false: "fail (stale-read): "}[kv.Fixed]; !strings.HasPrefix(result.Sentence(), want) {
		t.Error(result.Sentence())
	}
}
