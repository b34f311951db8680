package search

import (
	"context"

	"example.com/consus/sim/internal/run"
	"example.com/consus/sim/internal/scenario"
)

// turn is one seed of a campaign, and in a guided one the variations that follow it.
type turn struct {
	trials  []trial
	learned chan []lesson // nil unless the campaign is guided
}

// trial is a run that has yet to be made.
type trial struct {
	scenario  scenario.Scenario
	seed      uint64
	variation int
}

func (t trial) twice() bool { return t.variation == 0 && t.seed%twiceEvery == 0 }

// play makes the runs, for as long as record asks for more.
func (t *turn) play(ctx context.Context, system scenario.System, record func(trial, *run.Result) (bool, error)) error {
	var lessons []lesson
	if t.learned != nil {
		defer func() { t.learned <- lessons }()
	}
	for _, trial := range t.trials {
		var result *run.Result
		var sightings []run.Sighting
		var err error
		if t.learned == nil || trial.twice() {
			result, err = run.Run(ctx, system, trial.scenario, trial.seed, run.Options{Twice: trial.twice()})
		} else {
			result, sightings, err = run.Cover(ctx, system, trial.scenario, trial.seed)
		}
		if err != nil {
			return err
		}
		plan := result.Plan // the rest of the result is large, and must not be kept
		lessons = append(lessons, lesson{&plan, result.Seed, result.Events, sightings})
		result.Variation = trial.variation
		if more, err := record(trial, result); !more || err != nil {
			return err
		}
	}
	return nil
}
