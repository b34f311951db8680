package engine

import (
	"cmp"
	"errors"
	"time"

	"example.com/consus/netsim"
	"example.com/consus/protocol"
)

// Letter is a message on its way.
type Letter struct {
	From, To *Process
	Message  protocol.Message
	SentAt   time.Duration
	netsim.Fate
	// Dropped says why it never arrives, or is empty.
	Dropped string

	cause int
}

// BetweenServers reports whether no client is at either end.
func (l *Letter) BetweenServers() bool { return !l.From.IsClient && !l.To.IsClient }

func (l *Letter) event() event {
	return event{kind: deliver, to: l.To, from: l.From.Addr, sentAt: l.SentAt, message: l.Message, late: l.Late, cause: l.cause}
}

func (w *World) send(from *Process, addr protocol.Addr, m protocol.Message) {
	protocol.Assert(int(addr) < len(w.Processes), "a message goes to an address that exists")
	to, cause := w.Processes[addr], from.causeOf(addr, m)
	if w.Audits.Sent != nil && !from.IsClient {
		w.Audit(from, w.Audits.Sent(from.Addr, addr, m))
	}
	if from.Site == to.Site {
		w.Messages.LAN++
	} else {
		w.Messages.WAN++
	}
	if w.Encode {
		m = w.throughCodec(m)
	}
	l := &w.letter
	*l = Letter{From: from, To: to, Message: m, SentAt: w.Now, Fate: w.Network.Send(w.Now, from.Addr, addr), cause: cause}
	w.Route(l)
	e := l.event()
	if l.Dropped != "" {
		w.noteMessage(Dropped, &e, l.Dropped)
		return
	}
	w.queue.push(l.Arrival, e)
	if l.Echo != 0 {
		w.Repeat(l, l.Echo)
	}
}

// Repeat delivers a copy of a letter.
func (w *World) Repeat(l *Letter, at time.Duration) {
	e := l.event()
	e.echo = true
	w.queue.push(at, e)
}

// Tell gives a server a message as if from itself, if it is up.
func (p *Process) Tell(m protocol.Message) {
	w := p.world
	w.queue.push(w.Now, event{kind: deliver, to: p, from: p.Addr, sentAt: w.Now, message: m, cause: w.Events})
}

// addressed is a message and its receiver.
type addressed struct {
	to      protocol.Addr
	message protocol.Message
}

// causeOf returns the event that made a message, which may since have waited for a sync.
func (p *Process) causeOf(to protocol.Addr, m protocol.Message) int {
	if len(p.made) == 0 {
		return p.world.Events
	}
	cause := cmp.Or(p.made[addressed{to, m}], p.world.Events)
	delete(p.made, addressed{to, m})
	return cause
}

func (w *World) throughCodec(m protocol.Message) protocol.Message {
	var encodeErr, decodeErr error
	w.encoded, encodeErr = protocol.Encode(w.encoded[:0], m)
	m, decodeErr = protocol.Decode(w.encoded)
	if err := errors.Join(encodeErr, decodeErr); err != nil {
		panic(err)
	}
	return m
}
