package checker

import (
	"context"
	"fmt"
	"iter"
	"reflect"
	"slices"

	"github.com/anishathalye/porcupine"
)

// modelStepCost is a guess at the words that a state of someone's model takes.
const modelStepCost = 100

func judgeByModel(h *History, budget int) Result {
	budget /= 10 // its steps are dearer than those of registers
	return solve(modelProblems(h, budget), &allowance{porcupine: budget, walk: budget})
}

// modelProblems yields the parts into which a history's model divides it.
func modelProblems(h *History, budget int) iter.Seq[*problem] {
	given := h.Model
	model := porcupine.Model{Init: given.Init, Step: given.Step, Equal: given.Equal, Hash: given.Hash, DescribeState: given.DescribeState}
	if model.Step == nil {
		model.Step = func(state, input, output any) (bool, any) {
			return given.StepContext(context.Background(), state, input, output)
		}
	}
	if model.Equal == nil {
		model.Equal = reflect.DeepEqual
	}
	if model.DescribeState == nil {
		model.DescribeState = func(state any) string { return fmt.Sprintf("%+v", state) }
	}
	return func(yield func(*problem) bool) {
		for _, txns := range h.partition() {
			p := &problem{model: model, calls: h.calls(txns), stepCost: modelStepCost}
			inputs := map[string][]any{}
			for i := range p.calls {
				c, txn := &p.calls[i], &h.Txns[txns[i]]
				c.Input, c.Output, c.optional = txn.Input, txn.Output, txn.Status == Unknown
				if c.optional {
					c.Output, c.twin = nil, twinOf(txn.Input, inputs)
				}
			}
			p.explain = func(stuck int, states []any) *Anomaly { return p.explainState(h, deadEnd{stuck, states}, budget) }
			if !yield(p) {
				return
			}
		}
	}
}

// twinOf returns a name that only equal inputs share. Its text alone would leave out the types inside it.
func twinOf(input any, known map[string][]any) string {
	text := fmt.Sprintf("%#v", input)
	i := slices.IndexFunc(known[text], func(other any) bool { return reflect.DeepEqual(input, other) })
	if i < 0 {
		i, known[text] = len(known[text]), append(known[text], input)
	}
	return fmt.Sprint(i, " ", text)
}

func (p *problem) explainState(h *History, end deadEnd, budget int) *Anomaly {
	if end.states == nil {
		if verdict, first := p.walk(&budget); verdict == Fail {
			end = first
		}
	}
	var seen []string
	for _, state := range end.states {
		seen = append(seen, p.model.DescribeState(state))
	}
	return h.unplaced(p.calls[end.call].txn, seen)
}

// partition returns the positions of the transactions that may have happened, in the model's parts.
func (h *History) partition() (parts [][]int) {
	var ops []porcupine.Operation
	var events []porcupine.Event
	for i, txn := range h.Txns {
		if txn.Status != Aborted {
			ops = append(ops, porcupine.Operation{ClientId: i, Input: txn.Input, Output: txn.Output, Call: txn.Call, Return: txn.Return})
			events = append(events, porcupine.Event{ClientId: i, Id: i, Value: txn.Input}, porcupine.Event{ClientId: i, Id: i, Kind: porcupine.ReturnEvent, Value: txn.Output})
		}
	}
	groups := [][]porcupine.Operation{ops}
	if h.Model.Partition != nil {
		groups = h.Model.Partition(ops)
	} else if h.Model.PartitionEvent != nil {
		groups = operationsOf(h.Model.PartitionEvent(events))
	}
	for _, group := range groups {
		var part []int
		for _, op := range group {
			part = append(part, op.ClientId)
		}
		if part != nil {
			parts = append(parts, part)
		}
	}
	// A model's Partition often walks a map, and a verdict must not depend on that.
	slices.SortFunc(parts, func(a, b []int) int { return a[0] - b[0] })
	return parts
}

// operationsOf keeps only the client of each call.
func operationsOf(parts [][]porcupine.Event) [][]porcupine.Operation {
	groups := make([][]porcupine.Operation, len(parts))
	for i, events := range parts {
		for _, e := range events {
			if e.Kind == porcupine.CallEvent {
				groups[i] = append(groups[i], porcupine.Operation{ClientId: e.ClientId})
			}
		}
	}
	return groups
}

func describeCall(model *porcupine.Model, txn Txn) string {
	switch {
	case txn.Status != Committed:
		return fmt.Sprintf("%+v", txn.Input) // the model's own words may need an output
	case model.DescribeOperation != nil:
		return model.DescribeOperation(txn.Input, txn.Output)
	}
	return fmt.Sprintf("%+v: %+v", txn.Input, txn.Output)
}
