// Package timeline works out which versions are closed, from the standings that servers tell each other.
//
// Invariant: each transaction at or below the closed version has been applied by a majority of data centers,
// or never commits. To commit, it needs successes from a majority of a group in a majority of DCs. One of
// those members has reported that it supports no more up to that version, and that the rest have finished.
//
// Nothing here is durable by itself. After a restart the fence stands at the ceiling of the version clock.
package timeline

import (
	"math"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// Timeline is what one server knows of how far all have got.
type Timeline struct {
	env   *role.Env
	peers map[protocol.Addr]*peer
	// Fence is the version up to which this server's member gives no more successes.
	Fence uint64
	// Closed is the highest version that is known to be closed.
	Closed uint64
	demand
}

type peer struct {
	*wire.Standing // its latest
	heard          time.Duration
	finished       uint64 // by its latest report from an epoch that this server has
}

// New returns a timeline that has heard from nobody.
func New(env *role.Env) *Timeline { return &Timeline{env: env, peers: map[protocol.Addr]*peer{}} }

// Start takes up what the server has recovered.
func (l *Timeline) Start() {
	if l.env.Ordered() {
		l.Fence = l.env.Inherited
	}
}

// Of returns a server's latest standing, or nil.
func (l *Timeline) Of(server protocol.Addr) *wire.Standing {
	if p := l.peers[server]; p != nil {
		return p.Standing
	}
	return nil
}

// Live is Of, but returns nil for a server that has not told its standing lately.
func (l *Timeline) Live(server protocol.Addr) *wire.Standing {
	if p := l.peers[server]; p != nil && (server == l.env.Self || l.env.Lately(p.heard)) {
		return p.Standing
	}
	return nil
}

// Hear takes a standing, this server's own too. It reports false for one that has been overtaken.
func (l *Timeline) Hear(from protocol.Addr, m *wire.Standing) bool {
	l.env.HearVersion(m.Clock)
	p := l.peers[from]
	if p == nil {
		p = &peer{}
		l.peers[from] = p
	}
	if m.Clock < p.GetClock() || m.At < p.GetAt() {
		return false
	}
	l.hearDemand(m, p.GetEager())
	p.Standing, p.heard = m, l.env.Now
	// A report from a later epoch may leave out transactions of groups, tables or layouts that are unknown here.
	if m.At <= l.env.Epoch {
		p.finished = max(p.finished, m.Finished)
		l.Closed = max(l.Closed, m.Closed)
	}
	return true
}

// Close works out the closed version from the reports so far. It asks for majorities where less would
// block every commit, so that its reports meet those by which a new group is admitted.
func (l *Timeline) Close() {
	finished := func(member protocol.Addr) uint64 {
		if p := l.peers[member]; p != nil {
			return p.finished
		}
		return 0
	}
	l.Closed = max(l.Closed, l.env.GroupsReach(cluster.Majority, cluster.Majority, math.MaxUint64, finished))
}

// RaiseFence follows the slowest of the live gateways, given how far this server's own has got. So the
// fence stops no transaction that anyone is waiting for, however long that takes to arrive.
func (l *Timeline) RaiseFence(sealed uint64) {
	for _, server := range l.env.Everyone() {
		switch standing := l.Live(server); {
		case server == l.env.Self:
		case l.peers[server] == nil && l.env.Alive(server):
			return
		case standing.GetSealed() != 0:
			sealed = min(sealed, standing.Sealed)
		}
	}
	if sealed >= l.env.Dawn() { // otherwise a gateway still waits for a transaction of an earlier format
		l.Fence = max(l.Fence, sealed)
	}
}

// Admits reports whether this server's next version may go to a group that was born in some epoch. A server that
// has yet to hear of that group closes versions without it. But one of the members that it counts on must then have
// told this server its clock since that epoch, or have told the coordinator as the epochs before were closed.
func (l *Timeline) Admits(born uint64) bool {
	epochOf := func(member protocol.Addr) uint64 {
		if member == l.env.Self {
			return l.env.Epoch
		}
		return l.Of(member).GetAt()
	}
	return born <= l.env.Closed || l.env.GroupsReach(cluster.Blocking, l.env.Meeting(), born, epochOf) >= born
}
