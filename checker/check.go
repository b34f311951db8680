package checker

import (
	"fmt"
	"slices"
)

// Verdict is a judge's answer.
type Verdict string

// Undecided means that the search ran out of budget, or that nothing succeeded. It is never a pass.
const (
	Pass      Verdict = "pass"
	Fail      Verdict = "fail"
	Undecided Verdict = "undecided"
)

// The judges.
const (
	ByGraph     = "graph"
	ByPorcupine = "porcupine"
	ByWalk      = "walk"
)

// Anomaly is why a history fails.
type Anomaly struct {
	// Name is Adya's name for it (G0, G1a, G1b, G1c, G-single, G2), or a plain one.
	Name    string `json:"kind"`
	Message string `json:"message"`
	// Txns holds the positions of the transactions to blame, if they are known.
	Txns []int `json:"-"`
}

func anomaly(name string, txns []int, format string, args ...any) *Anomaly {
	return &Anomaly{Name: name, Txns: txns, Message: fmt.Sprintf(format, args...)}
}

// Result is a verdict, and how it was reached.
type Result struct {
	Verdict Verdict `json:"verdict"`
	// JudgedBy lists the judges that reached it.
	JudgedBy []string `json:"judged_by"`
	Anomaly  *Anomaly `json:"failure"`
	// Why says why a verdict is undecided.
	Why string `json:"why,omitempty"`
}

// DefaultBudget lets Porcupine search for some tens of seconds, in about a gigabyte.
const DefaultBudget = 100_000_000

// secondOpinion is the share of the budget spent on what the graph has passed.
const secondOpinion = 20

// The reasons for Undecided.
const (
	outOfBudget    = "the search for a serial order ran out of budget"
	nothingToJudge = "nothing committed"
)

// Check judges a history. The budget counts steps of the search, not time, so a
// verdict depends on the history alone. No budget makes it use more memory than the default one.
func Check(h *History, budget int) Result {
	if !slices.ContainsFunc(h.Txns, func(t Txn) bool { return t.Status == Committed }) {
		return Result{Verdict: Undecided, JudgedBy: []string{}, Why: nothingToJudge}
	}
	if h.Model != nil {
		return judgeByModel(h, budget)
	}
	s, found := simplify(h)
	complete := false
	if found == nil {
		found, complete = judgeByGraph(s)
	}
	switch {
	case found != nil:
		return Result{Verdict: Fail, JudgedBy: []string{ByGraph}, Anomaly: found}
	case !complete:
		return judgeBySearch(s, &allowance{porcupine: budget, walk: budget})
	}
	second := judgeBySearch(s, &allowance{porcupine: budget / secondOpinion})
	if second.Verdict == Fail {
		return second
	}
	return Result{Verdict: Pass, JudgedBy: append([]string{ByGraph}, second.JudgedBy...)}
}
