// Package consus assembles a Consus server from its roles: the gateway, the
// transaction manager, the key-value store and the coordinator. Every server runs
// all four.
//
// A server is a protocol.Machine. Clients send it a consusv1.Call from any
// address that is not a server's, and get back a consusv1.Answer.
package consus

import (
	"time"

	"google.golang.org/protobuf/proto"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/coordinator"
	"example.com/consus/protocol/consus/internal/gateway"
	"example.com/consus/protocol/consus/internal/kvs"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/timeline"
	"example.com/consus/protocol/consus/internal/txman"
	"example.com/consus/protocol/consus/internal/wire"
)

// A server has three timers. The fast one runs only while there is work in hand, and the
// hedge's only while a commit on the cheap path waits for this data center.
const (
	slowTimer uint64 = iota
	fastTimer
	hedgeTimer
)

type server struct {
	env         *role.Env
	timeline    *timeline.Timeline
	gateway     *gateway.Gateway
	manager     *txman.Manager
	replica     *kvs.Replica
	coordinator *coordinator.Coordinator

	recovered bool
	early     []protocol.Event
	earlySize int
	hedging   bool
	ticking   bool
	tickDue   time.Duration
	stoodAt   time.Duration // when it last told its standing
	told      news
	epochs    map[protocol.Addr]uint64 // the latest that each peer is known to have
}

func newServer(env *role.Env) *server {
	s := &server{env: env, timeline: timeline.New(env), coordinator: coordinator.New(env), epochs: map[protocol.Addr]uint64{}}
	s.manager, s.replica = txman.New(env, s.timeline), kvs.New(env, s.timeline)
	s.gateway = gateway.New(env, s.timeline, s.coordinator, s.manager)
	env.Committing = func() bool { return s.manager.Running()+s.replica.Claimants() > 0 }
	return s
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
		} else {
			s.keep(ev)
		}
	case protocol.TimerFired:
		s.onTimer(ev.Tag)
	case protocol.ReadDone:
	}
	if !s.recovered {
		return
	}
	s.replica.Flush()
	s.gateway.Admit()
	s.tellNews()
	s.setTimers()
}

func (s *server) onTimer(tag uint64) {
	switch tag {
	case slowTimer:
		s.heartbeat()
	case fastTimer:
		s.tick()
	case hedgeTimer:
		s.hedging = false
		s.manager.Hedge()
	}
}

func (s *server) setTimers() {
	out := s.env.Out
	if !s.hedging && s.manager.Hedging() {
		s.hedging = true
		out.SetTimer(min(s.env.Hedge(), s.env.LocalWait())/2, hedgeTimer) // a queue may be gone long before the hedge that it has stretched
	}
	busy := s.gateway.Open() > 0 || s.manager.Running() > 0 || s.manager.Draining() || s.replica.Busy() || s.env.Deferred()
	if !s.ticking && (busy || s.timeline.Hurried()) {
		s.ticking, s.tickDue = true, s.env.Now+s.env.Local/2
		out.SetTimer(s.env.Local/2, fastTimer)
	} else if !s.ticking {
		s.env.Ticked(0) // no later tick would show that the queue has gone
	}
}

// recoverFrom reads the server's state back, a page at a time.
func (s *server) recoverFrom(key string) {
	s.env.Read(protocol.Read{From: key, To: wire.StateEnd, Limit: s.env.Batch}, func(items []protocol.Item) {
		for _, item := range items {
			switch item.Key {
			case wire.ConfigKey:
				s.env.Use(cluster.New(wire.Unmarshal(item.Value, &wire.Config{})))
			case wire.CeilingKey:
				s.env.RestoreClocks(wire.Unmarshal(item.Value, &wire.Ceiling{}))
			}
			s.coordinator.Restore(item)
			s.gateway.Restore(item)
			s.manager.Restore(item)
			s.replica.Restore(item)
		}
		if len(items) == s.env.Batch {
			s.recoverFrom(items[len(items)-1].Key + "\x00")
			return
		}
		s.recovered = true
		s.saveConfig()
		s.timeline.Start()
		s.coordinator.Start()
		s.gateway.Start()
		s.manager.Start()
		s.replica.Start()
		s.heartbeat()
		s.replay()
	})
}

// keep holds a message during recovery, or until its configuration comes. Beyond a limit it counts as lost.
// One step replays them all, so that limit is one of bytes too.
func (s *server) keep(ev protocol.Event) {
	if len(s.early) < s.env.Limits.Early && s.earlySize < s.env.StepSize() {
		s.early, s.earlySize = append(s.early, ev), s.earlySize+proto.Size(ev.Message)
	}
}

func (s *server) replay() {
	early := s.early
	s.early, s.earlySize = nil, 0
	for _, ev := range early {
		s.receive(ev)
	}
}

func (s *server) receive(ev protocol.Event) {
	switch from := ev.From; m := ev.Message.(type) {
	case *consusv1.Call:
		s.gateway.Serve(from, m)
	case *wire.Config:
		s.adopt(m)
	case *wire.Heartbeat:
		s.onHeartbeat(from, m)
	default:
		if wire.EpochOf(m) > s.env.Epoch {
			s.hold(ev)
		} else if s.env.Server(from) != nil && s.env.Server(s.env.Self) != nil {
			s.dispatch(from, m)
		}
	}
}

func (s *server) dispatch(from protocol.Addr, m protocol.Message) {
	switch m := m.(type) {
	case *wire.Query:
		s.gateway.Vouch(from, m)
	case *wire.Standing:
		s.onStanding(from, m)
		return
	}
	_ = s.manager.Receive(from, m) || s.replica.Receive(from, m) || s.gateway.Receive(from, m) || s.coordinator.Receive(from, m)
}

func (s *server) tick() {
	s.ticking = false
	s.env.Ticked(s.env.Now - s.tickDue)
	s.gateway.Tick()
	s.manager.Tick()
	s.replica.Tick()
	s.hurry()
	s.env.TickBackground(s.gateway.Congested())
}
