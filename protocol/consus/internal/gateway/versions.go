package gateway

import (
	"cmp"
	"math"
	"slices"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// Sealed returns the version up to which this gateway waits for no transaction, and will seal none. It
// leaves out those that have lost their groups, since they would hold up every reader until they time out.
func (g *Gateway) Sealed() uint64 {
	sealed := g.env.Version()
	for _, t := range g.txns.From("") {
		if version := max(t.header.Version, 2) - 1; t.phase == committing && version < sealed && g.env.Working(t.group) && !g.alone(t.header) {
			sealed = version
		}
	}
	return sealed
}

// highestSeen returns a version that no write which the transaction has seen is above, a swept delete included.
func (t *txn) highestSeen() uint64 { return max(max(t.version, 1)-1, t.header.Swept) }

// placeReads gives a transaction that is about to be validated its place among the versions. That is just after the highest that it
// has seen, where read marks keep it. But it is no earlier than this data center's snapshots, so that a watch can start there.
// Its validation meets every write up to those, since they are closed.
func (t *txn) placeReads() {
	if t.readAt = t.highestSeen(); !t.env.Ordered() {
		return
	}
	closed := t.gateway.newest(t.tenant)
	if t.mark = t.readAt; closed == 0 {
		t.mark = max(t.mark, t.env.Dawn())
	}
	t.readAt = max(t.mark, closed)
}

// outOfOrder is true of a transaction that has seen an ordered version, while this server cannot give it one.
func (t *txn) outOfOrder() bool {
	return t.env.KeepsHistory() && !t.env.Ordered() && t.version > t.env.Dawn()
}

// mayTakeVersion reports whether the next version would do for a transaction with these groups. The version
// that its client has seen never moves the clock, since a client could then use up all versions.
func (t *txn) mayTakeVersion(header *wire.Header) bool {
	if !t.env.Ordered() {
		return true
	}
	return t.after <= t.env.Version() && t.gateway.timeline.Admits(t.env.NewestGroup(header))
}

// hold has a transaction wait for its version. That takes about one wide-area delay, unless something is wrong.
func (t *txn) hold() {
	switch {
	case t.heldAt == 0:
		t.env.Out.Probe(role.ProbeSealHeld)
		t.heldAt = t.env.Now
	case t.env.Overdue(t.heldAt + t.env.Expiry()/2):
		t.refuseCommit(role.AbortConfiguration)
		return
	}
	t.gateway.held = append(t.gateway.held, t)
}

// HearStanding goes on with whatever waits for other servers to get further.
func (g *Gateway) HearStanding() {
	g.sealHeld()
	g.retryWalks()
	g.advanceFeeds()
}

func (g *Gateway) sealHeld() {
	held := g.held
	g.held = nil
	for _, t := range held {
		if t.phase == executing {
			t.seal()
		}
	}
}

// newest returns the highest version that this data center has whole, in a tenant's tables. It leaves
// out the partitions that have no live replica here, so that they hold up only their own readers.
func (g *Gateway) newest(tenant string) uint64 {
	spreads, known := g.spreads[tenant]
	if !known {
		spreads = g.env.Spreads(func(table *wire.Table, _ int) bool { return table.Tenant == tenant })
		g.spreads[tenant] = spreads
	}
	if len(spreads) == 0 && tenant != cluster.Default { // it has no tables of its own
		return g.newest(cluster.Default)
	}
	var newest uint64
	for _, spread := range spreads {
		var best uint64
		for _, replica := range spread[g.env.Datacenter].Resident {
			if m := g.timeline.Live(replica); m != nil && m.Complete >= m.Oldest {
				best = max(best, m.Complete)
			}
		}
		if best != 0 {
			newest = min(cmp.Or(newest, best), best)
		}
	}
	return newest
}

func (g *Gateway) staleness(version uint64) uint64 { return uint64(g.env.Age(version).Milliseconds()) }

// poll finds a version that is above every commit that has been acknowledged. One of the members that supported
// such a commit is among any majority of each group, in a majority of DCs, and its clock has passed that version.
type poll struct {
	serial uint64
	heard  []protocol.Addr
	clock  uint64
	resend role.Backoff
	then   []func(version uint64)
	began  time.Duration
}

// fresh calls then with such a version, unless the cluster is out of reach. Calls of one instant share a poll.
func (g *Gateway) fresh(then func(version uint64)) {
	if n := len(g.polls); n > 0 && g.polls[n-1].heard == nil {
		g.polls[n-1].then = append(g.polls[n-1].then, then)
		return
	}
	g.polls = append(g.polls, &poll{serial: g.env.Rand.Uint64(), then: []func(uint64){then}, began: g.env.Now})
}

// sendPolls starts the latest, if few are under way. So a crowd of readers shares a few polls.
func (g *Gateway) sendPolls() {
	const underWay = 8
	if n := len(g.polls); n > 0 && g.polls[n-1].heard == nil && n <= underWay {
		p := g.polls[n-1]
		p.heard, p.resend = []protocol.Addr{}, g.env.Resend(g.env.WideWait())
		g.sendPoll(p)
	}
}

func (g *Gateway) sendPoll(p *poll) {
	m := &wire.Poll{Serial: p.serial}
	for _, server := range g.env.Everyone() {
		if !slices.Contains(p.heard, server) {
			g.env.Out.Send(server, m)
		}
	}
}

// onPolled takes an answer only once this server has its sender's configuration, and so knows of all the groups.
func (g *Gateway) onPolled(from protocol.Addr, m *wire.Polled) {
	i := slices.IndexFunc(g.polls, func(p *poll) bool { return p.serial == m.Serial })
	if i < 0 {
		return
	}
	p := g.polls[i]
	g.env.HearVersion(m.Clock)
	p.heard, p.clock = cluster.With(p.heard, from), max(p.clock, m.Clock)
	heard := func(member protocol.Addr) uint64 { return uint64(slices.Index(p.heard, member) + 1) }
	if g.env.GroupsReach(cluster.Majority, cluster.Majority, math.MaxUint64, heard) == 0 {
		return
	}
	g.polls = slices.Delete(g.polls, i, i+1)
	for _, then := range p.then {
		then(max(p.clock, g.env.Config.Clock))
	}
}

func (g *Gateway) tickPolls() {
	g.polls = slices.DeleteFunc(g.polls, func(p *poll) bool {
		if p.resend.Due(g.env) {
			g.sendPoll(p)
		}
		return g.env.Now-p.began >= g.env.Idle
	})
}
