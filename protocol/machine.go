// Package protocol is the contract between a distributed protocol and whatever
// runs it, the simulator or the real runtime.
//
// A Machine is pure: it does no I/O, starts no goroutine, reads no clock and
// draws on no global randomness. It takes one Event and appends Effects. The
// Host that steps it keeps the one promise that every machine relies on: a
// message leaves a server only after all that the server wrote before it, or
// in the same step, is durable.
//
// A server's disk is an ordered map with atomic batches, one batch per step.
// A crash keeps every synced batch and any prefix of the rest. A read sees
// every earlier write. A disk error stops the server.
package protocol

import (
	"time"

	"google.golang.org/protobuf/proto"
)

// Addr names a server or a client. Servers count from zero.
type Addr uint32

// Message is what machines send each other. The sender and the receivers may
// share one copy, so nobody changes a message once it is sent.
type Message = proto.Message

// Machine is one server's or client's protocol logic.
type Machine interface {
	// Step handles one event. It must not keep out beyond the call.
	Step(ev Event, out *Effects)
}

// EventKind says which fields of an Event are set.
type EventKind uint8

// The inputs of a machine.
const (
	// Started is the first event of each life, and sets Seed. The machine
	// remembers nothing of earlier lives except what it reads from its disk.
	Started EventKind = iota
	// Received sets From and Message. The network may lose, repeat, delay and
	// reorder messages between servers.
	Received
	// TimerFired sets Tag.
	TimerFired
	// ReadDone sets Tag and Items.
	ReadDone
)

// Event is one input to a machine.
type Event struct {
	Kind EventKind
	From Addr
	// Now never goes back within one life. Measure time-outs with it.
	Now time.Duration
	// Clock is the wall clock, since the Unix epoch. It can be wrong and can jump.
	Clock   time.Duration
	Message Message
	Tag     uint64
	// Items holds the pairs that a read found, in the order asked for.
	Items []Item
	// Seed is the machine's only source of chance.
	Seed uint64
}

// Item is one pair on a disk.
type Item struct {
	Key   string
	Value []byte
}

// Assert panics unless a rule that safety rests on holds. It stays on in
// production, where a stopped server does less harm than a wrong one.
func Assert(holds bool, rule string) {
	if !holds {
		panic("broken rule: " + rule)
	}
}
