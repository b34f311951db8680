package report

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"time"
	"unicode"

	"example.com/consus/checker"
	"example.com/consus/sim/internal/engine"
	"example.com/consus/sim/internal/run"
	"example.com/consus/sim/internal/scenario"
	"example.com/consus/sim/tomlfile"
)

// Filter picks the lines of a trace. Its zero value picks all.
type Filter struct {
	// Txn is a transaction's name, Process a server, client or data center, and
	// Key a key's number, with or without its k, or "".
	Txn, Process, Key string
	// To is ignored if it is zero.
	From, To time.Duration
}

// Check reports a filter that names something that the run does not have.
func (f Filter) Check(r *run.Result) error {
	places := slices.Concat(run.CastOf(r).Datacenters, run.CastOf(r).Names())
	if f.Process != "" && !slices.Contains(places, f.Process) {
		return fmt.Errorf("the run has no server, client or data center %q; %s", f.Process, tomlfile.Hint(f.Process, places))
	}
	if f.Txn != "" && !slices.ContainsFunc(r.History.Txns, func(t checker.Txn) bool { return t.Name == f.Txn }) {
		return fmt.Errorf("the run has no transaction %q; a full trace names each as it begins", f.Txn)
	}
	return nil
}

// Tracer is sim.Tracer.
func Tracer(w io.Writer, system scenario.System, f Filter) func(engine.Event) {
	touchesKey, key := map[string]bool{}, "k"+strings.TrimPrefix(f.Key, "k")
	namesKey := func(text string) bool {
		return slices.Contains(strings.FieldsFunc(text, func(c rune) bool { return !unicode.IsLetter(c) && !unicode.IsDigit(c) }), key)
	}
	at := func(name string) bool {
		return name == f.Process || strings.HasPrefix(name, f.Process+"-") && !strings.Contains(name[len(f.Process)+1:], "-")
	}
	return func(e engine.Event) {
		if e.Kind == engine.TxnBegan && f.Key != "" {
			touchesKey[e.Txn] = namesKey(e.Note)
		}
		switch {
		case e.At < f.From || f.To > 0 && e.At > f.To:
			return
		case e.Kind == engine.FaultBegan || e.Kind == engine.FaultEnded || e.Kind == engine.Crashed || e.Kind == engine.Restarted || e.Kind == engine.Ordered:
		case f.Txn != "" && e.Txn != f.Txn, f.Process != "" && !at(e.Where) && !at(e.From):
			return
		case f.Key != "" && !touchesKey[e.Txn] && (e.Message == nil || !namesKey(run.Message(system, e))):
			return
		}
		fmt.Fprintf(w, "%8d %s\n", e.Index, run.Line(system, e))
	}
}
