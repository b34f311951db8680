package report

import (
	"cmp"
	"slices"
)

// The causal past of an event is all that could have had a bearing on it: the earlier events of its
// process, the sending of each message that those received, and so on. Its chain is the part that led
// straight to it: the message that it handled, the message whose handling made that one, and so on.

// sentence is one line of the story of a failure.
type sentence struct {
	Event int    `json:"event"`
	Text  string `json:"text"`
	Mark  string `json:"mark"`
}

// A story tells at most so many of each sort of event, the latest ones.
const (
	maxChain      = 16
	maxHappenings = 24
	maxOdd        = 8
	maxHeard      = 8
)

// explain marks the causal past and the chain of the failure, if there is one. It returns
// the lines that tell its story, each with how it is to be shown.
func (r *reporter) explain() (told map[int]string) {
	told = map[int]string{}
	lane, end, ok := r.badMoment()
	if ok {
		r.markPast(lane, end.Last)
		chain := r.markChain(end.Last)
		r.focus(end, chain)
		r.tell(chain, told)
		r.Probes = slices.DeleteFunc(r.Probes, func(s span) bool { return s.First > end.Last })
	}
	r.Probes = r.Probes[max(len(r.Probes)-maxProbes, 0):]
	return told
}

// badMoment returns where and when the failure showed. For a history, that is the last answer to blame.
func (r *reporter) badMoment() (lane int, at stretch, ok bool) {
	f := r.result.Failure
	if f == nil {
		return 0, at, false
	}
	if f.Event > 0 {
		return r.lastLane, stretch{f.AtMillis, f.AtMillis, f.Event, f.Event}, true
	}
	for _, txn := range r.Txns {
		if txn.Blamed && txn.Status == "committed" && txn.Last > at.Last {
			lane, at, ok = txn.Lane, txn.stretch, true
		}
	}
	return lane, at, ok
}

func (r *reporter) markPast(lane, event int) {
	horizon := make([]int, len(r.Lanes)) // the last event of each lane that is in the past
	horizon[lane] = event
	for i := range slices.Backward(r.arrows) {
		if a := &r.arrows[i]; a.event <= horizon[a.to] {
			a.flags |= inPast
			if a.flags&dropped == 0 {
				horizon[a.from] = max(horizon[a.from], a.cause)
			}
		}
	}
}

// markChain returns the chain, the latest first. It begins at a timer.
func (r *reporter) markChain(event int) (chain []*arrow) {
	for len(chain) < maxChain {
		if asked, isRead := r.reads[event]; isRead {
			event = asked
			continue
		}
		i, found := slices.BinarySearchFunc(r.arrows, event, func(a arrow, event int) int { return cmp.Compare(a.event, event) })
		if !found || r.arrows[i].flags&dropped != 0 {
			break
		}
		a := &r.arrows[i]
		a.flags |= inChain
		chain, event = append(chain, a), a.cause
	}
	return chain
}

// focus reaches back from the failure to the start of its chain, and of the transactions to blame.
func (r *reporter) focus(end stretch, chain []*arrow) {
	const leastEvents = 40
	f := end
	for _, txn := range r.Txns {
		if txn.Blamed {
			f.From, f.First = min(f.From, txn.From), min(f.First, txn.First)
		}
	}
	for _, a := range chain {
		f.From, f.First = min(f.From, float64(a.sent)/1000), min(f.First, a.cause)
	}
	f.First = max(min(f.First, f.Last-leastEvents), 0)
	r.Focus = &f
}

// tell picks the chain, what the faults and the roles did, the answers to blame, the messages in the past
// that met a fault, and the last that the server at fault heard.
func (r *reporter) tell(chain []*arrow, told map[int]string) {
	before := slices.DeleteFunc(slices.Clone(r.happenings), func(h happening) bool { return h.event > r.Focus.Last })
	for _, h := range before[max(len(before)-maxHappenings, 0):] {
		told[h.line] = "note"
	}
	culprit := slices.IndexFunc(chain, func(a *arrow) bool { return r.Lanes[a.to].Server })
	odd, heard := 0, 0
	for i := range slices.Backward(r.arrows) {
		switch a := &r.arrows[i]; {
		case a.flags&inChain != 0:
			told[a.line] = "chain"
		case a.flags&inPast == 0 || a.event < r.Focus.First:
		case r.isBlamed(a) && (!r.Lanes[a.from].Server || !r.Lanes[a.to].Server):
			told[a.line] = "blamed"
		case heard < maxHeard && culprit >= 0 && a.to == chain[culprit].to && a.event < chain[culprit].event:
			told[a.line] = ""
			heard++
		case odd < maxOdd && a.flags&(dropped|late|repeated) != 0:
			told[a.line] = ""
			odd++
		}
	}
}
