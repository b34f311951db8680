package sim

import (
	"context"
	"io"

	"example.com/consus/sim/internal/engine"
	"example.com/consus/sim/internal/report"
	"example.com/consus/sim/internal/run"
	"example.com/consus/sim/internal/workload"
)

// One run, and what comes of it.
type (
	// Options are ways to watch a run. None of them changes it.
	Options = run.Options
	// Result is what came of a run.
	Result = run.Result
	// Datacenter is what the clients in one data center, or of one tenant, saw.
	Datacenter = run.Datacenter
	// Percentiles are in milliseconds.
	Percentiles = run.Percentiles
	// Replay is a failure in a form that needs nothing else to repeat it.
	Replay = run.Replay
	// Expectation is what happened when a replay was written.
	Expectation = run.Expectation
	// Failure is what went wrong.
	Failure = engine.Failure
	// Messages counts those inside and between data centers.
	Messages = engine.Messages
	// Peaks are the most that any server came to, in the terms of Bounds.
	Peaks = engine.Peaks
	// State is a server's machine, in words.
	State = engine.State
	// Event is one line of a trace.
	Event = engine.Event
	// EventKind says what an Event is.
	EventKind = engine.EventKind
	// Changed is a change that has had its answer.
	Changed = workload.Changed
	// Filter picks the lines of a trace. Its zero value picks all.
	Filter = report.Filter
)

// The first four are the inputs of machines. The rest are things of note.
const (
	Delivered  = engine.Delivered
	TimerFired = engine.TimerFired
	ReadDone   = engine.ReadDone
	Synced     = engine.Synced
	Dropped    = engine.Dropped
	Crashed    = engine.Crashed
	Restarted  = engine.Restarted
	Probed     = engine.Probed
	FaultBegan = engine.FaultBegan
	FaultEnded = engine.FaultEnded
	Ordered    = engine.Ordered
	TxnBegan   = engine.TxnBegan
	TxnEnded   = engine.TxnEnded
	Became     = engine.Became
)

// Run runs a scenario once. The error is for a bad scenario or a cancelled
// context; whatever the protocol does wrong is in the result.
func Run(ctx context.Context, system System, s Scenario, seed uint64, options Options) (*Result, error) {
	return run.Run(ctx, system, s, seed, options)
}

// ParseReplay reads a .replay file, and finds the system that it names.
func ParseReplay(name string, data []byte, systems ...System) (System, Replay, error) {
	return run.ParseReplay(name, data, systems...)
}

// Tracer returns an observer that writes a line for each event that passes the
// filter. Faults and crashes pass every filter but that of time, since they
// explain the rest.
func Tracer(w io.Writer, system System, f Filter) func(Event) { return report.Tracer(w, system, f) }

// Report writes one HTML page about a run, which needs nothing else to be read.
// It repeats the run to gather the events.
func Report(ctx context.Context, w io.Writer, system System, result *Result) error {
	return report.Report(ctx, w, system, result)
}
