package checker

import (
	"math"
	"slices"
)

// simple is a history as both judges take it: only the transactions that matter,
// each reduced to what it needs from others and what it leaves for them.
// A list is a register that holds its last element.
type simple struct {
	*History
	steps  []step
	states []state
	byCell map[cell]int32
	// lists holds the longest read of each list, which gives its order.
	lists map[Key][]Value
}

// cell is a value in a key.
type cell struct {
	key   Key
	value Value
}

// state is what is known of a cell.
type state struct {
	cell
	// writers counts the transactions that leave the value behind and may have
	// committed. Nil has one from the start.
	writers int32
	// writer is the position of one that wrote it, the most credible if there
	// are several, or -1.
	writer int32
	final  bool // it was that one's last write of the key
	// before is the element before it in its list, if it was ever read.
	before   Value
	observed bool
}

// step is a transaction that must, or may, have happened.
type step struct {
	txn      int
	call     int64
	ret      int64
	optional bool
	reads    []need
	writes   []int32 // states
}

// need is a state that a transaction found, or that it appended to.
type need struct {
	state   int32
	implied bool
}

// simplify also finds the anomalies that need no cycle.
func simplify(h *History) (*simple, *Anomaly) {
	s := &simple{History: h, byCell: map[cell]int32{}, lists: map[Key][]Value{}}
	s.noteWrites()
	counted, optional := s.whoCounts()
	for i := range h.Txns {
		if counted[i] && !optional[i] {
			if found := s.noteLists(i); found != nil {
				return nil, found
			}
		}
	}
	for i := range h.Txns {
		if counted[i] {
			if found := s.addStep(i, optional[i]); found != nil && !optional[i] {
				return nil, found
			}
		}
	}
	return s, nil
}

func (s *simple) stateOf(key Key, value Value) int32 {
	i, ok := s.byCell[cell{key, value}]
	if !ok {
		i = int32(len(s.states))
		s.byCell[cell{key, value}] = i
		s.states = append(s.states, state{cell: cell{key, value}, writer: -1})
		if value == Nil {
			s.states[i].writers = 1
		}
	}
	return i
}

func (op Op) writes() bool { return op.Kind == Write || op.Kind == Append }

func (s *simple) noteWrites() {
	overwritten := map[Key]int{} // holds one more than the transaction that wrote it last
	for i, txn := range s.Txns {
		for _, op := range slices.Backward(txn.Ops) {
			if !op.writes() {
				continue
			}
			index := s.stateOf(op.Key, op.Value)
			st, final := &s.states[index], overwritten[op.Key] != i+1
			overwritten[op.Key] = i + 1
			live := final && txn.Status != Aborted
			if live {
				st.writers++
			}
			if live || st.writer < 0 {
				st.writer, st.final = int32(i), final
			}
		}
	}
}

// whoCounts settles the unknown transactions. One whose writes nobody read might
// as well not have happened. One that alone explains a read did happen. Any
// other is optional, and is left to the search.
func (s *simple) whoCounts() (counted, optional []bool) {
	counted, optional = make([]bool, len(s.Txns)), make([]bool, len(s.Txns))
	unknownWriters := map[cell][]int{}
	var queue []int
	for i, txn := range s.Txns {
		if counted[i] = txn.Status == Committed; counted[i] {
			queue = append(queue, i)
		}
		for _, op := range txn.Ops {
			if txn.Status == Unknown && op.writes() {
				unknownWriters[cell{op.Key, op.Value}] = append(unknownWriters[cell{op.Key, op.Value}], i)
			}
		}
	}
	for len(unknownWriters) > 0 && len(queue) > 0 {
		reader := queue[0]
		queue = queue[1:]
		for c := range s.cellsReadBy(reader) {
			st := s.states[s.stateOf(c.key, c.value)]
			for _, writer := range unknownWriters[c] {
				sure := !optional[reader] && int(st.writer) == writer && (st.writers == 0 || st.writers == 1 && st.final && c.value != Nil)
				if !counted[writer] || optional[writer] && sure {
					counted[writer], optional[writer] = true, !sure
					queue = append(queue, writer)
				}
			}
		}
	}
	return counted, optional
}

// cellsReadBy yields what a transaction read of the writes of others.
func (s *simple) cellsReadBy(i int) func(func(cell) bool) {
	return func(yield func(cell) bool) {
		written := map[Key]bool{}
		for _, op := range s.Txns[i].Ops {
			values := op.List
			if op.Kind == Write {
				written[op.Key] = true
			} else if op.Kind == Read && !written[op.Key] {
				values = []Value{op.Value}
			}
			for _, v := range values {
				if !yield(cell{op.Key, v}) {
					return
				}
			}
		}
	}
}

// noteLists learns the order of elements from a transaction's reads.
func (s *simple) noteLists(i int) *Anomaly {
	for _, op := range s.Txns[i].Ops {
		if op.Kind != ReadList {
			continue
		}
		longest := s.lists[op.Key]
		shared := min(len(longest), len(op.List))
		if !slices.Equal(longest[:shared], op.List[:shared]) {
			return anomaly("incompatible-order", []int{i}, "%s read key %s as %s, but it was also read as %s, and neither list grew from the other",
				s.txnName(i), s.keyName(op.Key), s.listName(op.List), s.listName(longest))
		}
		for at := shared; at < len(op.List); at++ {
			index := s.stateOf(op.Key, op.List[at])
			st := &s.states[index]
			if st.observed {
				return anomaly("duplicate-element", []int{i}, "%s read key %s as %s, which holds %s twice", s.txnName(i), s.keyName(op.Key), s.listName(op.List), s.valueName(st.value))
			}
			if found := s.checkWritten(i, index); found != nil {
				return found
			}
			if st.observed = true; at > 0 {
				st.before = op.List[at-1]
			}
			s.lists[op.Key] = op.List
		}
	}
	return nil
}

// checkWritten fails a read of what nobody wrote, or only an aborted transaction did.
func (s *simple) checkWritten(reader int, index int32) *Anomaly {
	switch st := s.states[index]; {
	case st.writers > 0:
	case st.writer < 0:
		return anomaly("garbage-read", []int{reader}, "%s read %s in key %s, which nobody wrote", s.txnName(reader), s.valueName(st.value), s.keyName(st.key))
	case s.Txns[st.writer].Status == Aborted:
		return anomaly("G1a", []int{reader, int(st.writer)}, "%s read %s in key %s, written by %s, which aborted",
			s.txnName(reader), s.valueName(st.value), s.keyName(st.key), s.txnName(int(st.writer)))
	}
	return nil
}

// addStep runs a transaction against itself, to find what it needs from others.
func (s *simple) addStep(i int, optional bool) *Anomaly {
	txn := s.Txns[i]
	st := step{txn: i, call: txn.Call, ret: txn.Return, optional: optional}
	if txn.Status == Unknown {
		st.ret = math.MaxInt64
	}
	current, written := map[Key]int32{}, map[Key]int{}
	for _, op := range txn.Ops {
		if n, ok := s.needOf(op); ok {
			if known, ok := current[op.Key]; !ok {
				current[op.Key], st.reads = n.state, append(st.reads, n)
			} else if known != n.state {
				return anomaly("internal", []int{i}, "%s found %s in key %s, just after it read or wrote %s there",
					s.txnName(i), s.valueName(s.states[n.state].value), s.keyName(op.Key), s.valueName(s.states[known].value))
			}
		}
		if op.writes() {
			current[op.Key] = s.stateOf(op.Key, op.Value)
			if _, ok := written[op.Key]; !ok {
				written[op.Key], st.writes = len(st.writes), append(st.writes, 0)
			}
			st.writes[written[op.Key]] = current[op.Key]
		}
	}
	for _, n := range st.reads {
		if found := s.checkNeed(i, n); found != nil {
			return found
		}
	}
	s.steps = append(s.steps, st)
	return nil
}

// needOf returns the state that an operation must find, if that is known.
func (s *simple) needOf(op Op) (need, bool) {
	switch op.Kind {
	case Write:
	case Read:
		return need{state: s.stateOf(op.Key, op.Value)}, true
	case ReadList:
		return need{state: s.stateOf(op.Key, lastOf(op.List))}, true
	case Append:
		if st := s.states[s.stateOf(op.Key, op.Value)]; st.observed {
			return need{state: s.stateOf(op.Key, st.before), implied: true}, true
		}
	}
	return need{}, false
}

func lastOf(list []Value) Value {
	if len(list) == 0 {
		return Nil
	}
	return list[len(list)-1]
}

func (s *simple) checkNeed(reader int, n need) *Anomaly {
	if found := s.checkWritten(reader, n.state); found != nil {
		return found
	}
	st := s.states[n.state]
	value, key := s.valueName(st.value), s.keyName(st.key)
	switch {
	case int(st.writer) == reader && st.writers <= 1 && st.value != Nil:
		return anomaly("future-read", []int{reader}, "%s found %s in key %s before it wrote that itself", s.txnName(reader), value, key)
	case st.writers > 0:
		return nil
	case n.implied:
		return anomaly("G0", []int{reader, int(st.writer)}, "%s appended to key %s right after %s, in the middle of the appends of %s", s.txnName(reader), key, value, s.txnName(int(st.writer)))
	}
	return anomaly("G1b", []int{reader, int(st.writer)}, "%s read %s in key %s, which was not the last write of %s there", s.txnName(reader), value, key, s.txnName(int(st.writer)))
}
