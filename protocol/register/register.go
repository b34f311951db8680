// Package register is the tutorial's protocol: registers on one primary, with
// backups. Server 0 is the primary for good; there is no fail-over.
//
// Invariant: a write is acknowledged once it is durable at a majority, the
// primary included. So the primary's copy is current, and a backup's may not be.
package register

import (
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"example.com/consus/protocol"
)

// Primary is the address of the primary.
const Primary protocol.Addr = 0

// Config is what every server knows.
type Config struct {
	Servers int
	// Resend is how long the primary waits before it repeats a copy.
	Resend time.Duration
	// ReadAtBackups is the flaw: a backup answers reads from its own copy.
	ReadAtBackups bool
}

type server struct {
	Config
	self    protocol.Addr
	copies  map[string]*Copy // nil until it is read back from the disk
	pending []*write
}

// write waits at the primary for enough backups.
type write struct {
	*Copy
	client  protocol.Addr
	serial  uint64
	holders []protocol.Addr
}

// NewServer returns the machine for one life of a server.
func NewServer(config Config, self protocol.Addr) protocol.Machine {
	return &server{Config: config, self: self}
}

// keyPrefix starts each key on disk, and keysEnd sorts after all of them.
const keyPrefix, keysEnd = "k", "l"

// Step implements protocol.Machine.
func (s *server) Step(ev protocol.Event, out *protocol.Effects) {
	switch ev.Kind {
	case protocol.Started:
		out.Read(protocol.Read{From: keyPrefix, To: keysEnd})
	case protocol.ReadDone:
		s.restore(ev.Items)
		out.SetTimer(s.Resend, 0)
	case protocol.TimerFired:
		for _, w := range s.pending {
			s.sendCopies(w, out)
		}
		out.SetTimer(s.Resend, 0)
	case protocol.Received:
		if s.copies != nil { // until then, messages count as lost
			s.receive(ev.From, ev.Message, out)
		}
	}
}

func (s *server) restore(items []protocol.Item) {
	s.copies = map[string]*Copy{}
	for _, item := range items {
		c := &Copy{}
		protocol.Assert(proto.Unmarshal(item.Value, c) == nil, "the disk returns what was written")
		s.copies[c.Key] = c
	}
}

func (s *server) receive(from protocol.Addr, message protocol.Message, out *protocol.Effects) {
	switch m := message.(type) {
	case *Get:
		s.onGet(m, out)
	case *Set:
		protocol.Assert(s.self == Primary, "only the primary orders writes")
		w := &write{Copy: &Copy{Key: m.Key, Version: s.copies[m.Key].GetVersion() + 1, Value: m.Value}, client: from, serial: m.Serial}
		s.pending = append(s.pending, w)
		s.sendCopies(w, out) // to itself too, which happens within this step
	case *Copy:
		s.store(m, out)
		out.Send(from, &Copied{Key: m.Key, Version: m.Version})
	case *Copied:
		s.onCopied(from, m, out)
	}
}

func (s *server) onGet(m *Get, out *protocol.Effects) {
	if s.self != Primary && !s.ReadAtBackups {
		out.Send(Primary, m)
		return
	}
	c := s.copies[m.Key]
	out.Send(protocol.Addr(m.Client), &Done{Serial: m.Serial, Found: c != nil, Value: c.GetValue()})
}

// store keeps a copy unless it is old news: messages come late, and twice.
func (s *server) store(c *Copy, out *protocol.Effects) {
	if c.Version <= s.copies[c.Key].GetVersion() {
		return
	}
	record, err := proto.Marshal(c)
	protocol.Assert(err == nil, "a copy can be encoded")
	s.copies[c.Key] = c
	out.Put(keyPrefix+c.Key, record)
}

func (s *server) sendCopies(w *write, out *protocol.Effects) {
	for server := range protocol.Addr(s.Servers) {
		if !slices.Contains(w.holders, server) {
			out.Send(server, w.Copy)
		}
	}
}

func (s *server) onCopied(from protocol.Addr, m *Copied, out *protocol.Effects) {
	s.pending = slices.DeleteFunc(s.pending, func(w *write) bool {
		if w.Key == m.Key && w.Version <= m.Version && !slices.Contains(w.holders, from) {
			w.holders = append(w.holders, from)
		}
		if len(w.holders) <= s.Servers/2 {
			return false
		}
		out.Send(w.client, &Done{Serial: w.serial})
		return true
	})
}
