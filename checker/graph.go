package checker

import (
	"cmp"
	"math"
	"slices"
	"sort"
)

// kinds is a set of the reasons why one transaction must come before another.
type kinds uint8

const (
	writeWrite kinds = 1 << iota // the second overwrote the first
	writeRead                    // the second read the first
	readWrite                    // the second overwrote what the first read
	realTime                     // the second began after the first ended
	// onward leaves a hub: a node that is no transaction, and that lets n nodes
	// precede m others with n+m edges.
	onward
)

type edge struct {
	to    int32
	state int32 // what was overwritten or read
	kind  kinds
}

// graph has a node for each step, and then the hubs.
type graph struct {
	*simple
	edges   [][]edge
	stepOf  []int32 // by position in the history
	readers [][]int32
	// complete means that every constraint is an edge, so no cycle is a pass.
	complete bool
}

// judgeByGraph looks for a cycle of dependencies.
func judgeByGraph(s *simple) (found *Anomaly, complete bool) {
	g := &graph{simple: s, edges: make([][]edge, len(s.steps)), stepOf: make([]int32, len(s.Txns)), complete: true}
	for i := range g.stepOf {
		g.stepOf[i] = -1
	}
	var keys []Key
	writes := map[Key][]write{}
	for i, st := range s.steps {
		if st.optional {
			g.complete = false
			continue
		}
		g.stepOf[st.txn] = int32(i)
		for _, state := range st.writes {
			key := s.states[state].key
			if writes[key] == nil {
				keys = append(keys, key)
				s.stateOf(key, Nil)
			}
			writes[key] = append(writes[key], write{int32(i), state})
		}
	}
	g.addReads()
	for _, key := range keys {
		if found := g.addWrites(key, writes[key]); found != nil {
			return found, true
		}
	}
	g.addRealTime()
	return g.worstCycle(), g.complete
}

type write struct{ step, state int32 }

func (g *graph) link(from, to, state int32, kind kinds) {
	if from != to && from >= 0 {
		g.edges[from] = append(g.edges[from], edge{to, state, kind})
	}
}

func (g *graph) hub() int32 {
	g.edges = append(g.edges, nil)
	return int32(len(g.edges) - 1)
}

// unique reports whether a state has one writer. Others give no edges.
func (g *graph) unique(state int32) bool {
	g.complete = g.complete && g.states[state].writers == 1
	return g.states[state].writers == 1
}

// writerOf returns the step that left a unique state, or -1.
func (g *graph) writerOf(state int32) int32 {
	if st := g.states[state]; st.writer >= 0 && st.value != Nil {
		return g.stepOf[st.writer]
	}
	return -1
}

func (g *graph) addReads() {
	g.readers = make([][]int32, len(g.states))
	for i, st := range g.steps {
		for _, n := range st.reads {
			if !st.optional && !n.implied && g.unique(n.state) {
				g.readers[n.state] = append(g.readers[n.state], int32(i))
				g.link(g.writerOf(n.state), int32(i), n.state, writeRead)
			}
		}
	}
}

// addWrites orders the writes of one key: by their versions if all have one,
// and otherwise by what each read there first.
func (g *graph) addWrites(key Key, writes []write) *Anomaly {
	version := func(w write) uint64 { return g.Txns[g.steps[w.step].txn].Version }
	isList := slices.ContainsFunc(g.Txns[g.steps[writes[0].step].txn].Ops, func(op Op) bool { return op.Key == key && op.Kind == Append })
	if !isList && !slices.ContainsFunc(writes, func(w write) bool { return version(w) == 0 || !g.unique(w.state) }) {
		slices.SortStableFunc(writes, func(a, b write) int { return cmp.Compare(version(a), version(b)) })
		before := g.stateOf(key, Nil)
		for _, w := range writes {
			g.overwrite(before, w.step)
			before = w.state
		}
		return nil
	}

	var unordered []int32
	successor := map[int32]int32{}
	for _, w := range writes {
		reads := g.steps[w.step].reads
		i := slices.IndexFunc(reads, func(n need) bool { return g.states[n.state].key == key })
		if i < 0 || !g.unique(reads[i].state) {
			unordered = append(unordered, w.step)
			continue
		}
		before := reads[i].state
		if rival, ok := successor[before]; ok {
			a, b := g.steps[rival].txn, g.steps[w.step].txn
			return anomaly("lost-update", []int{a, b}, "%s and %s both found %s in key %s, and both then wrote to it", g.txnName(a), g.txnName(b), g.valueName(g.states[before].value), g.keyName(key))
		}
		successor[before] = w.step
		g.overwrite(before, w.step)
	}
	if isList {
		g.addUnreadAppends(key, successor, unordered)
	} else if len(unordered) > 0 {
		g.complete = false
		g.overwriteAll(g.stateOf(key, Nil), unordered)
		g.addWritesByTime(writes)
	}
	return nil
}

// addWritesByTime puts the readers of each write before a write that began after
// it ended: of those, the one that ended first.
func (g *graph) addWritesByTime(writes []write) {
	slices.SortStableFunc(writes, func(a, b write) int { return cmp.Compare(g.steps[a.step].call, g.steps[b.step].call) })
	firstToEnd := make([]int32, len(writes)) // from each write on
	for i, w := range slices.Backward(writes) {
		if firstToEnd[i] = w.step; i+1 < len(writes) && g.steps[firstToEnd[i+1]].ret < g.steps[w.step].ret {
			firstToEnd[i] = firstToEnd[i+1]
		}
	}
	for _, w := range writes {
		later := sort.Search(len(writes), func(i int) bool { return g.steps[writes[i].step].call > g.steps[w.step].ret })
		for i := 0; later < len(writes) && i < len(g.readers[w.state]); i++ {
			g.link(g.readers[w.state][i], firstToEnd[later], w.state, readWrite)
		}
	}
}

// overwrite puts a step after the writer and the readers of a state.
func (g *graph) overwrite(state, step int32) {
	if !g.unique(state) {
		return
	}
	g.link(g.writerOf(state), step, state, writeWrite)
	for _, reader := range g.readers[state] {
		g.link(reader, step, state, readWrite)
	}
}

// overwriteAll is overwrite for many steps, none of which read the state.
func (g *graph) overwriteAll(state int32, steps []int32) {
	if len(steps) == 0 || !g.unique(state) {
		return
	}
	hub := g.hub()
	for _, reader := range g.readers[state] {
		g.link(reader, hub, state, readWrite)
	}
	for _, step := range steps {
		g.link(g.writerOf(state), step, state, writeWrite)
		g.link(hub, step, state, onward)
	}
}

// addUnreadAppends puts appends that nobody read after all those whose place is
// known. Among themselves they may come in any order.
func (g *graph) addUnreadAppends(key Key, successor map[int32]int32, steps []int32) {
	last := g.stateOf(key, Nil)
	for range len(successor) {
		if step, ok := successor[last]; ok {
			writes := g.steps[step].writes
			last = writes[slices.IndexFunc(writes, func(w int32) bool { return g.states[w].key == key })]
		}
	}
	g.overwriteAll(last, steps)
}

// addRealTime chains a hub to each return, and each call to the hub before it.
func (g *graph) addRealTime() {
	var ended []int32
	for i, st := range g.steps {
		if st.ret != math.MaxInt64 {
			ended = append(ended, int32(i))
		}
	}
	slices.SortFunc(ended, func(a, b int32) int { return cmp.Or(cmp.Compare(g.steps[a].ret, g.steps[b].ret), cmp.Compare(a, b)) })
	first := int32(len(g.edges))
	for i, step := range ended {
		hub := g.hub()
		g.link(step, hub, 0, realTime)
		if i > 0 {
			g.link(hub-1, hub, 0, onward)
		}
	}
	for i, st := range g.steps {
		before, _ := slices.BinarySearchFunc(ended, st.call, func(step int32, call int64) int { return cmp.Compare(g.steps[step].ret, call) })
		if before > 0 && !st.optional {
			g.link(first+int32(before)-1, int32(i), 0, onward)
		}
	}
}
