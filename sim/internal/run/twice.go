package run

import (
	"context"
	"fmt"

	"google.golang.org/protobuf/proto"

	"example.com/consus/checker"
	"example.com/consus/sim/internal/engine"
	"example.com/consus/sim/internal/scenario"
)

// runTwice compares two runs event by event.
func runTwice(ctx context.Context, system scenario.System, plan scenario.Scenario, seed uint64, options Options) (*Result, error) {
	var first []engine.Event
	result, err := Run(ctx, system, plan, seed, Options{StopAt: options.StopAt, Observe: func(e engine.Event) {
		if first = append(first, e); options.Observe != nil {
			options.Observe(e)
		}
	}})
	if err != nil {
		return nil, err
	}
	line := func(e engine.Event) string { return Line(system, e) }
	var failure *engine.Failure
	differ := func(at engine.Event, one, other string) {
		if failure == nil {
			failure = &engine.Failure{Kind: engine.KindNondeterminism, Event: at.Index, AtMillis: engine.Millis(at.At), Message: fmt.Sprintf("two runs of one seed part at event %d: one has %q, and the other %q", at.Index, one, other)}
		}
	}
	const end = "nothing more"
	var previous engine.Event
	again, err := Run(ctx, system, plan, seed, Options{StopAt: options.StopAt, Observe: func(e engine.Event) {
		if len(first) == 0 {
			differ(e, end, line(e))
			return
		}
		if f := first[0]; failure == nil && (f.At != e.At || f.Kind != e.Kind || f.Where != e.Where || f.From != e.From || f.Note != e.Note || !proto.Equal(f.Message, e.Message)) {
			differ(e, line(f), line(e))
		} else if failure == nil && !engine.SameHash(f, e) {
			differ(previous, line(previous), "the same, with different writes to disk")
		}
		first, previous = first[1:], e
	}})
	if err != nil {
		return nil, err
	}
	if len(first) > 0 {
		differ(first[0], line(first[0]), end)
	} else if again.TraceHash != result.TraceHash {
		differ(previous, line(previous), "the same, with different writes to disk")
	}
	if failure != nil {
		result.Verdict, result.Failure, result.Why = checker.Fail, failure, ""
	}
	return result, nil
}
