// Package consus assembles a Consus server from its roles: the gateway, the
// transaction manager and the key-value store. Every server runs all three.
//
// A server is a protocol.Machine. Clients send it a consusv1.Call from any
// address that is not a server's, and get back a consusv1.Answer.
package consus

import (
	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/gateway"
	"example.com/consus/protocol/consus/internal/kvs"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/txman"
	"example.com/consus/protocol/consus/internal/wire"
)

// A server has two timers. The fast one runs only while there is work in hand.
const (
	slowTimer uint64 = iota
	fastTimer
)

// maxEarly bounds the messages kept during recovery. The rest count as lost.
const maxEarly = 4096

type server struct {
	env     *role.Env
	gateway *gateway.Gateway
	manager *txman.Manager
	replica *kvs.Replica

	recovered bool
	early     []protocol.Event
	ticking   bool
}

func newServer(env *role.Env) *server {
	manager := txman.New(env)
	return &server{env: env, gateway: gateway.New(env, manager.Running), manager: manager, replica: kvs.New(env)}
}

// Step implements protocol.Machine.
func (s *server) Step(ev protocol.Event, out *protocol.Effects) {
	s.env.Enter(ev, out)
	switch ev.Kind {
	case protocol.Started:
		s.recoverFrom(wire.StatePrefix)
	case protocol.Received:
		if s.recovered {
			s.receive(ev)
		} else if len(s.early) < maxEarly {
			s.early = append(s.early, ev)
		}
	case protocol.TimerFired:
		if ev.Tag == slowTimer {
			s.heartbeat()
		} else {
			s.tick()
		}
	case protocol.ReadDone:
	}
	if s.recovered && !s.ticking && (s.gateway.Open() > 0 || s.manager.Running() > 0 || s.replica.Busy()) {
		s.ticking = true
		out.SetTimer(s.env.Local/2, fastTimer)
	}
}

// recoverFrom reads the server's state back, a page at a time.
func (s *server) recoverFrom(key string) {
	s.env.Read(protocol.Read{From: key, To: wire.StateEnd, Limit: s.env.Batch}, func(items []protocol.Item) {
		for _, item := range items {
			s.gateway.Restore(item)
			s.manager.Restore(item)
			s.replica.Restore(item)
		}
		if len(items) == s.env.Batch {
			s.recoverFrom(items[len(items)-1].Key + "\x00")
			return
		}
		s.recovered = true
		s.gateway.Start()
		s.heartbeat()
		for _, ev := range s.early {
			s.receive(ev)
		}
		s.early = nil
	})
}

func (s *server) receive(ev protocol.Event) {
	if call, ok := ev.Message.(*consusv1.Call); ok {
		s.gateway.Serve(ev.From, call)
	} else if s.env.IsServer(ev.From) {
		_ = s.manager.Receive(ev.From, ev.Message) || s.replica.Receive(ev.From, ev.Message) || s.gateway.Receive(ev.From, ev.Message)
	}
}

func (s *server) tick() {
	s.ticking = false
	s.gateway.Tick()
	s.manager.Tick()
	s.replica.Tick()
}

func (s *server) heartbeat() {
	beat := s.manager.Heartbeat()
	for peer := range protocol.Addr(s.env.Size()) {
		if peer != s.env.Self {
			s.env.Out.Send(peer, beat)
		}
	}
	s.replica.Heartbeat()
	s.env.Out.SetTimer(s.env.Heartbeat, slowTimer)
}
