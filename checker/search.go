package checker

import (
	"html"
	"io"
	"slices"

	"github.com/anishathalye/porcupine"
)

// judgeBySearch runs Porcupine on each group of keys that transactions connect.
// Groups can be judged apart because linearizability composes.
func judgeBySearch(s *simple, budget int) (Verdict, *Anomaly) {
	verdict, search := Pass, newSearch(s, budget)
	for _, group := range s.groups() {
		model, ops := search.prepare(group)
		switch legal := search.budget >= 0 && porcupine.CheckOperations(model, ops); {
		case legal:
		case search.budget < 0:
			verdict = Undecided
		default:
			found := anomaly("no-serial-order", nil, "no serial order that respects real time explains the %d transactions connected to %s", len(group), s.txnName(group[0].txn))
			if len(group) <= 10 {
				for _, st := range group {
					found.Txns = append(found.Txns, st.txn)
				}
			}
			return Fail, found
		}
	}
	return verdict, nil
}

// Visualize writes Porcupine's own page about a small history. It writes nothing
// if one read is enough to condemn the history, or if nothing happened.
func Visualize(w io.Writer, h *History, budget int) error {
	s, found := simplify(h)
	if found != nil || len(s.groups()) == 0 {
		return nil
	}
	model, ops := newSearch(s, budget).prepare(slices.Concat(s.groups()...))
	_, info := porcupine.CheckOperationsVerbose(model, ops, 0)
	return porcupine.Visualize(model, info, w)
}

// groups returns the connected sets of transactions, smallest first.
func (s *simple) groups() [][]*step {
	parent := map[Key]Key{}
	root := func(k Key) Key {
		for p, ok := parent[k]; ok; p, ok = parent[k] {
			if grandparent, ok := parent[p]; ok {
				parent[k] = grandparent
			}
			k = p
		}
		return k
	}
	for _, st := range s.steps {
		for _, op := range s.Txns[st.txn].Ops {
			if a, b := root(op.Key), root(s.Txns[st.txn].Ops[0].Key); a != b {
				parent[a] = b
			}
		}
	}
	var groups [][]*step
	place := map[Key]int{}
	for i, st := range s.steps {
		if ops := s.Txns[st.txn].Ops; len(ops) > 0 {
			key := root(ops[0].Key)
			if _, ok := place[key]; !ok {
				place[key], groups = len(groups), append(groups, nil)
			}
			groups[place[key]] = append(groups[place[key]], &s.steps[i])
		}
	}
	slices.SortStableFunc(groups, func(a, b []*step) int { return len(a) - len(b) })
	return groups
}

// search prunes with one fact: a value that has a single writer never comes
// back. So it must not be overwritten while it has readers to come, and once it
// has none it is as good as any other such value.
type search struct {
	*simple
	budget int
	// readers counts the readers of each state, or is uncounted.
	readers []int32
	slots   map[Key]int
}

const uncounted = -1

func newSearch(s *simple, budget int) *search {
	for _, st := range s.steps {
		for _, w := range st.writes {
			s.stateOf(s.states[w].key, Nil)
		}
		for _, n := range st.reads {
			s.stateOf(s.states[n.state].key, Nil)
		}
	}
	readers := make([]int32, len(s.states))
	for _, st := range s.steps {
		for _, n := range st.reads {
			if st.optional || s.states[n.state].writers > 1 {
				readers[n.state] = uncounted
			} else if readers[n.state] != uncounted {
				readers[n.state]++
			}
		}
	}
	return &search{simple: s, budget: budget, readers: readers}
}

func (s *search) prepare(group []*step) (porcupine.Model, []porcupine.Operation) {
	s.slots = map[Key]int{}
	var initial []register
	ops, clients := make([]porcupine.Operation, len(group)), map[int]int{}
	var end int64
	for _, st := range group {
		end = max(end, st.call, s.Txns[st.txn].Return)
	}
	for i, st := range group {
		txn := s.Txns[st.txn]
		if _, ok := clients[txn.Process]; !ok {
			clients[txn.Process] = len(clients)
		}
		ops[i] = porcupine.Operation{ClientId: clients[txn.Process], Input: st, Call: st.call, Return: min(st.ret, end+1)}
		for _, op := range txn.Ops {
			if _, ok := s.slots[op.Key]; !ok {
				s.slots[op.Key], initial = len(initial), append(initial, s.holding(s.byCell[cell{op.Key, Nil}]))
			}
		}
	}
	// Each step that succeeds costs Porcupine a set of all the operations.
	cost := 8 + len(group)/64 + len(initial)/chunkSize
	if len(group)*cost > s.budget {
		s.budget = -1
	}
	return porcupine.Model{
		Init: func() any { return newRegisters(initial) },
		Step: func(state, input, _ any) (bool, any) {
			if s.budget--; s.budget < 0 {
				return false, state
			}
			next, ok := s.take(state.(registers), input.(*step))
			if ok {
				s.budget -= cost
			}
			return ok, next
		},
		Equal:             func(a, b any) bool { return a.(registers).equal(b.(registers)) },
		Hash:              func(state any) uint64 { return state.(registers).hash },
		DescribeOperation: func(input, _ any) string { return s.txnName(input.(*step).txn) + ": " + s.Describe(input.(*step).txn) },
		DescribeState:     func(state any) string { return s.describe(state.(registers), len(initial)) },
	}, ops
}

// holding returns a register that has just been given a state.
func (s *search) holding(state int32) register {
	if s.readers[state] == 0 {
		return spent
	}
	return register{state, s.readers[state]}
}

func (s *search) take(r registers, st *step) (registers, bool) {
	for _, n := range st.reads {
		if r.get(s.slots[s.states[n.state].key]).state != n.state {
			return r, st.optional // then it did not happen
		}
	}
	for _, n := range st.reads {
		slot := s.slots[s.states[n.state].key]
		if held := r.get(slot); held.readers == 1 {
			r = r.with(slot, spent)
		} else if held.readers != uncounted {
			r = r.with(slot, register{held.state, held.readers - 1})
		}
	}
	for _, w := range st.writes {
		slot := s.slots[s.states[w].key]
		if r.get(slot).readers > 0 {
			return r, false
		}
		r = r.with(slot, s.holding(w))
	}
	return r, true
}

func (s *search) describe(r registers, n int) string {
	text := "still to be read:"
	for slot := 0; slot < n && len(text) < 200; slot++ {
		if held := r.get(slot); held != spent {
			text += " " + s.keyName(s.states[held.state].key) + "=" + s.valueName(s.states[held.state].value)
		}
	}
	return html.EscapeString(text) // Porcupine shows it as markup
}
