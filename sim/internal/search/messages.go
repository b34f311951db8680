package search

import (
	"slices"
	"time"

	"example.com/consus/sim/internal/fault"
	"example.com/consus/sim/internal/run"
	"example.com/consus/sim/internal/scenario"
)

const (
	// maxStruck is the most messages that shrinking sorts through, and fewMessages the most that
	// tell a story better than a rate does.
	maxStruck   = 20_000
	fewMessages = 12
)

func strikesByChance(f fault.Fault) bool { return f.Kind == fault.Haunt || fault.ByChance(f.Kind) }

// pickMessages replaces the faults that lose, delay or repeat messages by chance with the few
// messages that matter. It reports whether it did.
func (s *shrinker) pickMessages() bool {
	before, failure, network := s.best, s.failure, s.best.Scenario.Network
	atRate := func(f fault.Fault) bool { return strikesByChance(f) && f.Message == "" }
	if network.Loss+network.Duplicate == 0 && !slices.ContainsFunc(before.Scenario.Faults, atRate) {
		return false
	}
	struck, err := run.Struck(s.ctx, s.system, before)
	if err != nil || len(struck) > maxStruck {
		return false
	}
	progress := s.progress
	s.seeds, s.budget, s.progress = 1, max(s.budget, shrinkEvents/4), func(run.Replay) {}
	spelled := s.try(func(c *scenario.Scenario) bool {
		c.Network.Loss, c.Network.Duplicate = 0, 0
		c.Faults = append(slices.DeleteFunc(c.Faults, strikesByChance), struck...)
		return true
	})
	for s.improved = spelled; s.improved; {
		s.improved = false
		cutList(s, func(c *scenario.Scenario) *[]fault.Fault { return &c.Faults })
	}
	s.progress = progress
	if !spelled || len(s.best.Scenario.Faults) > len(before.Scenario.Faults)+fewMessages {
		s.best, s.failure = before, failure
		return false
	}
	s.progress(s.best)
	return true
}

// roundMessage gives the fault of one message times that are easy to read.
func (s *shrinker) roundMessage(i int) {
	for _, unit := range []time.Duration{100 * time.Millisecond, time.Millisecond, time.Microsecond} {
		round := func(d *scenario.Duration) bool {
			was := *d
			*d = scenario.Duration(time.Duration(was).Truncate(unit))
			return *d != was
		}
		s.try(func(c *scenario.Scenario) bool { return round(&c.Faults[i].At) })
		s.try(func(c *scenario.Scenario) bool { return round(&c.Faults[i].By) && c.Faults[i].By > 0 })
	}
}
