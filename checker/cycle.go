package checker

import (
	"fmt"
	"slices"
	"strings"
)

// A class is the cycles that start with one kind of edge and go on with others.
type class struct {
	name        string
	first, rest kinds
}

const dataFlow = writeWrite | writeRead

// classes lists the anomalies, worst first. The last takes any cycle left.
var classes = []class{
	{"G0", writeWrite, writeWrite},
	{"G1c", writeRead, dataFlow},
	{"G-single", readWrite, dataFlow},
	{"G2", readWrite, dataFlow | readWrite},
	{"stale-read", readWrite, dataFlow | realTime},
	{"real-time-inversion", realTime, dataFlow | readWrite | realTime},
}

// attempts bounds the searches for a short cycle of one class.
const attempts = 32

type hop struct {
	from int32
	edge
}

func (g *graph) worstCycle() *Anomaly {
	if !slices.ContainsFunc(g.components(^kinds(0)), func(c int32) bool { return c != alone }) {
		return nil
	}
	for _, c := range classes {
		if cycle := g.shortCycle(c); cycle != nil {
			return g.explain(classOf(cycle), cycle)
		}
	}
	panic("the last class takes any cycle")
}

// classOf may find a cycle to be of a worse class than the search that found it,
// since each search gives up after a while.
func classOf(cycle []hop) string {
	for _, c := range classes {
		first := slices.IndexFunc(cycle, func(h hop) bool { return h.kind == c.first })
		if first >= 0 && !slices.ContainsFunc(slices.Concat(cycle[:first], cycle[first+1:]), func(h hop) bool { return h.kind&c.rest == 0 }) {
			return c.name
		}
	}
	panic("a cycle belongs to no class")
}

func (g *graph) shortCycle(c class) (best []hop) {
	component, tries := g.components(c.first|c.rest|onward), 0
	for from, edges := range g.edges {
		for _, e := range edges {
			if e.kind != c.first || component[from] == alone || component[from] != component[e.to] {
				continue
			}
			back := g.path(e.to, int32(from), c.rest|onward, component)
			if cycle := g.collapse(append([]hop{{int32(from), e}}, back...)); back != nil && (best == nil || len(cycle) < len(best)) {
				best = cycle
			}
			if tries++; tries == attempts || len(best) == 2 {
				return best
			}
		}
	}
	return best
}

// path finds a way within one component through the fewest transactions.
func (g *graph) path(from, to int32, allowed kinds, component []int32) []hop {
	reached := map[int32]hop{from: {}}
	for level := []int32{from}; len(level) > 0; {
		var next []int32
		for i := 0; i < len(level); i++ {
			for _, e := range g.edges[level[i]] {
				if _, seen := reached[e.to]; seen || e.kind&allowed == 0 || component[e.to] != component[from] {
					continue
				}
				reached[e.to] = hop{level[i], e}
				if g.isHub(e.to) {
					level = append(level, e.to)
				} else {
					next = append(next, e.to)
				}
			}
		}
		if _, ok := reached[to]; ok {
			var hops []hop
			for at := to; at != from; at = reached[at].from {
				hops = append(hops, reached[at])
			}
			slices.Reverse(hops)
			return hops
		}
		level = next
	}
	return nil
}

func (g *graph) isHub(node int32) bool { return int(node) >= len(g.steps) }

// collapse leaves only hops from one transaction to another.
func (g *graph) collapse(hops []hop) []hop {
	var direct []hop
	for _, h := range hops {
		if g.isHub(h.from) {
			direct[len(direct)-1].to = h.to
		} else {
			direct = append(direct, h)
		}
	}
	return direct
}

func (g *graph) explain(name string, cycle []hop) *Anomaly {
	found := &Anomaly{Name: name}
	var reasons []string
	for _, h := range cycle {
		found.Txns = append(found.Txns, g.steps[h.from].txn)
		a, b := g.txnName(g.steps[h.from].txn), g.txnName(g.steps[h.to].txn)
		if h.kind == realTime {
			reasons = append(reasons, fmt.Sprintf("%s ended before %s began", a, b))
			continue
		}
		what := fmt.Sprintf("%s in key %s", g.valueName(g.states[h.state].value), g.keyName(g.states[h.state].key))
		switch h.kind {
		case writeWrite:
			reasons = append(reasons, fmt.Sprintf("%s wrote %s, and %s wrote there later", a, what, b))
		case writeRead:
			reasons = append(reasons, fmt.Sprintf("%s wrote %s, and %s read it", a, what, b))
		default:
			reasons = append(reasons, fmt.Sprintf("%s read %s, and so missed the write of %s", a, what, b))
		}
	}
	found.Message = strings.Join(reasons, "; ") + ". So each must come before the next, in a circle"
	return found
}

// alone is the component of a node that is on no cycle.
const alone = -1

// components labels the strongly connected components, by Tarjan's method with
// an explicit stack: paths here are as long as the history.
func (g *graph) components(allowed kinds) []int32 {
	type frame struct{ node, nextEdge int32 }
	n := len(g.edges)
	order, low, component, open := make([]int32, n), make([]int32, n), make([]int32, n), make([]bool, n)
	var stack []int32
	var calls []frame
	var visited int32
	enter := func(node int32) {
		visited++
		order[node], low[node], open[node] = visited, visited, true
		stack, calls = append(stack, node), append(calls, frame{node: node})
	}
	for root := range int32(n) {
		if order[root] == 0 {
			enter(root)
		}
		for len(calls) > 0 {
			f := &calls[len(calls)-1]
			node := f.node
			if int(f.nextEdge) < len(g.edges[node]) {
				e := g.edges[node][f.nextEdge]
				if f.nextEdge++; e.kind&allowed != 0 && order[e.to] == 0 {
					enter(e.to)
				} else if e.kind&allowed != 0 && open[e.to] {
					low[node] = min(low[node], order[e.to])
				}
				continue
			}
			if calls = calls[:len(calls)-1]; len(calls) > 0 {
				parent := calls[len(calls)-1].node
				low[parent] = min(low[parent], low[node])
			}
			if low[node] != order[node] {
				continue
			}
			label := node
			if stack[len(stack)-1] == node {
				label = alone
			}
			for open[node] {
				top := stack[len(stack)-1]
				stack, open[top], component[top] = stack[:len(stack)-1], false, label
			}
		}
	}
	return component
}
