package checker

import "fmt"

// Verdict is a judge's answer.
type Verdict string

// Undecided means that the search ran out of budget. It is never a pass.
const (
	Pass      Verdict = "pass"
	Fail      Verdict = "fail"
	Undecided Verdict = "undecided"
)

// The judges.
const (
	ByGraph     = "graph"
	ByPorcupine = "porcupine"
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
}

// DefaultBudget lets Porcupine search for some tens of seconds, in about a gigabyte.
const DefaultBudget = 100_000_000

// secondOpinion is the share of the budget spent on what the graph has passed.
const secondOpinion = 20

// Check judges a history. The budget counts steps of the search, not time, so a
// verdict depends on the history alone.
func Check(h *History, budget int) Result {
	s, found := simplify(h)
	complete := false
	if found == nil {
		found, complete = judgeByGraph(s)
	}
	if found != nil {
		return Result{Verdict: Fail, JudgedBy: []string{ByGraph}, Anomaly: found}
	}
	result := Result{Verdict: Undecided, JudgedBy: []string{}}
	if complete {
		result, budget = Result{Verdict: Pass, JudgedBy: []string{ByGraph}}, budget/secondOpinion
	}
	switch verdict, found := judgeBySearch(s, budget); verdict {
	case Pass:
		return Result{Verdict: Pass, JudgedBy: append(result.JudgedBy, ByPorcupine)}
	case Fail:
		return Result{Verdict: Fail, JudgedBy: []string{ByPorcupine}, Anomaly: found}
	default:
		return result
	}
}
