package gateway

import (
	"time"

	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// query is a search for the outcome of any gateway's transaction. The id names
// only the origin group, which may be down, so it asks every server.
type query struct {
	id      wire.TxnID
	callers []caller
	resend  role.Backoff
	until   time.Duration
}

func (g *Gateway) ask(c caller, id wire.TxnID) {
	q, ok := g.queries.Get(id)
	if !ok && g.queries.Len() >= g.env.Limits.Open || ok && len(q.callers) >= g.env.Limits.Callers {
		c.busy()
		return
	}
	if !ok {
		g.env.Out.Probe(role.ProbeOutcomeQuery)
		q = &query{id: id, resend: g.env.Resend(2 * g.env.Local), until: g.env.Now + g.env.Idle}
		g.queries.Set(id, q)
	}
	q.callers = append(q.callers, c)
	g.broadcast(q)
}

func (g *Gateway) broadcast(q *query) {
	m := &wire.Query{Id: string(q.id), Epoch: g.env.Epoch}
	for _, server := range g.env.Everyone() {
		g.env.Out.Send(server, m)
	}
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
