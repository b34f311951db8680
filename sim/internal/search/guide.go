package search

import (
	"context"
	"math"
	"slices"

	"example.com/consus/sim/internal/dice"
	"example.com/consus/sim/internal/fault"
	"example.com/consus/sim/internal/run"
	"example.com/consus/sim/internal/scenario"
)

const (
	variationsPerSeed = 2
	// A turn is planned without the latest turns, which may still be running. The lag is a quarter of the turns so far, within these bounds.
	leastLag, mostLag = 16, 1024
	// setupEvents is about what it costs to build and judge a run, in events.
	setupEvents = 5000
)

// guide plans variations of the runs that have seen something rare.
//
// Invariant: it learns from the turns in their order, so a campaign is the same on any number of cores.
type guide struct {
	system  scenario.System
	pinned  int // the first so many faults of each run stay as they are
	leads   []*lead
	byWhat  map[uint64]*lead
	turns   int
	pending []chan []lesson // of the turns that it has yet to learn from
}

// lesson is what one run saw.
type lesson struct {
	plan      *scenario.Scenario
	seed      uint64
	events    int
	sightings []run.Sighting
}

// lead is the cheapest run that has seen something.
type lead struct {
	run.Sighting
	plan   *scenario.Scenario
	seed   uint64
	events int
	worn   int // the runs that have seen it, and the variations that started from it
}

// plan gives a turn its variations. It may wait for earlier turns to end.
func (g *guide) plan(ctx context.Context, t *turn) {
	for len(g.pending) >= min(max(g.turns/4, leastLag), mostLag) {
		select {
		case lessons := <-g.pending[0]:
			g.pending = g.pending[1:]
			g.learn(lessons)
		case <-ctx.Done():
			return
		}
	}
	t.learned = make(chan []lesson, 1)
	g.turns, g.pending = g.turns+1, append(g.pending, t.learned)
	d := dice.Dice(dice.Stream(t.trials[0].seed, "guide").IntN)
	for i := 1; i <= variationsPerSeed && len(g.leads) > 0; i++ {
		l := g.choose(d)
		l.worn++
		t.trials = append(t.trials, trial{g.vary(l, d), l.seed, g.turns*variationsPerSeed + i})
	}
}

func (g *guide) learn(lessons []lesson) {
	for _, from := range lessons {
		for _, sighting := range from.sightings {
			l := g.byWhat[sighting.What]
			if l == nil {
				l = &lead{events: math.MaxInt}
				g.byWhat[sighting.What], g.leads = l, append(g.leads, l)
			}
			l.worn++
			if from.events < l.events {
				l.Sighting, l.plan, l.seed, l.events = sighting, from.plan, from.seed, from.events
			}
		}
	}
}

// weight favours what few runs have seen, and what is cheap to see again. Cost counts twice, since a large run
// has many leads. A weight is a whole number, so that every processor sums them alike.
func (l *lead) weight() int {
	cost := l.events + setupEvents
	return 1 + (1<<62)/cost/cost/l.worn/l.worn
}

func (g *guide) choose(d dice.Dice) *lead {
	total := 0
	for _, l := range g.leads {
		total += l.weight()
	}
	left := d(total)
	return g.leads[slices.IndexFunc(g.leads, func(l *lead) bool {
		left -= l.weight()
		return left < 0
	})]
}

// vary keeps a run as it was up to a sighting, and gives it other faults and timing from there on.
func (g *guide) vary(l *lead, d dice.Dice) scenario.Scenario {
	s, at := scenario.Clone(*l.plan), scenario.Duration(l.At)
	s.Workload.Stall, s.Workload.Overtakes = 0, 0 // those bounds are for runs without faults
	s.Duration = max(s.Duration, at+8*scenario.StageOf(&s, g.system).Tempo)
	stage := scenario.StageOf(&s, g.system)
	drawn := slices.DeleteFunc(s.Faults[g.pinned:], func(f fault.Fault) bool {
		return f.At > at && !f.Lasting && f.Kind != fault.LoseDisk && d.OneIn(2)
	})
	s.Faults = s.Faults[:g.pinned+len(drawn)]
	if stage.Allows(fault.Delay) && d.OneIn(2) {
		length, by := d.Scaled(stage.Tempo, 0.5, 8), d.Scaled(stage.Tempo, 0.02, 2)
		s.Faults = append(s.Faults, fault.Fault{Kind: fault.Delay, Target: fault.Everything, At: at, For: length, Rate: 0.3, By: by})
	}
	kinds := stage.Common()
	for n := dice.Pick(d, 1, 1, 2, 3); n > 0 && len(kinds) > 0; n-- {
		f := stage.Draw(d, dice.Pick(d, kinds...))
		f.At = at + d.Scaled(stage.Tempo, 0.002, 4)
		if slices.Contains(stage.Servers, f.Target) && slices.Contains(stage.Servers, l.Server) && !d.OneIn(3) {
			f.Target = l.Server
		}
		s.Faults = append(s.Faults, f)
	}
	return s
}
