// Package gateway speaks to clients. It is the single proposer of each
// transaction that it begins: it numbers the operations and sends them to one
// transaction manager group.
//
// Invariant: a transaction has one log. Ids hold the gateway's incarnation,
// which is durable before any id is given out, and no later life resumes a
// transaction. Nothing else here is durable.
package gateway

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/coordinator"
	"example.com/consus/protocol/consus/internal/ordered"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// Gateway holds the transactions and outcome queries of one server's clients.
type Gateway struct {
	env         *role.Env
	coordinator *coordinator.Coordinator
	backlog     func() int
	incarnation uint32
	seq         uint64
	txns        ordered.Map[wire.TxnID, *txn]
	queries     ordered.Map[wire.TxnID, *query]
	orders      []*order
}

// New returns a gateway that is not yet started. backlog counts the unfinished
// transactions of the server's groups.
func New(env *role.Env, c *coordinator.Coordinator, backlog func() int) *Gateway {
	return &Gateway{env: env, coordinator: c, backlog: backlog, txns: ordered.New[wire.TxnID, *txn](), queries: ordered.New[wire.TxnID, *query]()}
}

// Restore takes back a durable record, if it belongs to this role.
func (g *Gateway) Restore(item protocol.Item) {
	if item.Key == wire.IncarnationKey {
		g.incarnation = binary.BigEndian.Uint32(item.Value)
	}
}

// Start begins a new incarnation.
func (g *Gateway) Start() {
	g.incarnation++
	g.env.Out.Put(wire.IncarnationKey, binary.BigEndian.AppendUint32(nil, g.incarnation))
}

// Open counts the transactions, queries and orders in hand.
func (g *Gateway) Open() int { return g.txns.Len() + g.queries.Len() + len(g.orders) }

// Tick repeats whatever is unconfirmed and acts on time-outs.
func (g *Gateway) Tick() {
	for _, t := range g.txns.Values() {
		t.tick()
	}
	for _, q := range g.queries.Values() {
		g.tickQuery(q)
	}
	g.orders = slices.DeleteFunc(g.orders, g.tickOrder)
}

// Receive handles a message from another role or server, and reports whether it
// was meant for this role.
func (g *Gateway) Receive(from protocol.Addr, message protocol.Message) bool {
	switch m := message.(type) {
	case *wire.Appended:
		if t, ok := g.txns.Get(wire.TxnID(m.Id)); ok {
			t.onAppended(from, m)
		}
	case *wire.Inspected:
		if t, ok := g.txns.Get(wire.TxnID(m.Id)); ok {
			t.onInspected(from, m)
		}
	case *wire.Browsed:
		if t, ok := g.txns.Get(wire.TxnID(m.Id)); ok {
			t.onBrowsed(from, m)
		}
	case *wire.Verdict:
		if t, ok := g.txns.Get(wire.TxnID(m.Id)); ok {
			t.onVerdict(m.Outcome)
		}
		if q, ok := g.queries.Get(wire.TxnID(m.Id)); ok {
			g.endQuery(q, m.Outcome)
		}
	default:
		return false
	}
	return true
}

// Serve handles a client's call.
func (g *Gateway) Serve(client protocol.Addr, call *consusv1.Call) {
	c := caller{g.env, client, call.Serial}
	if g.env.Server(g.env.Self) == nil {
		c.refuse(consusv1.Refusal_CAUSE_UNAVAILABLE, "this server has not yet been added to its cluster, or has been removed")
		return
	}
	switch r := call.Request.(type) {
	case *consusv1.Call_Begin:
		g.begin(c, r.Begin)
	case *consusv1.Call_Get:
		if t := g.ready(c, r.Get.Id); t != nil {
			t.get(c, r.Get.Table, r.Get.Key)
		}
	case *consusv1.Call_Scan:
		if t := g.ready(c, r.Scan.Id); t != nil {
			t.scan(c, r.Scan)
		}
	case *consusv1.Call_Put:
		if t := g.ready(c, r.Put.Id); t != nil {
			t.write(c, r.Put.Table, r.Put.Key, r.Put.Value, true)
		}
	case *consusv1.Call_Delete:
		if t := g.ready(c, r.Delete.Id); t != nil {
			t.write(c, r.Delete.Table, r.Delete.Key, nil, false)
		}
	case *consusv1.Call_Commit:
		if id, t := g.find(c, r.Commit.Id); t != nil {
			t.commit(c, r.Commit.DiscardWrites)
		} else if id != "" {
			g.ask(c, id) // an earlier call, or an earlier life, may have committed it
		}
	case *consusv1.Call_Abort:
		if id, t := g.find(c, r.Abort.Id); t != nil {
			t.abortFor(c)
		} else if id != "" {
			c.done()
		}
	case *consusv1.Call_KeepAlive:
		if g.live(c, r.KeepAlive.Id) != nil {
			c.done()
		}
	case *consusv1.Call_Outcome:
		if id, _ := g.find(c, r.Outcome.Id); id != "" {
			g.ask(c, id)
		}
	case *consusv1.Call_Status:
		c.answer(&consusv1.Answer{Response: &consusv1.Answer_Status{Status: g.coordinator.Status()}})
	case *consusv1.Call_Change:
		g.order(c, r.Change)
	default:
		c.refuse(consusv1.Refusal_CAUSE_INVALID, "the call holds no request")
	}
}

func (g *Gateway) begin(c caller, r *consusv1.BeginRequest) {
	tenant := cmp.Or(r.Tenant, cluster.Default)
	if !slices.Contains(g.env.Tenants, tenant) {
		c.refuse(consusv1.Refusal_CAUSE_INVALID, fmt.Sprintf("there is no tenant %.100q", tenant))
		return
	}
	if g.env.Server(g.env.Self).State == wire.Server_LEAVING {
		c.refuse(consusv1.Refusal_CAUSE_UNAVAILABLE, "this server is leaving its cluster")
		return
	}
	g.seq++
	id := wire.NewID(g.env.Self, g.pickGroup(tenant, g.env.Site), g.incarnation, g.seq)
	header := &wire.Header{Id: string(id), Age: cmp.Or(r.Age, g.clock()), Epoch: g.env.Epoch, Swept: g.env.Swept}
	g.txns.Set(id, newTxn(g, header, tenant, r.Retries))
	c.answer(&consusv1.Answer{Response: &consusv1.Answer_Begin{Begin: &consusv1.BeginResponse{Id: id.String(), Age: header.Age}}})
}

// clock is the wall clock as an age or a version. It is never zero.
func (g *Gateway) clock() uint64 { return uint64(max(g.env.Clock, 1)) }

// pickGroup prefers this server's own group, and otherwise takes turns. It passes
// over groups that seem to have lost their majority.
func (g *Gateway) pickGroup(tenant string, site int) uint32 {
	groups := g.env.Serving(tenant, site)
	first := slices.IndexFunc(groups, func(group cluster.Group) bool { return group.Members[0] == g.env.Self })
	if first < 0 {
		first = int((g.seq + uint64(g.env.Self)) % uint64(len(groups)))
	}
	for i := range groups {
		if group := groups[(first+i)%len(groups)]; g.env.Working(group.Members) {
			return group.Id
		}
	}
	return groups[first].Id
}

// find returns the transaction, if it is in hand. It refuses a malformed id,
// and then returns an empty one.
func (g *Gateway) find(c caller, text string) (wire.TxnID, *txn) {
	id, err := wire.ParseID(text)
	switch {
	case err != nil:
		c.refuse(consusv1.Refusal_CAUSE_INVALID, err.Error())
	case !g.env.Knows(id):
		c.refuse(consusv1.Refusal_CAUSE_UNAVAILABLE, "transaction "+text+" is from another cluster, or from a configuration that this server has yet to hear of")
	default:
		t, ok := g.txns.Get(id)
		if ok {
			t.touched = g.env.Now
		}
		return id, t
	}
	return "", nil
}

// live returns the transaction if it is open, and otherwise refuses the call.
func (g *Gateway) live(c caller, text string) *txn {
	switch id, t := g.find(c, text); {
	case id == "":
	case t == nil:
		c.refuse(consusv1.Refusal_CAUSE_NOT_OPEN, "the transaction is not open on this server: it has ended or expired, or the server has restarted")
	case t.phase == aborted:
		t.tellEnd(c, false)
	case t.phase != executing:
		c.refuse(consusv1.Refusal_CAUSE_INVALID, "the transaction has already been asked to commit")
	default:
		return t
	}
	return nil
}

// ready is live for calls that must come one at a time.
func (g *Gateway) ready(c caller, text string) *txn {
	if t := g.live(c, text); t != nil && t.idle(c) {
		return t
	}
	return nil
}
