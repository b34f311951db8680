package sim

import (
	"cmp"
	"time"

	"example.com/consus/protocol"
)

// EventKind says what an Event is.
type EventKind string

// The first four are the inputs of machines. The rest are things of note.
const (
	Delivered  EventKind = "message"
	TimerFired EventKind = "timer"
	ReadDone   EventKind = "read"
	Synced     EventKind = "synced"

	Dropped    EventKind = "dropped"
	Crashed    EventKind = "crash"
	Restarted  EventKind = "restart"
	Probed     EventKind = "probe"
	FaultBegan EventKind = "fault"
	FaultEnded EventKind = "healed"
	Ordered    EventKind = "order"
	TxnBegan   EventKind = "begin"
	TxnEnded   EventKind = "end"
)

// Event is one line of a trace.
type Event struct {
	// Index numbers the events of a run from 1. A thing of note shares the index
	// of the event before it.
	Index int
	At    time.Duration
	Kind  EventKind
	// Where is a process, or for a fault its target.
	Where string
	// From, SentAt and Message are set for a message.
	From    string
	SentAt  time.Duration
	Message protocol.Message
	// Txn names the transaction that the event belongs to, if any.
	Txn  string
	Note string

	hash uint64 // of the trace so far
}

var eventKinds = [...]EventKind{timer: TimerFired, readDone: ReadDone, syncDone: Synced}

func (r *run) observe(e Event) {
	if r.options.Observe != nil {
		e.Index, e.At, e.hash = r.result.Events, r.now, r.hash.sum
		r.observing.Store(true)
		r.options.Observe(e)
		r.observing.Store(false)
	}
}

func (r *run) noteEvent(e *event) {
	if e.kind == deliver {
		r.noteMessage(Delivered, e, "")
	} else {
		r.note(eventKinds[e.kind], e.to, "")
	}
}

func (r *run) noteMessage(kind EventKind, e *event, note string) {
	if r.options.Observe != nil {
		from, txn := r.processes[e.from], ""
		for _, p := range []*process{from, e.to} {
			if p.worker != nil && p.worker.attempt != nil {
				txn = p.worker.attempt.txn.Name
			}
		}
		if r.system.TxnOf != nil {
			txn = cmp.Or(r.system.TxnOf(e.message), txn)
		}
		r.observe(Event{Kind: kind, Where: e.to.name, From: from.name, SentAt: e.sentAt, Message: e.message, Txn: txn, Note: note})
	}
}

func (r *run) note(kind EventKind, p *process, note string) {
	if r.options.Observe != nil {
		r.observe(Event{Kind: kind, Where: p.name, Note: note})
	}
}

func (r *run) noteFault(kind EventKind, f *injection) {
	r.observe(Event{Kind: kind, Where: f.Target, Note: f.String()})
}

func (r *run) noteTxn(kind EventKind, a *attempt, note string) {
	r.observe(Event{Kind: kind, Where: a.worker.name, Txn: a.txn.Name, Note: note})
}
