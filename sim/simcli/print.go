package simcli

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"

	"example.com/consus/internal/cli"
	"example.com/consus/sim"
)

func printResult(w io.Writer, r *sim.Result) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for _, s := range r.States {
		fmt.Fprintf(w, "%s\n  %s\n", s.Server, strings.ReplaceAll(s.State, "\n", "\n  "))
	}
	fmt.Fprintf(w, "%s\n\n", r.Sentence())
	if f := r.Failure; f != nil && (f.Event > 0 || f.Stack != "") {
		fmt.Fprintf(w, "It struck at event %d, after %.3f ms.\n%s\n", f.Event, f.AtMillis, f.Stack)
	}
	first := r.Plan.Cluster.Datacenters
	later := slices.DeleteFunc(slices.Sorted(maps.Keys(r.Datacenters)), func(name string) bool { return slices.Contains(first, name) })
	printTimes(table, "data center", slices.Concat(first, later), r.Datacenters)
	if r.Tenants != nil {
		printTimes(table, "\ntenant", slices.Sorted(maps.Keys(r.Tenants)), r.Tenants)
	}
	fmt.Fprintf(table, "\nseed\t%d\n", r.Seed)
	fmt.Fprintf(table, "trace hash\t%s\n", r.TraceHash)
	fmt.Fprintf(table, "judged by\t%s\n", cli.ListOrNone(r.JudgedBy))
	fmt.Fprintf(table, "transactions\t%d committed, %d aborted, %d unknown\n", r.Committed, r.Aborted, r.Unknown)
	if r.Refused > 0 {
		fmt.Fprintf(table, "overload\t%d calls refused\n", r.Refused)
	}
	fmt.Fprintf(table, "work\t%d events, %d local and %d wide-area messages, %d syncs\n", r.Events, r.Messages.LAN, r.Messages.WAN, r.Syncs)
	for _, c := range r.Changes {
		fmt.Fprintf(table, "change\t%s %s at %.0f ms: %s\n", c.Kind, c.Target, c.AtMillis, cmp.Or(c.Refusal, "accepted"))
	}
	fmt.Fprintf(table, "faults\t%s\n", counts(r.Faults))
	if r.Missed != nil {
		fmt.Fprintf(table, "never struck\t%s\n", strings.Join(r.Missed, "; "))
	}
	fmt.Fprintf(table, "probes\t%s\n", counts(r.Probes))
	return table.Flush()
}

func printTimes(table io.Writer, heading string, names []string, times map[string]sim.Datacenter) {
	fmt.Fprintln(table, heading+"\tcommitted\tcommit p50\tcommit p99\ttxn p50\ttxn p99")
	for _, name := range names {
		t := times[name]
		fmt.Fprintf(table, "%s\t%d\t%.1f ms\t%.1f ms\t%.1f ms\t%.1f ms\n", name, t.Committed, t.Commit.P50, t.Commit.P99, t.Txn.P50, t.Txn.P99)
	}
}

// counts lists those that are not zero.
func counts(byName map[string]int) string {
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		if byName[name] > 0 {
			parts = append(parts, fmt.Sprintf("%s %d", name, byName[name]))
		}
	}
	return cli.ListOrNone(parts)
}
