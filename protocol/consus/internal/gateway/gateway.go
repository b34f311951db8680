// Package gateway speaks to clients. It is the single proposer of each
// transaction that it begins: it numbers the operations and sends them to one
// transaction manager group.
//
// Invariant: a transaction has one log. Ids hold the gateway's incarnation,
// which is durable before any id is given out, and no later life resumes a
// transaction. Nothing else here is durable.
package gateway

import (
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/coordinator"
	"example.com/consus/protocol/consus/internal/ordered"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/txman"
	"example.com/consus/protocol/consus/internal/wire"
)

// Gateway holds the transactions and outcome queries of one server's clients.
type Gateway struct {
	env         *role.Env
	coordinator *coordinator.Coordinator
	groups      *txman.Manager
	incarnation uint32
	count, age  uint64 // the last that were given out
	txns        ordered.Map[wire.TxnID, *txn]
	queries     ordered.Map[wire.TxnID, *query]
	orders      []*order
	dumps       []*dump
	gate        gate
	health      health
	closed      closed
	size        int                 // of all the transactions
	refused     map[string]refusals // by tenant
}

// New returns a gateway that is not yet started.
func New(env *role.Env, c *coordinator.Coordinator, groups *txman.Manager) *Gateway {
	return &Gateway{
		env: env, coordinator: c, groups: groups, txns: ordered.New[wire.TxnID, *txn](), queries: ordered.New[wire.TxnID, *query](),
		gate: gate{window: window{env: env, size: leastWindow}, keys: map[string]*keyUse{}}, refused: map[string]refusals{},
		closed: closed{words: map[uint64]uint64{}},
	}
}

// Admit starts the transactions whose turn has come. The server calls it after each event.
func (g *Gateway) Admit() { g.gate.open() }

// Congested reports whether transactions are waiting for their turn.
func (g *Gateway) Congested() bool { return g.gate.congested() }

// Open counts the transactions, queries and orders in hand.
func (g *Gateway) Open() int { return g.txns.Len() + g.queries.Len() + len(g.orders) + len(g.dumps) }

// Tick repeats whatever is unconfirmed and acts on time-outs.
func (g *Gateway) Tick() {
	g.gate.tick()
	for _, t := range g.txns.Values() {
		t.tick()
	}
	for _, q := range g.queries.Values() {
		g.tickQuery(q)
	}
	g.orders, g.dumps = slices.DeleteFunc(g.orders, g.tickOrder), slices.DeleteFunc(g.dumps, (*dump).tick)
}

// Receive handles a message from another role or server, and reports whether it
// was meant for this role.
func (g *Gateway) Receive(from protocol.Addr, message protocol.Message) bool {
	switch m := message.(type) {
	case *wire.Appended:
		if t, ok := g.txns.Get(wire.TxnID(m.Id)); ok {
			t.onAppended(from, m)
		}
	case *wire.Peeked:
		if t, ok := g.txns.Get(wire.TxnID(m.Id)); ok {
			t.onPeeked(from, m)
		}
	case *wire.Inspected:
		g.repair(m)
		if t, ok := g.txns.Get(wire.TxnID(m.Id)); ok {
			t.onInspected(from, m)
		}
	case *wire.Browsed:
		if t, ok := g.txns.Get(wire.TxnID(m.Id)); ok {
			t.onBrowsed(from, m)
		}
		g.dumps = slices.DeleteFunc(g.dumps, func(d *dump) bool { return d.onBrowsed(from, m) })
	case *wire.Verdict:
		if t, ok := g.txns.Get(wire.TxnID(m.Id)); ok && m.Outcome != wire.Outcome_UNDECIDED {
			t.onVerdict(m.Outcome)
		}
		if q, ok := g.queries.Get(wire.TxnID(m.Id)); ok {
			g.hearVerdict(q, from, m)
		}
	default:
		return false
	}
	return true
}
