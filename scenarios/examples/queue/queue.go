package main

import (
	"cmp"

	"example.com/consus/protocol"
	"example.com/consus/protocol/plain"
)

// operation is what a client asks of the queue: to push a number or, if that is zero, to pop one.
type operation struct {
	Push int `json:"push,omitempty"`
}

type request struct {
	Serial uint64
	Op     operation
	// Client is set by a server that passes the request on.
	Client protocol.Addr
}

// response holds the number that was popped, or zero if there was none.
type response struct {
	Serial uint64
	Popped int
}

// state is all that the queue's owner keeps, under one key.
type state struct {
	Items []int
	// Served holds the answer to each client's latest request, since a request may come again.
	Served map[protocol.Addr]response
}

// owner is the server that holds the queue. The others pass requests on to it.
const owner protocol.Addr = 0

const stateKey = "queue"

type server struct {
	self protocol.Addr
	// hasty is the flaw: it answers before its write is durable.
	hasty bool
	state *state // nil until it is read from the disk
}

func (s *server) Step(ev protocol.Event, out *protocol.Effects) {
	r, isRequest := plain.Unpack[request](ev.Message)
	r.Client = cmp.Or(r.Client, ev.From)
	switch {
	case ev.Kind == protocol.Started:
		out.Read(protocol.Read{Keys: []string{stateKey}})
	case ev.Kind == protocol.ReadDone:
		s.state = &state{Served: map[protocol.Addr]response{}}
		for _, item := range ev.Items {
			saved, err := plain.Decode[state](item.Value)
			protocol.Assert(err == nil, "the disk returns what was written")
			s.state = &saved
		}
	case !isRequest || s.state == nil:
	case s.self != owner:
		out.Send(owner, plain.Pack(r))
	case r.Serial == s.state.Served[r.Client].Serial:
		out.Send(r.Client, plain.Pack(s.state.Served[r.Client]))
	case r.Serial > s.state.Served[r.Client].Serial:
		s.serve(r, out)
	}
}

func (s *server) serve(r request, out *protocol.Effects) {
	answer, q := response{Serial: r.Serial}, s.state
	if r.Op.Push != 0 {
		q.Items = append(q.Items, r.Op.Push)
	} else if len(q.Items) > 0 {
		answer.Popped, q.Items = q.Items[0], q.Items[1:]
	}
	q.Served[r.Client] = answer
	out.Put(stateKey, plain.Encode(q))
	if s.hasty {
		out.SendEarly(r.Client, plain.Pack(answer))
	} else {
		out.Send(r.Client, plain.Pack(answer))
	}
}
