package engine

import (
	"time"

	"example.com/consus/protocol"
)

type eventKind uint8

const (
	deliver eventKind = iota
	timer
	readDone
	syncDone
	action // of the simulator itself, such as the start of a fault
	idle   // a server has finished a step
)

// event is something that is going to happen to a process.
type event struct {
	kind    eventKind
	echo    bool // a copy that the network made
	late    bool
	cause   int // the event that made a message or asked for a read
	to      *Process
	life    int // all but messages die with the life that asked for them
	from    protocol.Addr
	sentAt  time.Duration
	message protocol.Message
	tag     uint64
	items   []protocol.Item
	do      func()
}

// queue is a binary heap of events by time, and then by order of arrival. It is
// not container/heap because that would allocate for each event.
type queue struct {
	heap   []place
	events []event
	free   []int32
	pushed uint64
	echoes int
}

type place struct {
	at    time.Duration
	order uint64
	event int32
}

func (a place) before(b place) bool { return a.at < b.at || a.at == b.at && a.order < b.order }

func (q *queue) push(at time.Duration, e event) {
	if q.pushed++; e.echo {
		q.echoes++
	}
	p := place{at: at, order: q.pushed, event: int32(len(q.events))}
	if last := len(q.free) - 1; last >= 0 {
		p.event, q.free = q.free[last], q.free[:last]
		q.events[p.event] = e
	} else {
		q.events = append(q.events, e)
	}
	q.heap = append(q.heap, p)
	i := len(q.heap) - 1
	for ; i > 0 && p.before(q.heap[(i-1)/2]); i = (i - 1) / 2 {
		q.heap[i] = q.heap[(i-1)/2]
	}
	q.heap[i] = p
}

// backlog is how many events the machines have under way. Copies that the network holds
// back pile up under any steady traffic, and say nothing of a flood.
func (q *queue) backlog() int { return len(q.heap) - q.echoes }

// due reports whether an event happens at or before limit.
func (q *queue) due(limit time.Duration) bool { return len(q.heap) > 0 && q.heap[0].at <= limit }

func (q *queue) pop() (time.Duration, event) {
	first, last := q.heap[0], q.heap[len(q.heap)-1]
	q.heap = q.heap[:len(q.heap)-1]
	for i := 0; i < len(q.heap); {
		child := 2*i + 1
		if child+1 < len(q.heap) && q.heap[child+1].before(q.heap[child]) {
			child++
		}
		if child >= len(q.heap) || last.before(q.heap[child]) {
			q.heap[i] = last
			break
		}
		q.heap[i], i = q.heap[child], child
	}
	if q.free = append(q.free, first.event); q.events[first.event].echo {
		q.echoes--
	}
	return first.at, q.events[first.event]
}
