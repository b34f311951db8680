package gateway

import (
	"slices"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// query is a search for the outcome of any gateway's transaction. The id names
// only the origin group, which may be down, so it asks every server.
type query struct {
	id      wire.TxnID
	callers []caller
	vetoers []protocol.Addr // they have given it no success, and never will
	resend  role.Backoff
	until   time.Duration
}

func (g *Gateway) ask(c caller, id wire.TxnID) {
	if g.isReadOnly(id) {
		c.ended(wire.Outcome_READ_ONLY, 0)
		return
	}
	q, ok := g.queries.Get(id)
	if !ok && g.queries.Len() >= g.env.Limits.Open || ok && len(q.callers) >= g.env.Limits.Callers {
		c.busy()
		return
	}
	if !ok {
		g.env.Out.Probe(role.ProbeOutcomeQuery)
		q = &query{id: id, resend: g.env.Resend(2 * g.env.LocalWait()), until: g.env.Now + g.env.Idle}
		g.queries.Set(id, q)
	}
	q.callers = append(q.callers, c)
	g.broadcast(q)
}

func (g *Gateway) broadcast(q *query) {
	origin := g.env.Origin(q.id)
	veto := origin.Group != nil && !g.env.Working(origin.Members) && g.env.CanVeto(q.id)
	m := &wire.Query{Id: string(q.id), Epoch: g.env.Epoch, Veto: veto}
	for _, server := range g.env.Everyone() {
		g.env.Out.Send(server, m)
	}
}

// Vouch says, of a query for one of this gateway's own ids, whether it has been issued.
func (g *Gateway) Vouch(from protocol.Addr, m *wire.Query) {
	switch id := wire.TxnID(m.Id); {
	case id.Gateway() != g.env.Self || m.Issued:
	case g.isReadOnly(id):
		g.env.Out.Send(from, &wire.Verdict{Id: m.Id, Outcome: wire.Outcome_READ_ONLY})
	case g.isToCome(id):
		g.env.Out.Send(from, &wire.Verdict{Id: m.Id, Unissued: true})
	default:
		vouched := &wire.Query{Id: m.Id, Epoch: g.env.Epoch, Issued: true}
		for _, member := range g.env.Origin(id).Members {
			g.env.Out.Send(member, vouched)
		}
	}
}

func (g *Gateway) hearVerdict(q *query, from protocol.Addr, m *wire.Verdict) {
	switch {
	case m.Unissued:
		g.queries.Delete(q.id)
		for _, c := range q.callers {
			c.unissued()
		}
	case m.Vetoed:
		if q.vetoers = cluster.With(q.vetoers, from); g.vetoed(q) {
			g.env.Out.Probe(role.ProbeVeto)
			g.endQuery(q, g.vetoedOutcome(q.id))
		}
	default:
		g.endQuery(q, m.Outcome)
	}
}

// vetoed reports whether too few data centers are left to commit a transaction, whichever groups it names.
func (g *Gateway) vetoed(q *query) bool {
	if !g.env.CanVeto(q.id) {
		return false
	}
	mayVote := func(group cluster.Group) bool {
		return !cluster.Among(group.Members, q.vetoers).Blocks(len(group.Members))
	}
	began, _ := q.id.Epoch()
	return g.env.VotersAt(began).Enough(cluster.Blocking, func(dc int) bool {
		return !slices.ContainsFunc(g.env.GroupsOf(q.id, dc), mayVote)
	})
}

// vetoedOutcome allows for a commit long ago, through a group that has since been deleted.
func (g *Gateway) vetoedOutcome(id wire.TxnID) wire.Outcome {
	if g.env.LostGroupsOf(id) {
		return wire.Outcome_FORGOTTEN
	}
	return wire.Outcome_ABORTED
}

func (g *Gateway) tickQuery(q *query) {
	if g.env.Now >= q.until {
		g.endQuery(q, wire.Outcome_UNDECIDED)
	} else if q.resend.Due(g.env) {
		g.broadcast(q)
	}
}

func (g *Gateway) endQuery(q *query, outcome wire.Outcome) {
	g.queries.Delete(q.id)
	for _, c := range q.callers {
		c.ended(outcome, 0)
	}
}
