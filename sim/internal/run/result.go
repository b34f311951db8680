package run

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"example.com/consus/checker"
	"example.com/consus/sim/internal/engine"
	"example.com/consus/sim/internal/scenario"
	"example.com/consus/sim/internal/workload"
)

// Result is what came of a run. Times are simulated, as clients see them. Counts
// of transactions, and their times, leave out the final read-back.
type Result struct {
	Seed    uint64          `json:"seed"`
	Verdict checker.Verdict `json:"verdict"`
	Failure *engine.Failure `json:"failure"`
	// Why says why a verdict is undecided.
	Why         string                `json:"why,omitempty"`
	JudgedBy    []string              `json:"judged_by"`
	TraceHash   string                `json:"trace_hash"`
	Events      int                   `json:"events"`
	Committed   int                   `json:"committed"`
	Aborted     int                   `json:"aborted"`
	Unknown     int                   `json:"unknown"`
	Datacenters map[string]Datacenter `json:"datacenters"`
	// Refused counts the calls that a server turned away because it had too much work.
	Refused int `json:"refused"`
	// TooLarge counts the transactions that were given up because they broke a limit.
	TooLarge int `json:"too_large"`
	// Tenants is set if the scenario has any.
	Tenants  map[string]Datacenter `json:"tenants,omitempty"`
	Changes  []workload.Changed    `json:"changes,omitempty"`
	Messages engine.Messages       `json:"messages"`
	Syncs    int                   `json:"syncs"`
	// Skipped counts the deleted keys that range reads stepped over, if the disk charges for them.
	Skipped int            `json:"skipped"`
	Peaks   engine.Peaks   `json:"peaks"`
	Faults  map[string]int `json:"faults"`
	Probes  map[string]int `json:"probes"`
	// Missed lists the faults that never found their message, or a server in their role.
	Missed []string `json:"missed,omitempty"`
	// States is set by Options.StopAt.
	States []engine.State `json:"states,omitempty"`

	// Plan is the scenario with all that the seed picked spelled out.
	Plan    scenario.Scenario `json:"-"`
	History *checker.History  `json:"-"`

	system scenario.System
	load   *workload.Load // nil if the run hung
}

// Datacenter is what the clients in one data center, or of one tenant, saw.
type Datacenter struct {
	Committed int `json:"committed"`
	// Commit runs from the commit call to its answer, and Txn from the first
	// begin to the final commit.
	Commit Percentiles `json:"commit_ms"`
	Txn    Percentiles `json:"txn_ms"`
}

// Percentiles are in milliseconds.
type Percentiles struct {
	P50 float64 `json:"p50"`
	P99 float64 `json:"p99"`
}

func percentiles(times []time.Duration) Percentiles {
	if len(times) == 0 {
		return Percentiles{}
	}
	slices.Sort(times)
	at := func(share float64) float64 { return engine.Millis(times[int(math.Ceil(share*float64(len(times))))-1]) }
	return Percentiles{at(0.50), at(0.99)}
}

// Sentence gives the verdict in words.
func (r *Result) Sentence() string {
	switch r.Verdict {
	case checker.Pass:
		if r.History != nil && r.History.Model != nil {
			return fmt.Sprintf("pass: %d operations succeeded, the history is linearizable, and the cluster drained", r.Committed)
		}
		return fmt.Sprintf("pass: %d transactions committed, the history is strictly serializable, and the cluster drained", r.Committed)
	case checker.Fail:
		return fmt.Sprintf("fail (%s): %s", r.Failure.Kind, r.Failure.Message)
	default:
		return "undecided: " + r.Why
	}
}

// CastOf returns the processes of a run.
func CastOf(r *Result) scenario.Cast { return scenario.CastOf(&r.Plan, r.system) }

// Zeroes returns a count of zero for each name.
func Zeroes(names []string) map[string]int {
	counts := make(map[string]int, len(names))
	for _, name := range names {
		counts[name] = 0
	}
	return counts
}

func newResult(system scenario.System, plan scenario.Scenario, seed uint64) *Result {
	return &Result{
		Seed: seed, Verdict: checker.Undecided, JudgedBy: []string{}, Faults: scenario.TraitsOf(system).Counters(), Probes: Zeroes(system.Probes),
		Plan: plan, History: &checker.History{}, system: system,
	}
}

func (r *run) conclude(res *Result) {
	var outcomes []workload.Outcome
	res.History, outcomes = r.load.Close()
	res.load, res.Refused, res.TooLarge, res.Changes = r.load, r.load.Refused, r.load.TooLarge, r.load.Changes
	res.Events, res.Messages, res.Syncs, res.Skipped, res.Peaks = r.Events, r.Messages, r.Syncs, r.Skipped, r.Peaks
	res.Failure, res.States, res.Faults, res.TraceHash = r.Failure, r.States, r.faults.Counts, fmt.Sprintf("%016x", r.Hash())
	res.Missed = r.faults.Missed()
	maps.Copy(res.Probes, r.Probes)
	res.count(outcomes, r.setup.Tenants)
	switch {
	case res.Failure != nil:
		res.Verdict = checker.Fail
	case res.States != nil:
		res.Why = fmt.Sprintf("stopped after event %d", res.Events)
	default:
		res.take(r.load.Judge(res.History))
	}
}

func (r *Result) count(outcomes []workload.Outcome, tenants []string) {
	for _, o := range outcomes {
		switch o.Status {
		case checker.Aborted:
			r.Aborted++
		case checker.Unknown:
			r.Unknown++
		case checker.Committed:
			r.Committed++
		}
	}
	r.Datacenters = map[string]Datacenter{}
	for site, name := range scenario.DatacentersOf(&r.Plan, r.system) {
		r.Datacenters[name] = timesOf(outcomes, func(o workload.Outcome) bool { return o.Site == site })
	}
	if r.Plan.Tenants != nil {
		r.Tenants = map[string]Datacenter{}
		for _, name := range slices.Concat(tenants, []string{workload.DefaultTenant}) {
			r.Tenants[name] = timesOf(outcomes, func(o workload.Outcome) bool { return o.Tenant == name })
		}
	}
}

func timesOf(outcomes []workload.Outcome, belongs func(workload.Outcome) bool) Datacenter {
	var commits, txns []time.Duration
	for _, o := range outcomes {
		if o.Status == checker.Committed && belongs(o) {
			commits, txns = append(commits, o.CommitTime), append(txns, o.TxnTime)
		}
	}
	return Datacenter{len(commits), percentiles(commits), percentiles(txns)}
}

func (r *Result) take(judged checker.Result) {
	r.Verdict, r.JudgedBy = judged.Verdict, judged.JudgedBy
	switch {
	case judged.Verdict == checker.Fail:
		r.Failure = &engine.Failure{Kind: judged.Anomaly.Name, Message: judged.Anomaly.Message}
		for _, i := range judged.Anomaly.Txns {
			r.Failure.Txns = append(r.Failure.Txns, r.History.Txns[i].Name)
		}
	case judged.Verdict == checker.Undecided:
		r.Why = judged.Why
	case r.Committed == 0:
		r.Verdict, r.Why = checker.Undecided, "nothing committed"
	}
}
