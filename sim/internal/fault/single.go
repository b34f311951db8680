package fault

import (
	"time"

	"example.com/consus/sim/internal/engine"
	"example.com/consus/sim/tomlfile"
)

// ByChance reports whether a kind strikes single messages at random, and so can be narrowed to one.
func ByChance(kind string) bool { return kind == Loss || kind == Delay || kind == Duplicate }

// link is one direction between two processes.
type link struct{ from, to string }

// single is a fault of one message. It has no events of its own.
type single struct {
	Fault
	passed int // messages of its type so far
}

func (in *Injector) addSingle(f Fault) {
	on := link{f.Target, f.Other}
	in.singles[on] = append(in.singles[on], &single{Fault: f})
}

func (in *Injector) strikeSingle(l *engine.Letter, nth int) {
	if len(in.singles) == 0 || l.SentAt > time.Duration(in.stage.Duration) {
		return
	}
	label := ""
	for _, s := range in.singles[link{l.From.Name, l.To.Name}] {
		place := max(s.Nth, 1)
		if l.SentAt < time.Duration(s.At) || s.passed == place {
			continue
		}
		if label == "" {
			label = in.stage.LabelOf(l.Message)
		}
		if label != s.Message {
			continue
		}
		if s.passed++; s.passed == place {
			in.apply(s.Fault, l, nth)
		}
	}
}

func (in *Injector) apply(f Fault, l *engine.Letter, nth int) {
	switch by := time.Duration(f.By); f.Kind {
	case Loss:
		l.Lost = true
	case Delay:
		l.Late, l.Held, l.Arrival = true, l.Held+by, l.Arrival+by
	case Duplicate:
		in.world.Repeat(l, l.SentAt+by)
		in.struck(Duplicate, l, nth, by)
	}
}

// record spells out each message that is lost, late or repeated as a fault of its own.
type record struct {
	faults []Fault
	now    time.Duration
	sent   map[sort]int // at that time
}

// sort is the messages of one type on one link.
type sort struct {
	link
	label string
}

// Record has Struck list the messages that faults strike from now on.
func (in *Injector) Record() { in.record = &record{sent: map[sort]int{}} }

// Struck returns a fault of one message for each that chance has lost, delayed or repeated.
// Together they do what the faults of those kinds did, and the haunts.
func (in *Injector) Struck() []Fault {
	if in.record == nil {
		return nil
	}
	return in.record.faults
}

// count returns a message's place, from 1, among those of its sort that leave at this very time.
func (r *record) count(in *Injector, l *engine.Letter) int {
	if r == nil {
		return 0
	}
	if r.now != l.SentAt {
		r.now = l.SentAt
		clear(r.sent)
	}
	s := sort{link{l.From.Name, l.To.Name}, in.stage.LabelOf(l.Message)}
	r.sent[s]++
	return r.sent[s]
}

func (r *record) add(in *Injector, kind string, l *engine.Letter, nth int, by time.Duration) {
	if r == nil || l.SentAt >= time.Duration(in.stage.Duration) || by == 0 && kind != Loss {
		return
	}
	f := Fault{At: tomlfile.Duration(l.SentAt), Kind: kind, Target: l.From.Name, Other: l.To.Name, By: tomlfile.Duration(by)}
	f.Message = in.stage.LabelOf(l.Message)
	if nth > 1 {
		f.Nth = nth
	}
	r.faults = append(r.faults, f)
}
