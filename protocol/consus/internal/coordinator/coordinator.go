// Package coordinator owns the numbered configurations: servers, groups, tables,
// tenants and partition maps. A few servers of each DC have a seat in one
// Multi-Paxos, whose quorum is a majority of the seats in a majority of DCs.
// Each configuration names the seats that choose the next.
//
// No transaction waits for it. A seat's acceptor state is durable before it is
// reported. What the leader has heard from servers is not: they repeat it.
package coordinator

import (
	"slices"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
	"example.com/consus/protocol/internal/paxos/multi"
)

// maxOrders bounds those that wait. Gateways repeat the rest.
const maxOrders = 16

type seatState = multi.State[*wire.Config]

// Coordinator is one server's part, which is mostly to listen.
type Coordinator struct {
	env    *role.Env
	seats  seats
	member *multi.Member[*wire.Config]
	saved  seatState
	// wait keeps a leader that was pushed aside from pushing back at once.
	wait role.Backoff

	orders   []*wire.Order
	progress map[protocol.Addr]*wire.Progress
	// The times at which this server saw these become true.
	closedAt map[uint32]time.Duration // of each retired group
	sweptAt  time.Duration
	swept    uint64
	dumpedAt time.Duration // when the backup was last known to be wanted
	backup   uint32
	awaited  uint64 // the tombstone that the next sweep is to take in
}

// New returns a coordinator that has promised nothing.
func New(env *role.Env) *Coordinator {
	c := &Coordinator{env: env, progress: map[protocol.Addr]*wire.Progress{}}
	c.member = multi.New(uint32(env.Self), seatState{}, c.isQuorum)
	return c
}

// Restore takes back a durable record, if it belongs to this role.
func (c *Coordinator) Restore(item protocol.Item) {
	if item.Key == wire.SeatKey {
		saved := wire.Unmarshal(item.Value, &wire.SeatReport{})
		if c.saved = stateOf(saved); saved.Epoch != c.env.Epoch {
			c.saved = seatState{Promised: c.saved.Promised}
		}
		c.member = multi.New(uint32(c.env.Self), c.saved, c.isQuorum)
	}
}

func stateOf(r *wire.SeatReport) seatState {
	return seatState{Promised: multi.Ballot(r.Promised), AcceptedIn: multi.Ballot(r.AcceptedIn), Value: r.Value}
}

// Start takes up the configuration that the server has recovered.
func (c *Coordinator) Start() {
	c.seats = seatsOf(c.env.Config)
	closedAt := map[uint32]time.Duration{}
	for _, g := range c.env.Groups {
		if at, ok := c.closedAt[g.Id]; ok {
			closedAt[g.Id] = at
		} else if g.Retired != 0 && g.Retired <= c.env.Closed {
			closedAt[g.Id] = c.env.Now
		}
	}
	if c.closedAt = closedAt; c.swept != c.env.Swept {
		c.swept, c.sweptAt = c.env.Swept, c.env.Now
	}
	if c.backup != c.env.Backup {
		c.backup, c.dumpedAt = c.env.Backup, c.env.Now
	}
}

// Reconfigure moves on to the slot after a new configuration.
func (c *Coordinator) Reconfigure() {
	before := c.seats
	c.Start()
	c.member.Advance(slices.EqualFunc(before, c.seats, slices.Equal))
	c.saved, c.wait = c.member.State(), role.Backoff{}
	c.orders = slices.DeleteFunc(c.orders, func(o *wire.Order) bool { return !c.isNew(o) })
	c.act(false)
}

func (c *Coordinator) isQuorum(members []uint32) bool {
	return c.seats.quorum(func(seat protocol.Addr) bool { return slices.Contains(members, uint32(seat)) })
}

// CutOff guesses whether this server is out of touch with a quorum of seats.
func (c *Coordinator) CutOff() bool { return !c.seats.quorum(c.env.Alive) }

// Leader guesses who leads: the first live seat that is in touch with a quorum.
func (c *Coordinator) Leader() (leader protocol.Addr, ok bool) {
	for _, dc := range c.seats {
		for _, seat := range dc {
			if seat == c.env.Self && !c.CutOff() || seat != c.env.Self && c.env.Alive(seat) && !c.progress[seat].GetCutOff() {
				return seat, true
			}
		}
	}
	return 0, false
}

// Heartbeat repeats whatever is unconfirmed, and looks for work.
func (c *Coordinator) Heartbeat() { c.act(true) }

// Hear takes a server's progress. All that it says stays true, however late it is.
func (c *Coordinator) Hear(from protocol.Addr, p *wire.Progress) {
	if p.Dumping != 0 && p.Dumping == c.env.Backup {
		c.dumpedAt = c.env.Now
	}
	before := c.progress[from]
	if c.progress[from] = p; before != nil && (p.Drained > before.Drained || len(p.Copied) > len(before.Copied)) {
		c.act(false)
	}
}

// Receive handles a message, and reports whether it was meant for this role.
func (c *Coordinator) Receive(from protocol.Addr, message protocol.Message) bool {
	switch m := message.(type) {
	case *wire.Order:
		waiting := slices.ContainsFunc(c.orders, func(o *wire.Order) bool { return o.Change.Id == m.Change.Id })
		if leader, ok := c.Leader(); ok && leader != c.env.Self && !m.Forwarded {
			c.env.Out.Send(leader, &wire.Order{Epoch: m.Epoch, Change: m.Change, Forwarded: true})
		} else if !waiting && c.isNew(m) && len(c.orders) < maxOrders {
			c.orders = append(c.orders, m)
			c.act(false)
		}
	case *wire.SeatReport:
		c.onReport(from, m)
	case *wire.Ping:
		if !m.Reply {
			c.env.Out.SendEarly(from, &wire.Ping{Token: m.Token, Reply: true})
		}
	default:
		return false
	}
	return true
}

// isNew is false for an order that has, or may once have had, a receipt.
func (c *Coordinator) isNew(o *wire.Order) bool {
	return o.Epoch >= c.env.ReceiptsAfter && Receipt(c.env.Config, o.Change.Id) == nil
}

func (c *Coordinator) onReport(from protocol.Addr, m *wire.SeatReport) {
	report := stateOf(m)
	asks := report.Promised.Leader() == uint32(from)
	if m.Epoch < c.env.Epoch {
		if asks {
			c.env.Out.Send(from, c.env.Config)
		}
		return
	}
	before := c.member.State()
	c.member.Hear(uint32(from), report)
	if c.member.Leading() && c.member.State() != before {
		c.env.Out.Probe(role.ProbeConfigRecovered)
		c.tellSeats()
	}
	if c.save(); asks {
		c.env.Out.Send(from, c.report())
	}
	c.act(false)
}

// act leads, if this server should and there is anything to decide.
func (c *Coordinator) act(repeat bool) {
	before := c.member.State()
	if leader, ok := c.Leader(); ok && leader == c.env.Self {
		c.lead()
	} else {
		c.orders, repeat = nil, false
	}
	if c.member.Leading() && !c.member.Free() && (repeat || c.member.State() != before) {
		c.tellSeats()
	}
	c.save()
	if next, ok := c.member.Chosen(); ok {
		for _, server := range cluster.With(slices.Clone(c.env.Everyone()), cluster.New(next).Everyone()...) {
			c.env.Out.Send(server, next)
		}
	}
}

func (c *Coordinator) lead() {
	if c.member.Leading() && !c.member.Free() {
		return
	}
	next := c.plan()
	if next == nil && c.member.State().AcceptedIn == 0 {
		return
	}
	if !c.member.Leading() {
		if !c.wait.Running() {
			c.wait = c.env.Takeover(c.env.WideWait())
		} else if !c.wait.Due(c.env) {
			return
		}
		c.env.Out.Probe(role.ProbeCoordinatorBallot)
		c.member.Lead()
	}
	if next != nil {
		c.member.Propose(next)
	}
}

func (c *Coordinator) report() *wire.SeatReport {
	s := c.member.State()
	return &wire.SeatReport{Epoch: c.env.Epoch, Promised: uint64(s.Promised), AcceptedIn: uint64(s.AcceptedIn), Value: s.Value}
}

func (c *Coordinator) save() {
	if s := c.member.State(); s != c.saved {
		c.saved = s
		c.env.Save(wire.SeatKey, c.report())
	}
}

func (c *Coordinator) tellSeats() {
	report := c.report()
	for _, seat := range slices.Concat(c.seats...) {
		if seat != c.env.Self {
			c.env.Out.Send(seat, report)
		}
	}
}
