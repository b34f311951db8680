package sim

import (
	"fmt"
	"slices"
	"time"

	"example.com/consus/protocol"
)

// Service is a Cluster for a protocol in which a client sends one message and gets one back. It suits
// the register workload and any Model. Each request goes to a server that the seed picks, and that a replay
// file names. One that Failed is tried again at the next.
type Service struct {
	// Server is called for each life of a server.
	Server func(self protocol.Addr) protocol.Machine
	// Ask returns the message for a Get, a Put, a Delete or a Call.
	Ask func(r Request) protocol.Message
	// Answer reads a message from a server, and returns the Serial of the request that it answers, or zero.
	Answer func(m protocol.Message) (serial uint64, reply Reply)
	// Timeout is how long a client waits. After that a Get has Failed, and anything else is Unknown.
	Timeout time.Duration
	// Idempotent means that the servers carry out a Serial only once. A client then asks again after a time-out, until it has an
	// answer. That suits a Model such as a queue, where each unknown outcome makes the history much harder to judge.
	Idempotent bool
}

// NewServer implements Cluster.
func (s Service) NewServer(self protocol.Addr) protocol.Machine { return s.Server(self) }

// NewClient implements Cluster.
func (s Service) NewClient(protocol.Addr, int) Client { return &caller{Service: s} }

// Directed has the workload set Request.Server. It is called before a run, and reports a field that is missing.
func (s Service) Directed() error {
	if i := slices.Index([]bool{s.Server == nil, s.Ask == nil, s.Answer == nil, s.Timeout <= 0}, true); i >= 0 {
		return fmt.Errorf("the system's Service has no %s", []string{"Server", "Ask", "Answer", "Timeout"}[i])
	}
	return nil
}

// caller is the client of a Service.
type caller struct {
	Service
	// doubted means that an earlier try at this serial went unanswered, and so may have taken effect.
	doubted  bool
	serial   uint64
	tries    uint64 // the tag of the latest timer
	ifSilent *Reply // nil while nothing is awaited
}

func (c *caller) Do(r Request, out *protocol.Effects) *Reply {
	if r.Kind == Begin || r.Kind == Commit || r.Kind == Abort {
		return &Reply{}
	}
	c.doubted, c.serial = c.serial == r.Serial && r.Kind != Get, r.Serial
	c.tries++
	c.ifSilent = &Reply{Status: Unknown, Repeat: c.Idempotent}
	if r.Kind == Get {
		c.ifSilent.Status = Failed
	}
	out.Send(r.Server, c.Ask(r))
	out.SetTimer(c.Timeout, c.tries)
	return nil
}

func (c *caller) Step(ev protocol.Event, _ *protocol.Effects) (reply *Reply) {
	switch {
	case c.ifSilent == nil:
	case ev.Kind == protocol.TimerFired && ev.Tag == c.tries:
		reply, c.ifSilent = c.ifSilent, nil
	case ev.Kind == protocol.Received:
		// A refusal of a doubted request settles nothing, and counts as silence.
		if serial, answer := c.Answer(ev.Message); serial == c.serial && (!c.doubted || answer.Status != Failed) {
			reply, c.ifSilent = &answer, nil
		}
	}
	return reply
}
