package checker

import (
	"cmp"
	"slices"
	"strings"
)

// The walk is Lowe's just-in-time linearization (2017). It goes through the returns in order, and keeps
// every way in which things can stand: a state, and which of the calls under way have taken effect. At each
// return it extends each way until that call has taken effect. So with few calls under way it takes linear
// time, and the return at which no way is left is the first that cannot be placed.

// maxWays bounds the walk's memory, unless its states are so large that maxWords does.
const maxWays = 1 << 18

// deadEnd is the position of a call that cannot be placed, and some of the states that refused it.
type deadEnd struct {
	call   int
	states []any
}

// set is an immutable set of small numbers, with no zero bytes at its end.
type set string

func (s set) has(n int) bool { return n/8 < len(s) && s[n/8]>>(n%8)&1 != 0 }

func (s set) toggled(n int) set {
	bytes := make([]byte, max(len(s), n/8+1))
	copy(bytes, s)
	bytes[n/8] ^= 1 << (n % 8)
	return set(strings.TrimRight(string(bytes), "\x00"))
}

// way is one way in which things can stand.
type way struct {
	state any
	// done holds the slots of the calls under way that have taken effect.
	done set
	// used counts, for each class of twins, those that have taken effect. It may stop short.
	used  []int32
	total int
}

func byTotal(a, b *way) int { return cmp.Compare(a.total, b.total) }

// cheaper reports whether w has used no optional call that other still has. Then whatever other can do, w can.
func (w *way) cheaper(other *way) bool {
	for class, n := range w.used {
		if n > 0 && (class >= len(other.used) || n > other.used[class]) {
			return false
		}
	}
	return true
}

// ways holds, for each state and set of calls done, the few that have used the fewest optional calls.
type ways struct {
	*walker
	like map[likeness][]*way
	all  []*way // in the order of adding, with those that have since lost their place
}

type likeness struct {
	hash uint64
	done set
}

// walker is one pass over a problem.
type walker struct {
	*problem
	budget *int
	// width is how many ways with one state and set are kept. Zero lets an optional call take effect any number of times.
	width int
	// most is the total of optional calls at which a way is not extended by more. It lies a little above the least in the front.
	most int
	// lossy is set once a way has been dropped for lack of width, or for having the most.
	lossy bool

	slots   []int // the call under way in each, or free
	twins   [][]int
	classOf map[string]int
}

const free = -1

// walk judges a problem. If optional calls may be repeated, it can only prove a failure. If it keeps only the
// ways that use few of them, it can only prove a pass, unless it has never had to drop one.
func (p *problem) walk(budget *int) (Verdict, deadEnd) {
	widths := []int{1, 8, 64}
	if p.finite && slices.ContainsFunc(p.calls, func(c call) bool { return c.optional }) {
		widths = []int{1, 0, 8, 64}
	}
	for _, width := range widths {
		w := &walker{problem: p, budget: budget, width: width, classOf: map[string]int{}}
		verdict, end := w.run()
		if verdict == Undecided || verdict == Pass && width > 0 || verdict == Fail && !w.lossy {
			return verdict, end
		}
	}
	return Undecided, deadEnd{}
}

func (w *walker) run() (Verdict, deadEnd) {
	if *w.budget <= 0 {
		return Undecided, deadEnd{}
	}
	byCall := make([]int, len(w.calls))
	for i := range byCall {
		byCall[i] = i
	}
	slices.SortStableFunc(byCall, func(a, b int) int { return cmp.Compare(w.calls[a].Call, w.calls[b].Call) })
	front := []*way{{state: w.model.Init()}}
	for _, i := range w.byReturn() {
		for ; len(byCall) > 0 && w.calls[byCall[0]].Call <= max(w.calls[i].Call, w.calls[i].Return); byCall = byCall[1:] {
			w.begin(byCall[0])
		}
		slot := slices.Index(w.slots, i)
		if slot < 0 {
			continue
		}
		next, refusals, finished := w.reach(front, slot)
		switch {
		case !finished:
			return Undecided, deadEnd{}
		case len(next) == 0:
			return Fail, deadEnd{i, refusals}
		}
		front = w.retire(next)
	}
	return Pass, deadEnd{}
}

func (w *walker) begin(i int) {
	if c := &w.calls[i]; c.optional {
		if _, ok := w.classOf[c.twin]; !ok {
			w.classOf[c.twin], w.twins = len(w.twins), append(w.twins, nil)
		}
		w.twins[w.classOf[c.twin]] = append(w.twins[w.classOf[c.twin]], i)
	} else if slot := slices.Index(w.slots, free); slot >= 0 {
		w.slots[slot] = i
	} else {
		w.slots = append(w.slots, i)
	}
}

// retire frees the slot of each call that has taken effect in every way.
func (w *walker) retire(front []*way) []*way {
	for slot := range w.slots {
		if !slices.ContainsFunc(front, func(at *way) bool { return !at.done.has(slot) }) {
			w.slots[slot] = free
			for _, at := range front {
				at.done = at.done.toggled(slot)
			}
		}
	}
	return front
}

// reach extends each way until the call in a slot has taken effect. It does not finish if the budget or the memory runs out.
func (w *walker) reach(front []*way, slot int) (next []*way, refusals []any, finished bool) {
	seen := ways{walker: w, like: make(map[likeness][]*way, len(front))}
	w.most = slices.MinFunc(front, byTotal).total + w.width + 2
	for _, at := range front {
		seen.add(at)
	}
	room := min(maxWays, maxWords/2/(w.stepCost+chunkSize+len(w.twins)/2))
	for i := 0; i < len(seen.all); i++ {
		if *w.budget < 0 || len(seen.all) > room {
			return nil, nil, false
		}
		if at := seen.all[i]; at.total >= 0 && !at.done.has(slot) {
			refusals = append(refusals, at.state)
			seen.extend(at)
		}
	}
	return slices.DeleteFunc(seen.all, func(at *way) bool { return at.total < 0 || !at.done.has(slot) }), refusals, true
}

func (w *walker) step(at *way, i int) (state any, ok bool) {
	*w.budget--
	ok, state = w.model.Step(at.state, w.calls[i].Input, w.calls[i].Output)
	if ok {
		*w.budget -= w.stepCost / 16
	}
	return state, ok
}

// extend adds each way that one more call leads to. A read that fits is the only one, since it spoils nothing.
func (s *ways) extend(at *way) {
	used, total := at.used, at.total
	for _, reads := range []bool{true, false} {
		for slot, i := range s.slots {
			if i == free || at.done.has(slot) || s.calls[i].reads != reads {
				continue
			}
			if state, ok := s.step(at, i); ok {
				s.add(&way{state, at.done.toggled(slot), used, total})
				if reads {
					return
				}
			}
		}
	}
	for class, twins := range s.twins {
		if class < len(used) && int(used[class]) == len(twins) {
			continue
		}
		state, ok := s.step(at, twins[0])
		if !ok {
			continue
		}
		if total >= s.most {
			s.lossy = true
			return
		}
		next := &way{state: state, done: at.done}
		if s.width > 0 {
			next.used, next.total = make([]int32, max(len(used), class+1)), total+1
			copy(next.used, used)
			next.used[class]++
			*s.budget -= len(next.used) / 8
		}
		s.add(next)
	}
}

// add keeps a way unless a cheaper one is there. A way that loses its place gets a total below zero.
func (s *ways) add(at *way) {
	key := likeness{done: at.done}
	if s.model.Hash != nil {
		key.hash = s.model.Hash(at.state)
	}
	var rivals []*way
	for _, other := range s.like[key] {
		if *s.budget--; other.total < 0 || !s.model.Equal(other.state, at.state) {
			continue
		}
		if other.cheaper(at) {
			return
		}
		if at.cheaper(other) {
			other.total = -1
		} else {
			rivals = append(rivals, other)
		}
	}
	if len(rivals) >= max(s.width, 1) {
		s.lossy = true
		dearest := slices.MaxFunc(rivals, byTotal)
		if dearest.total <= at.total {
			return
		}
		dearest.total = -1
	}
	s.like[key], s.all = append(s.like[key], at), append(s.all, at)
}
