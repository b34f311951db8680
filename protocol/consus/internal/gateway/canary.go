package gateway

import (
	"time"

	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// canaryAttempts allows for a canary that meets a change of configuration.
const canaryAttempts = 3

// health is the evidence that commits work here. When clients give none, the gateway commits a canary:
// a transaction with no keys, which needs the same groups, disks and links as any other.
type health struct {
	worked   bool          // in this life
	workedAt time.Duration // last
	testing  bool          // a canary has begun since then
	testedAt time.Duration
	attempts int // that are left
	canary   *txn
}

// commits reports whether commits work here, and has that checked if the evidence is getting old.
func (g *Gateway) commits() bool {
	h, now := &g.health, g.env.Now
	if fresh := h.worked && now-h.workedAt < 4*g.env.Heartbeat; !fresh && h.canary == nil {
		h.attempts = canaryAttempts
		g.sendCanary()
	}
	return h.worked && (!h.testing || now-h.testedAt < 2*g.env.Patience())
}

func (g *Gateway) sendCanary() {
	h := &g.health
	if !h.testing {
		h.testing, h.testedAt = true, g.env.Now
	}
	if g.coordinator.CutOff() || !g.env.Votes() {
		return // it could not end
	}
	g.env.Out.Probe(role.ProbeCanary)
	h.attempts--
	h.canary = g.newTxn(g.env.Server(g.env.Self).Tenant, false, 0)
	h.canary.seal()
}

// noteOutcome takes that of any transaction which was asked to commit.
func (g *Gateway) noteOutcome(t *txn, outcome wire.Outcome) {
	h := &g.health
	if outcome == wire.Outcome_COMMITTED && t.phase == committing {
		h.worked, h.workedAt, h.testing = true, g.env.Now, false
	}
	if t != h.canary {
		return
	}
	h.canary = nil
	if outcome == wire.Outcome_ABORTED && h.attempts > 0 && g.env.Server(g.env.Self) != nil {
		g.sendCanary()
	}
}
