package sim

import (
	"context"
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"

	"example.com/consus/checker"
)

// hangLimit is how many seconds of real time a run may stand still. It is the
// one use of a real clock: a machine that loops inside a step stops virtual time.
var hangLimit = 30

// playWatched plays the run, and reports whether it hung. The goroutine of a run
// that hangs cannot be stopped, and is left behind.
func (r *run) playWatched() (hung bool) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		r.play()
	}()
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for still := 0; still < hangLimit; {
		select {
		case <-done:
			return false
		case <-ticker.C:
			if still++; r.pulse.Swap(false) || r.observing.Load() {
				still = 0
			} else if r.ctx.Err() != nil {
				return true
			}
		}
	}
	return true
}

// runTwice compares two runs event by event.
func runTwice(ctx context.Context, system System, plan Scenario, seed uint64, options Options) (*Result, error) {
	var first []Event
	result, err := Run(ctx, system, plan, seed, Options{StopAt: options.StopAt, Observe: func(e Event) {
		if first = append(first, e); options.Observe != nil {
			options.Observe(e)
		}
	}})
	if err != nil {
		return nil, err
	}
	var failure *Failure
	differ := func(at Event, one, other string) {
		if failure == nil {
			failure = &Failure{Kind: kindNondeterminism, Event: at.Index, AtMillis: millis(at.At), Message: fmt.Sprintf("two runs of one seed part at event %d: one has %q, and the other %q", at.Index, one, other)}
		}
	}
	const end = "nothing more"
	var previous Event
	again, err := Run(ctx, system, plan, seed, Options{StopAt: options.StopAt, Observe: func(e Event) {
		if len(first) == 0 {
			differ(e, end, system.line(e))
			return
		}
		if f := first[0]; failure == nil && (f.At != e.At || f.Kind != e.Kind || f.Where != e.Where || f.From != e.From || f.Note != e.Note || !proto.Equal(f.Message, e.Message)) {
			differ(e, system.line(f), system.line(e))
		} else if failure == nil && f.hash != e.hash {
			differ(previous, system.line(previous), "the same, with different writes to disk")
		}
		first, previous = first[1:], e
	}})
	if err != nil {
		return nil, err
	}
	if len(first) > 0 {
		differ(first[0], system.line(first[0]), end)
	} else if again.TraceHash != result.TraceHash {
		differ(previous, system.line(previous), "the same, with different writes to disk")
	}
	if failure != nil {
		result.Verdict, result.Failure, result.Why = checker.Fail, failure, ""
	}
	return result, nil
}
