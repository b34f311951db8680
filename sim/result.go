package sim

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"time"

	"example.com/consus/checker"
)

// Result is what came of a run. Times are simulated, as clients see them. Counts
// of transactions, and their times, leave out the final read-back.
type Result struct {
	Seed    uint64          `json:"seed"`
	Verdict checker.Verdict `json:"verdict"`
	Failure *Failure        `json:"failure"`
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
	Changes  []Changed             `json:"changes,omitempty"`
	Messages Messages              `json:"messages"`
	Syncs    int                   `json:"syncs"`
	// Skipped counts the deleted keys that range reads stepped over, if the disk charges for them.
	Skipped int            `json:"skipped"`
	Peaks   Peaks          `json:"peaks"`
	Faults  map[string]int `json:"faults"`
	Probes  map[string]int `json:"probes"`
	// States is set by Options.StopAt.
	States []State `json:"states,omitempty"`

	// Plan is the scenario with all that the seed picked spelled out.
	Plan    Scenario         `json:"-"`
	History *checker.History `json:"-"`
	ledger  *ledger
}

// Failure is what went wrong. Kind is a short, stable name.
type Failure struct {
	Kind    string `json:"kind"`
	Message string `json:"message"`
	// Txns names the transactions to blame, if they are known.
	Txns []string `json:"txns,omitempty"`
	// Event and AtMillis say when it struck, unless it shows only in the history.
	Event    int     `json:"event,omitempty"`
	AtMillis float64 `json:"at_ms,omitempty"`
	Stack    string  `json:"stack,omitempty"`
}

const (
	kindPanic          = "panic"
	kindLivelock       = "livelock"
	kindNondeterminism = "nondeterminism"
)

// Changed is a change that has had its answer.
type Changed struct {
	Kind     string  `json:"kind"`
	Target   string  `json:"target"`
	AtMillis float64 `json:"at_ms"`
	Refusal  string  `json:"refusal,omitempty"`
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

// Messages counts those inside and between data centers.
type Messages struct {
	LAN int `json:"lan"`
	WAN int `json:"wan"`
}

// State is a server's machine, in words.
type State struct {
	Server string `json:"server"`
	State  string `json:"state"`
}

func newResult(system System, plan Scenario, seed uint64) *Result {
	return &Result{
		Seed: seed, Verdict: checker.Undecided, JudgedBy: []string{}, Faults: noFaults(), Probes: zeroes(system.Probes),
		Plan: plan, History: &checker.History{}, ledger: &ledger{},
	}
}

// Cause is the same for failures that are likely to be one bug.
func (f *Failure) Cause() string {
	if f.Kind == kindPanic {
		return f.Kind + ": " + numbers.ReplaceAllString(f.Message, "N")
	}
	return f.Kind
}

var numbers = regexp.MustCompile(`\d+`)

func millis(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

func percentiles(times []time.Duration) Percentiles {
	if len(times) == 0 {
		return Percentiles{}
	}
	slices.Sort(times)
	at := func(share float64) float64 { return millis(times[int(math.Ceil(share*float64(len(times))))-1]) }
	return Percentiles{at(0.50), at(0.99)}
}

func (r *run) conclude() {
	for _, p := range r.processes {
		if p.worker != nil {
			p.worker.die() // of a run that ended early
		}
	}
	res := r.result
	res.ledger, res.History = &r.ledger, r.ledger.history(r.auditor)
	res.TraceHash = fmt.Sprintf("%016x", r.hash.sum)
	r.count()
	switch {
	case res.Failure != nil:
		res.Verdict = checker.Fail
	case res.States != nil:
		res.Why = fmt.Sprintf("stopped after event %d", res.Events)
	default:
		r.judge()
	}
}

func (r *run) count() {
	res := r.result
	for _, e := range r.ledger.entries {
		switch {
		case !e.counts:
		case e.txn.Status == checker.Aborted:
			res.Aborted++
		case e.txn.Status == checker.Unknown:
			res.Unknown++
		default:
			res.Committed++
		}
	}
	res.Datacenters = map[string]Datacenter{}
	for site, name := range r.plan.Cluster.Datacenters {
		res.Datacenters[name] = r.timesOf(func(e entry) bool { return e.site == site })
	}
	if r.plan.Tenants != nil {
		res.Tenants = map[string]Datacenter{}
		for _, name := range append(r.plan.setup().Tenants, DefaultTenant) {
			res.Tenants[name] = r.timesOf(func(e entry) bool { return e.tenant == name })
		}
	}
}

func (r *run) timesOf(belongs func(entry) bool) Datacenter {
	var commits, txns []time.Duration
	for _, e := range r.ledger.entries {
		if e.counts && e.txn.Status == checker.Committed && belongs(e) {
			commits, txns = append(commits, e.commitTime), append(txns, e.txnTime)
		}
	}
	return Datacenter{len(commits), percentiles(commits), percentiles(txns)}
}

func (r *run) judge() {
	res := r.result
	judged := checker.Check(res.History, checker.DefaultBudget)
	if auditor, ok := r.auditor.(orderAuditor); ok && judged.Verdict == checker.Undecided {
		// Many clients and unknown outcomes can make the search too long. Any order that passes is a proof.
		if serial := r.ledger.serial(res.History, auditor); serial != nil {
			if second := checker.Check(serial, checker.DefaultBudget); second.Verdict == checker.Pass {
				judged = second
			}
		}
	}
	res.Verdict, res.JudgedBy = judged.Verdict, judged.JudgedBy
	switch {
	case judged.Verdict == checker.Fail:
		res.Failure = &Failure{Kind: judged.Anomaly.Name, Message: judged.Anomaly.Message}
		for _, i := range judged.Anomaly.Txns {
			res.Failure.Txns = append(res.Failure.Txns, res.History.Txns[i].Name)
		}
	case judged.Verdict == checker.Undecided:
		res.Why = "the search for a serial order ran out of budget"
	case res.Committed == 0:
		res.Verdict, res.Why = checker.Undecided, "nothing committed"
	}
}

// Sentence gives the verdict in words.
func (r *Result) Sentence() string {
	switch r.Verdict {
	case checker.Pass:
		return fmt.Sprintf("pass: %d transactions committed, the history is strictly serializable, and the cluster drained", r.Committed)
	case checker.Fail:
		return fmt.Sprintf("fail (%s): %s", r.Failure.Kind, r.Failure.Message)
	default:
		return "undecided: " + r.Why
	}
}
