package sim

import (
	"context"

	"example.com/consus/sim/internal/search"
)

// Many runs, and what comes of them.
type (
	// Campaign says which seeds to run.
	Campaign = search.Campaign
	// Summary is what came of a campaign.
	Summary = search.Summary
	// Finding is the runs that share a cause.
	Finding = search.Finding
)

// ErrNoFailure is returned for a replay that no longer fails.
var ErrNoFailure = search.ErrNoFailure

// Fuzz runs a campaign on all cores. If ctx ends, it returns what it has.
func Fuzz(ctx context.Context, system System, s Scenario, c Campaign) (*Summary, error) {
	return search.Fuzz(ctx, system, s, c)
}

// Shrink removes faults, transactions, clients, servers and time for as long as
// a failure with the same cause remains. It calls progress for each gain. If ctx
// ends, it returns the best so far.
func Shrink(ctx context.Context, system System, replay Replay, progress func(Replay)) (Replay, error) {
	return search.Shrink(ctx, system, replay, progress)
}
