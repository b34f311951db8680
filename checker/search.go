package checker

import (
	"fmt"
	"slices"
	"strings"

	"github.com/anishathalye/porcupine"
)

// judgeBySearch judges apart each group of keys that transactions connect.
func judgeBySearch(s *simple, left *allowance) Result {
	search, budget := newSearch(s), max(left.walk, left.porcupine)
	return solve(func(yield func(*problem) bool) {
		for _, group := range s.groups() {
			p := search.problem(group)
			p.explain = func(stuck int, _ []any) *Anomaly { return search.explain(group, stuck, budget) }
			if !yield(p) {
				return
			}
		}
	}, left)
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
	// readers counts the readers of each state, or is uncounted.
	readers []int32
	slots   map[Key]int
}

const uncounted = -1

func newSearch(s *simple) *search {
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
	return &search{simple: s, readers: readers}
}

func (s *search) problem(group []*step) *problem {
	s.slots = map[Key]int{}
	var initial []register
	txns := make([]int, len(group))
	for i, st := range group {
		txns[i] = st.txn
		for _, op := range s.Txns[st.txn].Ops {
			if _, ok := s.slots[op.Key]; !ok {
				s.slots[op.Key], initial = len(initial), append(initial, s.holding(s.byCell[cell{op.Key, Nil}]))
			}
		}
	}
	p := &problem{calls: s.calls(txns), stepCost: 8 + 3*(len(initial)/chunkSize), finite: true}
	for i, st := range group {
		c := &p.calls[i]
		c.Input, c.optional, c.reads = st, st.optional, len(st.writes) == 0
		if st.optional {
			c.twin = fmt.Sprint(st.reads, st.writes)
		}
	}
	p.model = porcupine.Model{
		Init: func() any { return newRegisters(initial) },
		Step: func(state, input, _ any) (bool, any) {
			if next, ok := s.take(state.(registers), input.(*step)); ok {
				return true, next
			}
			return false, state
		},
		Equal:         func(a, b any) bool { return a.(registers).equal(b.(registers)) },
		Hash:          func(state any) uint64 { return state.(registers).hash },
		DescribeState: func(state any) string { return s.describe(state.(registers), len(initial)) },
	}
	return p
}

// explain walks a group that has failed once more, without pruning. That would blame the write
// that a later read missed, where the read itself is what a client can see to be wrong.
func (s *search) explain(group []*step, stuck, budget int) *Anomaly {
	exact := &search{simple: s.simple, readers: slices.Repeat([]int32{uncounted}, len(s.readers))}
	verdict, end := exact.problem(group).walk(&budget)
	if verdict != Fail {
		return s.unplaced(group[stuck].txn, nil)
	}
	var seen []string
	for _, state := range end.states {
		var values []string
		for _, n := range group[end.call].reads {
			found := s.states[state.(registers).get(exact.slots[s.states[n.state].key]).state]
			values = append(values, s.valueName(found.value)+" in key "+s.keyName(found.key))
		}
		seen = append(seen, strings.Join(values, " with "))
	}
	return s.unplaced(group[end.call].txn, seen)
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
			return r, false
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
	return text
}
