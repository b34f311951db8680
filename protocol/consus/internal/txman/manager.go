// Package txman is the transaction manager: one server's membership of the
// groups that execute, vote on and finish transactions.
//
// Invariants: a member reports success only while it holds the whole log and
// the log's locks and checks stand. Locks go only on the data center's own
// abort vote, or on the learned outcome. The log leaves its origin only after
// the origin's vote to commit is chosen.
//
// The log, the Synod states and the outer Paxos acceptor are durable before
// anything that shows them is sent. A learned outcome is not: it can be learned
// again, until the transaction finishes and a Verdict replaces all the rest.
package txman

import (
	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/horizon"
	"example.com/consus/protocol/consus/internal/ordered"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/timeline"
	"example.com/consus/protocol/consus/internal/wire"
)

// Manager holds every transaction that this server knows of.
type Manager struct {
	env      *role.Env
	horizon  *horizon.Horizon
	timeline *timeline.Timeline
	running  ordered.Map[wire.TxnID, *txn]
	finished verdicts
	issued   map[protocol.Addr]wire.Serial // how far each gateway has said that its ids have got
	unsent   map[protocol.Addr]wire.Serial // the lowest of each gateway's that has yet to reach a group
	dropping bool                          // more verdicts are to go in a later step
	stuck    bool                          // as of the last tick
	logged   int                           // the size of the running transactions' logs
	hedged   []wire.TxnID                  // some may have finished since
	fence
}

// New returns a manager with no transactions.
func New(env *role.Env, line *timeline.Timeline) *Manager {
	m := &Manager{env: env, timeline: line, running: ordered.New[wire.TxnID, *txn](), finished: verdicts{streams: ordered.New[wire.StreamID, *[]kept]()}}
	m.issued, m.unsent = map[protocol.Addr]wire.Serial{}, map[protocol.Addr]wire.Serial{}
	m.horizon = horizon.New(env, m.forget)
	return m
}

// Running counts the transactions that have not finished here.
func (m *Manager) Running() int { return m.running.Len() }

// Stuck reports whether commits that should long since have finished hold as much as a gateway may have open.
func (m *Manager) Stuck() bool { return m.stuck }

// Tick repeats whatever is unconfirmed and acts on time-outs.
func (m *Manager) Tick() {
	m.raiseFence()
	count, bytes, budget := 0, 0, m.env.StepSize()
	for _, t := range m.running.Values() {
		if !t.wake(&budget) {
			continue
		}
		t.expire()
		if budget > 0 && t.repeatIfDue() { // the rest are still due at the next tick
			budget -= t.size
		}
		if t.staysCheapIf(!t.agreement.Wounded && !t.missesOutcome()); !t.cheap { // no other time-out applies to it
			t.advance()
		}
		if t.lingers() {
			count, bytes = count+1, bytes+t.size
		}
	}
	m.stuck = count >= m.env.Limits.Open || bytes >= m.env.Limits.OpenSize
}

// Receive handles a message, and reports whether it was meant for this role.
func (m *Manager) Receive(from protocol.Addr, message protocol.Message) bool {
	if m.sheds(message) {
		return true
	}
	var t *txn
	switch msg := message.(type) {
	case *wire.Append:
		if t = m.open(msg.Txn); t != nil {
			t.onAppend(msg)
		} else {
			outcome, _ := m.ending(msg.Txn.ID())
			m.env.Out.Send(from, &wire.Verdict{Id: msg.Txn.Id, Outcome: outcome})
		}
	case *wire.Query:
		t = m.onQuery(from, msg)
	case *wire.GroupReport:
		if t = m.openOrTell(from, msg.Txn, msg.Again); t != nil {
			t.onGroupReport(from, msg)
		}
	case *wire.SiteReport:
		if t = m.openOrTell(from, msg.Txn, msg.Again); t != nil {
			t.onSiteReport(from, msg)
		}
	case *wire.Decided:
		if t = m.openOrTell(from, msg.Txn, msg.Again); t != nil {
			t.onDecided(from, msg)
		}
	case *wire.Grant:
		if t, _ = m.running.Get(wire.TxnID(msg.Id)); t != nil {
			t.onGrant(from, msg)
		}
	case *wire.Applied:
		if t, _ = m.running.Get(wire.TxnID(msg.Id)); t != nil {
			t.onApplied(from)
		}
	case *wire.Challenge:
		if t = m.open(msg.Txn); t != nil {
			t.onChallenge(from, msg)
		} else {
			m.freeOrphan(from, msg.Txn)
		}
	case *wire.Forgotten:
		m.horizon.Raise(wire.TxnID(msg.Id))
	default:
		return false
	}
	if t != nil && !t.over {
		t.advance()
	}
	return true
}

// sheds reports whether a message is to count as lost, because it would start one more transaction on a member that is
// far behind. The others go on without it, and it catches up later. If they do need it they repeat, and that gets through.
func (m *Manager) sheds(message protocol.Message) bool {
	if m.running.Len() < 8*m.env.Limits.Open && m.logged < 4*m.env.Limits.OpenSize {
		return false
	}
	var header *wire.Header
	var again bool
	switch msg := message.(type) {
	case *wire.Append:
		header, again = msg.Txn, msg.Again
	case *wire.GroupReport:
		header, again = msg.Txn, msg.Again
	case *wire.SiteReport:
		header, again = msg.Txn, msg.Again
	case *wire.Decided:
		header, again = msg.Txn, msg.Again
	default:
		return false
	}
	_, running := m.running.Get(header.ID())
	return !running && !again
}

// open returns a running transaction, which it starts if need be. It returns
// nil for one that is finished or forgotten.
func (m *Manager) open(header *wire.Header) *txn {
	t, running := m.running.Get(header.ID())
	switch {
	case running && header == t.header:
		return t
	case m.env.Lapsed(header):
		if running {
			t.lapse()
		}
		return nil
	case running:
		t.adopt(header)
		return t
	}
	if _, over := m.ending(header.ID()); over {
		return nil
	}
	return m.start(&wire.GroupReport{Txn: header})
}

func (m *Manager) start(saved *wire.GroupReport) *txn {
	t, id := newTxn(m, saved), saved.Txn.ID()
	m.running.Set(id, t)
	if m.horizon.Bars(id) {
		m.env.Out.Probe(role.ProbeBelowWatermark)
		t.doomed = true // this member has promised never to report success
	}
	return t
}

// openOrTell is open for messages from other members. If the transaction is
// over, one that asks is told so.
func (m *Manager) openOrTell(from protocol.Addr, header *wire.Header, asks bool) *txn {
	t := m.open(header)
	if t != nil || !asks {
		return t
	}
	if outcome, _ := m.ending(header.ID()); m.horizon.Forgotten(header.ID()) {
		m.env.Out.Send(from, &wire.Forgotten{Id: header.Id})
	} else {
		m.env.Out.Send(from, &wire.Decided{Txn: header, Outcome: outcome, Lasting: true})
	}
	return nil
}

// ending returns what is left of a transaction that is no longer running.
func (m *Manager) ending(id wire.TxnID) (outcome wire.Outcome, over bool) {
	if v, ok := m.finished.get(id); ok {
		return v.outcome, true
	}
	return wire.Outcome_FORGOTTEN, m.horizon.Forgotten(id) || m.env.Origin(id).Group == nil
}

// freeOrphan answers a replica that holds locks for a transaction that is over.
// Unless it is known to have aborted, its writes may be missing there.
func (m *Manager) freeOrphan(replica protocol.Addr, header *wire.Header) {
	m.env.Out.Probe(role.ProbeOrphanLock)
	kind := wire.Release_REFRESH
	if outcome, _ := m.ending(header.ID()); outcome == wire.Outcome_ABORTED || outcome == wire.Outcome_READ_ONLY {
		kind = wire.Release_DROP
	}
	m.env.Out.Send(replica, &wire.Release{Txn: header, Kind: kind})
}
