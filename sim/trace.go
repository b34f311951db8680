package sim

import (
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"example.com/consus/checker"
	"example.com/consus/protocol"
	"example.com/consus/sim/tomlfile"
)

// Filter picks the lines of a trace. Its zero value picks all.
type Filter struct {
	// Txn is a transaction's name, Process a server, client or data center, and
	// Key a key's number, or "".
	Txn, Process, Key string
	// To is ignored if it is zero.
	From, To time.Duration
}

// Check reports a filter that names something that the run does not have.
func (f Filter) Check(r *Result) error {
	places := slices.Concat(r.Plan.Cluster.Datacenters, r.Plan.serverNames(), r.Plan.clientNames(), r.Plan.readerNames(), r.Plan.operatorNames())
	if f.Process != "" && !slices.Contains(places, f.Process) {
		return fmt.Errorf("the run has no server, client or data center %q; %s", f.Process, tomlfile.Hint(f.Process, places))
	}
	if f.Txn != "" && !slices.ContainsFunc(r.History.Txns, func(t checker.Txn) bool { return t.Name == f.Txn }) {
		return fmt.Errorf("the run has no transaction %q; a full trace names each as it begins", f.Txn)
	}
	return nil
}

// Tracer returns an observer that writes a line for each event that passes the
// filter. Faults and crashes pass every filter but that of time, since they
// explain the rest.
func Tracer(w io.Writer, system System, f Filter) func(Event) {
	touchesKey := map[string]bool{}
	at := func(name string) bool {
		return name == f.Process || strings.HasPrefix(name, f.Process+"-") && !strings.Contains(name[len(f.Process)+1:], "-")
	}
	return func(e Event) {
		if e.Kind == TxnBegan && f.Key != "" {
			touchesKey[e.Txn] = slices.ContainsFunc(strings.Split(e.Note, ","), func(op string) bool {
				words := strings.Fields(op)
				return len(words) > 1 && words[1] == f.Key
			})
		}
		switch {
		case e.At < f.From || f.To > 0 && e.At > f.To:
			return
		case e.Kind == FaultBegan || e.Kind == FaultEnded || e.Kind == Crashed || e.Kind == Restarted || e.Kind == Ordered:
		case f.Txn != "" && e.Txn != f.Txn, f.Process != "" && !at(e.Where) && !at(e.From):
			return
		case f.Key != "" && !touchesKey[e.Txn] && (e.Message == nil || !strings.Contains(system.describe(e.Message), strconv.Quote(keyPrefix+f.Key))):
			return
		}
		fmt.Fprintf(w, "%8d %s\n", e.Index, system.line(e))
	}
}

func (s System) describe(m protocol.Message) string {
	if s.Describe != nil {
		return s.Describe(m)
	}
	return protocol.Format(m, nil)
}

func (s System) line(e Event) string {
	text := string(e.Kind)
	switch {
	case e.Kind == Delivered:
		text = "from " + e.From + ": " + s.describe(e.Message)
	case e.Kind == Dropped:
		text = "never gets (" + e.Note + ") from " + e.From + ": " + s.describe(e.Message)
	case e.Txn != "":
		text += " " + e.Txn + ": " + e.Note
	case e.Note != "":
		text += " " + e.Note
	}
	return fmt.Sprintf("%.3fms %s %s", millis(e.At), e.Where, text)
}
