// Package search looks for failing runs, and makes those that it finds small.
package search

import (
	"cmp"
	"context"
	"maps"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"example.com/consus/checker"
	"example.com/consus/sim/internal/run"
	"example.com/consus/sim/internal/scenario"
)

// One seed in twiceEvery runs twice, to check that the seed alone decides it.
const twiceEvery = 32

// Campaign says which seeds to run.
type Campaign struct {
	// Seed is the first. The campaign covers Runs seeds or, if that is zero, goes
	// on For a time.
	Seed, Runs uint64
	For        time.Duration
	// Of Shards campaigns with the same seeds, this takes the turn Shard, modulo
	// Shards. Zero Shards means one.
	Shard, Shards uint64
	// FailFast starts no run after the first failure.
	FailFast bool
	// Each, if set, sees each result and the summary so far, one call at a time.
	// Its error ends the campaign.
	Each func(*run.Result, *Summary) error
}

// Summary is what came of a campaign.
type Summary struct {
	Runs      int            `json:"runs"`
	Failed    int            `json:"failed"`
	Undecided int            `json:"undecided"`
	Committed int            `json:"committed"`
	Events    int            `json:"events"`
	RanTwice  int            `json:"ran_twice"`
	Faults    map[string]int `json:"faults"`
	Probes    map[string]int `json:"probes"`
	// Unreached lists the probes that no run reached.
	Unreached []string `json:"unreached"`
	// Interrupted means that the context ended before the campaign did.
	Interrupted bool `json:"interrupted"`
	// Findings groups the failed and the undecided runs by cause.
	Findings []Finding `json:"findings"`
}

// Finding is the runs that share a cause.
type Finding struct {
	Verdict checker.Verdict `json:"verdict"`
	Cause   string          `json:"cause"`
	// Message is that of the lowest seed.
	Message string   `json:"message"`
	Seeds   []uint64 `json:"seeds"`
}

// Fuzz is sim.Fuzz.
func Fuzz(ctx context.Context, system scenario.System, s scenario.Scenario, c Campaign) (*Summary, error) {
	summary := &Summary{Faults: scenario.TraitsOf(system).Counters(), Probes: run.Zeroes(system.Probes), Unreached: []string{}, Findings: []Finding{}}
	shards := max(c.Shards, 1)
	offset, deadline := c.Shard%shards, time.Now().Add(c.For)
	var mu sync.Mutex
	next := func() (seed uint64, ok bool) {
		mu.Lock()
		defer mu.Unlock()
		ok = offset < c.Runs || c.Runs == 0 && time.Now().Before(deadline)
		seed, offset = c.Seed+offset, offset+shards
		return seed, ok && (!c.FailFast || summary.Failed == 0)
	}
	record := func(result *run.Result) error {
		mu.Lock()
		defer mu.Unlock()
		if summary.add(result); c.Each == nil {
			return nil
		}
		return c.Each(result, summary)
	}

	var interrupted atomic.Bool
	workers, working := errgroup.WithContext(ctx)
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() error {
			for seed, ok := next(); ok; seed, ok = next() {
				result, err := run.Run(working, system, s, seed, run.Options{Twice: seed%twiceEvery == 0})
				if ctx.Err() != nil {
					interrupted.Store(true)
					return nil
				}
				if err == nil {
					err = record(result)
				}
				if err != nil {
					return err
				}
			}
			return nil
		})
	}
	err := workers.Wait()
	summary.Interrupted = interrupted.Load()
	for _, probe := range slices.Sorted(maps.Keys(summary.Probes)) {
		if summary.Probes[probe] == 0 {
			summary.Unreached = append(summary.Unreached, probe)
		}
	}
	slices.SortFunc(summary.Findings, func(a, b Finding) int { return cmp.Compare(a.Seeds[0], b.Seeds[0]) })
	return summary, err
}

func (s *Summary) add(r *run.Result) {
	s.Runs, s.Committed, s.Events = s.Runs+1, s.Committed+r.Committed, s.Events+r.Events
	if r.Seed%twiceEvery == 0 {
		s.RanTwice++
	}
	for name, n := range r.Faults {
		s.Faults[name] += n
	}
	for name, n := range r.Probes {
		s.Probes[name] += n
	}
	switch r.Verdict {
	case checker.Fail:
		s.Failed++
		s.find(r, r.Failure.Cause(), r.Failure.Message)
	case checker.Undecided:
		s.Undecided++
		s.find(r, r.Why, r.Why)
	case checker.Pass:
	}
}

func (s *Summary) find(r *run.Result, cause, message string) {
	i := slices.IndexFunc(s.Findings, func(f Finding) bool { return f.Cause == cause })
	if i < 0 {
		i, s.Findings = len(s.Findings), append(s.Findings, Finding{Verdict: r.Verdict, Cause: cause})
	}
	f := &s.Findings[i]
	place, _ := slices.BinarySearch(f.Seeds, r.Seed)
	if f.Seeds = slices.Insert(f.Seeds, place, r.Seed); place == 0 {
		f.Message = message
	}
}
