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
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/coordinator"
	"example.com/consus/protocol/consus/internal/ordered"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/timeline"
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
	readOnly    readOnly
	size        int                 // of all the transactions
	refused     map[string]refusals // by tenant

	timeline *timeline.Timeline
	held     []*txn                      // that wait for their versions
	spreads  map[string][]cluster.Spread // by tenant, as far as they have been needed in this epoch
	polls    []*poll
	walks    walks
	readers  []*reader                  // some may be over
	reading  int                        // those that are not
	feeds    ordered.Map[uint32, *feed] // by table
	backups  []backupPage               // that wait for their version
	dumped   uint32
	dumpedAt time.Duration

	jobs     ordered.Map[uint64, *job] // by the serial of the call that each waits for
	serial   uint64
	resting  []*job // until the next tick
	adders   ordered.Map[string, *adders]
	tasks    int // of clients
	expiring bool
}

// New returns a gateway that is not yet started.
func New(env *role.Env, line *timeline.Timeline, c *coordinator.Coordinator, groups *txman.Manager) *Gateway {
	return &Gateway{
		env: env, coordinator: c, groups: groups, txns: ordered.New[wire.TxnID, *txn](), queries: ordered.New[wire.TxnID, *query](),
		gate: gate{window: window{env: env, size: leastWindow}, keys: map[string]*keyUse{}}, refused: map[string]refusals{},
		readOnly: readOnly{words: map[uint64]uint64{}}, timeline: line, spreads: map[string][]cluster.Spread{},
		feeds: ordered.New[uint32, *feed](), jobs: ordered.New[uint64, *job](), adders: ordered.New[string, *adders](),
	}
}

// Admit starts the transactions and the reads whose turn has come. The server calls it after each event.
func (g *Gateway) Admit() {
	g.gate.open()
	g.sendPolls()
	g.startWalks()
}

// Reconfigure takes up a new configuration.
func (g *Gateway) Reconfigure() {
	g.orders = slices.DeleteFunc(g.orders, g.receipted)
	clear(g.spreads)
	for _, r := range g.readers {
		r.check()
	}
	g.startBackups()
	if !g.env.Votes() {
		g.abortAll()
	}
}

// abortAll ends the transactions that still execute in a data center that is leaving. Its replicas are about to go.
func (g *Gateway) abortAll() {
	for _, t := range g.txns.Values() {
		if t.phase == executing {
			t.abort(role.AbortConfiguration, consusv1.Refusal_CAUSE_ABORTED, notVoting(g.env))
		}
	}
}

// Congested reports whether transactions are waiting for their turn.
func (g *Gateway) Congested() bool { return g.gate.congested() }

// Open counts the transactions, queries, orders and reads in hand.
func (g *Gateway) Open() int {
	return g.txns.Len() + g.queries.Len() + len(g.orders) + len(g.dumps) +
		len(g.readers) + len(g.walks.behind) + len(g.polls) + g.feeds.Len() + len(g.resting) + g.adders.Len()
}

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
	g.sealHeld()
	g.tickReaders()
	g.tickFeeds()
	g.tickPolls()
	g.tickWalks()
	g.tickJobs()
	g.startBackups()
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
	case *wire.Recalled:
		g.onRecalled(from, m)
	case *wire.Poll:
		g.env.Out.Send(from, &wire.Polled{Serial: m.Serial, Epoch: g.env.Epoch, Clock: g.env.Version()})
	case *wire.Polled:
		g.onPolled(from, m)
	case *wire.Expired:
		g.expire(m.Versions)
	case *consusv1.Answer:
		g.onAnswer(m)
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
