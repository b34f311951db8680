// Package role is what the roles of one server share: the current step, the
// map of the cluster, and a guess at who is alive.
package role

import (
	"math/rand/v2"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/wire"
	"example.com/consus/protocol/internal/paxos"
)

// Env is a role's view of its server during one step.
type Env struct {
	*cluster.Map
	*cluster.Settings
	Self       protocol.Addr
	Datacenter int
	Now, Clock time.Duration
	Out        *protocol.Effects
	Rand       *rand.Rand

	started time.Duration
	peers   []peer // by address
	reads   map[uint64]func([]protocol.Item)
	lastTag uint64
	pace
	clocks
	background
}

// NewEnv returns the environment of one life of a server.
func NewEnv(m *cluster.Map, settings *cluster.Settings, self protocol.Addr) *Env {
	e := &Env{Settings: settings, Self: self, reads: map[uint64]func([]protocol.Item){}}
	e.trips = map[protocol.Addr]*trip{}
	e.Use(m)
	return e
}

// Use switches to a configuration.
func (e *Env) Use(m *cluster.Map) {
	if e.Map = m; m.Server(e.Self) != nil {
		e.Datacenter = m.DatacenterOf(e.Self)
	}
	for _, server := range m.Everyone() {
		for len(e.peers) <= int(server) {
			e.peers = append(e.peers, peer{heard: e.started})
		}
	}
}

// Enter begins a step. A finished read goes to whoever asked for it.
func (e *Env) Enter(ev protocol.Event, out *protocol.Effects) {
	e.Now, e.Clock, e.Out = ev.Now, ev.Clock, out
	switch ev.Kind {
	case protocol.Started:
		e.Rand = rand.New(rand.NewPCG(ev.Seed, uint64(e.Self)))
		e.started = e.Now
		for i := range e.peers {
			e.peers[i].heard = e.Now
		}
	case protocol.Received:
		if e.Server(ev.From) != nil {
			e.hear(ev.From)
		}
	case protocol.ReadDone:
		then := e.reads[ev.Tag]
		delete(e.reads, ev.Tag)
		then(ev.Items)
	case protocol.TimerFired:
	}
}

// Read reads from the disk, and calls then in a later step.
func (e *Env) Read(r protocol.Read, then func([]protocol.Item)) {
	e.lastTag++
	r.Tag = e.lastTag
	e.reads[r.Tag] = then
	e.Out.Read(r)
}

// Yield goes on with long work in a later step, and no sooner than the disk keeps up.
func (e *Env) Yield(then func()) {
	e.Out.Probe(ProbeSliced)
	e.Read(protocol.Read{Keys: []string{wire.DataPrefix}}, func([]protocol.Item) { then() })
}

// Save writes a durable record.
func (e *Env) Save(key string, m protocol.Message) { e.Out.Put(key, wire.Marshal(m)) }

// Quiet returns how long it is since a server was heard, in this life.
func (e *Env) Quiet(server protocol.Addr) time.Duration {
	if server == e.Self {
		return 0
	}
	return e.Now - e.peers[server].heard
}

// Alive guesses whether a server is up and in reach. Safety never rests on it.
func (e *Env) Alive(server protocol.Addr) bool { return e.Lately(e.Now - e.Quiet(server)) }

// Lately reports whether a server that was last heard at some time would still count as alive.
func (e *Env) Lately(heard time.Duration) bool { return e.Now-heard < 3*e.Heartbeat+e.Wide }

// Speaks returns the newest format that this server offers. An operator can go back to an earlier release until it does.
func (e *Env) Speaks() uint32 {
	if e.Now-e.started < e.Probation {
		return e.Labelling
	}
	return cluster.NewestFormat
}

// Working guesses whether a majority of a group is alive.
func (e *Env) Working(group []protocol.Addr) bool {
	alive := 0
	for _, member := range group {
		if e.Alive(member) {
			alive++
		}
	}
	return alive >= paxos.Majority(len(group))
}

// Silent guesses which other DCs cannot take part in a transaction. It returns their places among its voters.
func (e *Env) Silent(txn *wire.Header) (places paxos.Set) {
	for place, dc := range e.VotersOf(txn) {
		if dc != e.Datacenter && !e.Working(e.Group(txn, dc)) {
			places = places.With(place)
		}
	}
	return places
}

// Votes reports whether this server's DC does.
func (e *Env) Votes() bool { return e.Voters.Has(e.Datacenter) }
