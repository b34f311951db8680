package engine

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
	// Became notes that a server has taken a new role.
	Became EventKind = "role"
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
	// Late marks a message that a fault has held up, and Repeat a copy that a fault has made.
	Late, Repeat bool
	// Cause is the index of the event that made a message, or that asked for a read.
	Cause int
	// Txn names the transaction that the event belongs to, if any.
	Txn  string
	Note string

	hash  uint64 // of the trace so far
	world *World
}

var eventKinds = [...]EventKind{timer: TimerFired, readDone: ReadDone, syncDone: Synced}

// Describe returns an event's message as its own run spells it, or "" if it comes from no run.
func Describe(e Event) string {
	if e.world == nil {
		return ""
	}
	return e.world.Describe(e.Message)
}

// SameHash reports whether two runs had the same hash at these events.
func SameHash(a, b Event) bool { return a.hash == b.hash }

// Note shows the observer, if there is one, something that has just happened.
func (w *World) Note(e Event) {
	if w.Observe != nil {
		e.Index, e.At, e.hash, e.world = w.Events, w.Now, w.hash.sum, w
		w.observing.Store(true)
		w.Observe(e)
		w.observing.Store(false)
	}
}

// Note is World.Note for something that has happened to the process.
func (p *Process) Note(kind EventKind, note string) {
	if p.world.Observe != nil {
		p.world.Note(Event{Kind: kind, Where: p.Name, Note: note})
	}
}

func (w *World) noteEvent(e *event) {
	switch {
	case w.Observe == nil:
	case e.kind == deliver:
		w.noteMessage(Delivered, e, "")
	default:
		w.Note(Event{Kind: eventKinds[e.kind], Where: e.to.Name, Cause: e.cause})
	}
}

func (w *World) noteMessage(kind EventKind, e *event, note string) {
	if w.Observe == nil {
		return
	}
	from, txn := w.Processes[e.from], ""
	for _, p := range []*Process{from, e.to} {
		if p.Txn != nil {
			txn = cmp.Or(p.Txn(), txn)
		}
	}
	if w.TxnOf != nil {
		txn = cmp.Or(w.TxnOf(e.message), txn)
	}
	w.Note(Event{
		Kind: kind, Where: e.to.Name, From: from.Name, SentAt: e.sentAt, Message: e.message,
		Late: e.late, Repeat: e.echo, Cause: e.cause, Txn: txn, Note: note,
	})
}
