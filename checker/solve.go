package checker

import (
	"cmp"
	"fmt"
	"html"
	"io"
	"iter"
	"slices"
	"strings"

	"github.com/anishathalye/porcupine"
)

// problem is some operations that can be judged apart from the rest.
type problem struct {
	// model has Init, Step and Equal, and may have Hash.
	model porcupine.Model
	calls []call
	// stepCost is about the words of memory that one state takes.
	stepCost int
	// finite means that repeating its optional calls leads to only so many states.
	finite bool
	// explain says why a call cannot be placed. It is given the position of one that cannot, and any states that refused it.
	explain func(stuck int, states []any) *Anomaly
}

// call is an operation of a problem. One of unknown outcome returns after all the others.
type call struct {
	porcupine.Operation
	txn int
	// optional means that it may never have happened. Optional calls with the same twin do the same.
	optional bool
	twin     string
	// reads means that it leaves nothing that another call could see.
	reads bool
}

// allowance is the steps that each judge has left, for all the problems of a history.
type allowance struct{ porcupine, walk int }

const (
	// maxWords bounds what Porcupine keeps, to about a gigabyte.
	maxWords = 100_000_000
	// Porcupine keeps a set of all the calls for each step, so the walk goes first if there are more than this.
	longProblem = 8192
)

// solve judges the problems in turn. A history passes if they all do, because linearizability composes.
func solve(problems iter.Seq[*problem], left *allowance) Result {
	result := Result{Verdict: Pass, JudgedBy: []string{}}
	for p := range problems {
		verdict, judge, found := p.solve(left)
		switch {
		case verdict == Fail:
			return Result{Verdict: Fail, JudgedBy: []string{judge}, Anomaly: found}
		case verdict == Undecided:
			result.Verdict = Undecided
		case !slices.Contains(result.JudgedBy, judge):
			result.JudgedBy = append(result.JudgedBy, judge)
		}
	}
	if result.Verdict == Undecided {
		return Result{Verdict: Undecided, JudgedBy: []string{}, Why: outOfBudget}
	}
	return result
}

func (p *problem) solve(left *allowance) (verdict Verdict, judge string, found *Anomaly) {
	judges := []string{ByPorcupine, ByWalk}
	if len(p.calls) > longProblem {
		slices.Reverse(judges)
	}
	for _, judge = range judges {
		var end deadEnd
		if judge == ByWalk {
			verdict, end = p.walk(&left.walk)
		} else {
			verdict, end = p.search(&left.porcupine)
		}
		if verdict == Fail {
			return Fail, judge, p.explain(end.call, end.states)
		}
		if verdict == Pass {
			break
		}
	}
	return verdict, judge, nil
}

// search runs Porcupine. Its dead end is only the first call that it never placed, or else the last.
func (p *problem) search(budget *int) (Verdict, deadEnd) {
	model, ops, placed := p.metered(budget)
	switch {
	case *budget <= 0 || len(ops)*p.cost() > min(*budget, maxWords):
		return Undecided, deadEnd{}
	case porcupine.CheckOperations(model, ops):
		return Pass, deadEnd{}
	case *budget < 0:
		return Undecided, deadEnd{}
	}
	order := p.byReturn()
	first := slices.IndexFunc(order, func(i int) bool { return !placed[i] })
	if first < 0 {
		first = len(order) - 1
	}
	return Fail, deadEnd{call: order[first]}
}

// cost is the words that Porcupine keeps for each step that succeeds.
func (p *problem) cost() int { return p.stepCost + len(p.calls)/64 }

// metered returns the problem as Porcupine takes it: each input is the position of a call. The model
// refuses every step once the budget, or the memory, is used up. The budget is then below zero.
func (p *problem) metered(budget *int) (model porcupine.Model, ops []porcupine.Operation, placed []bool) {
	model, placed = p.model, make([]bool, len(p.calls))
	for i, c := range p.calls {
		c.Input = i
		ops = append(ops, c.Operation)
	}
	kept := 0
	model.Step = func(state, input, _ any) (bool, any) {
		if *budget--; *budget < 0 || kept > maxWords {
			*budget = -1
			return false, state
		}
		c := &p.calls[input.(int)]
		ok, next := p.model.Step(state, c.Input, c.Output)
		if !ok && c.optional {
			ok, next = true, state // then it did not happen
		}
		if ok {
			*budget, kept, placed[input.(int)] = *budget-p.cost(), kept+p.cost(), true
		}
		return ok, next
	}
	model.Equal = func(a, b any) bool {
		if p.model.Hash == nil {
			*budget-- // it may try all the states that it has
		}
		return p.model.Equal(a, b)
	}
	return model, ops, placed
}

// byReturn lists the positions of the calls that must have happened, in the order in which they returned.
func (p *problem) byReturn() (order []int) {
	for i, c := range p.calls {
		if !c.optional {
			order = append(order, i)
		}
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(p.calls[a].Return, p.calls[b].Return) })
	return order
}

// calls numbers the clients of some transactions from zero, and gives each transaction its times.
func (h *History) calls(txns []int) []call {
	calls, clients, end := make([]call, len(txns)), map[int]int{}, int64(0)
	for _, i := range txns {
		if end = max(end, h.Txns[i].Call); h.Txns[i].Status != Unknown {
			end = max(end, h.Txns[i].Return)
		}
	}
	for at, i := range txns {
		txn := &h.Txns[i]
		if _, ok := clients[txn.Process]; !ok {
			clients[txn.Process] = len(clients)
		}
		calls[at] = call{txn: i, Operation: porcupine.Operation{ClientId: clients[txn.Process], Call: txn.Call, Return: txn.Return}}
		if txn.Status == Unknown {
			calls[at].Return = max(end+1, end) // the sum may overflow
		}
	}
	return calls
}

// unplaced is the anomaly of a transaction that no order has room for. Seen lists what it could have found.
func (h *History) unplaced(txn int, seen []string) *Anomaly {
	const shown = 8
	text := fmt.Sprintf("%s (%s) is the first operation that fits no serial order", h.txnName(txn), h.Describe(txn))
	slices.Sort(seen)
	if seen = slices.Compact(seen); len(seen) > shown {
		seen = append(seen[:shown], fmt.Sprintf("%d more", len(seen)-shown))
	}
	if len(seen) > 0 {
		text += "; it could have seen only " + strings.Join(seen, ", or ")
	}
	return &Anomaly{Name: "no-serial-order", Txns: []int{txn}, Message: text}
}

// Visualize writes Porcupine's own page about a small history. It writes nothing
// if one read is enough to condemn the history, or if nothing happened.
func Visualize(w io.Writer, h *History, budget int) error {
	var problems []*problem
	if h.Model != nil {
		problems = slices.Collect(modelProblems(h, budget))
	} else if s, found := simplify(h); found == nil && len(s.groups()) > 0 {
		problems = []*problem{newSearch(s).problem(slices.Concat(s.groups()...))}
	}
	if len(problems) == 0 {
		return nil
	}
	// It has room for one problem, and a failing one says the most.
	failing := slices.IndexFunc(problems, func(p *problem) bool {
		verdict, _ := p.search(new(budget))
		return verdict == Fail
	})
	p := problems[max(failing, 0)]
	model, ops, _ := p.metered(&budget)
	model.DescribeOperation = func(input, _ any) string {
		txn := p.calls[input.(int)].txn
		return h.txnName(txn) + ": " + h.Describe(txn)
	}
	model.DescribeState = func(state any) string { return html.EscapeString(p.model.DescribeState(state)) } // it is shown as markup
	_, info := porcupine.CheckOperationsVerbose(model, ops, 0)
	return porcupine.Visualize(model, info, w)
}
