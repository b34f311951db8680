package rivals

import (
	"cmp"
	"slices"
	"strconv"

	"example.com/consus/protocol"
	"example.com/consus/protocol/internal/paxos"
	"example.com/consus/protocol/internal/paxos/synod"
)

// spanner is two-phase commit over one Paxos log for each shard, with reads and wound-wait
// locks at the leaders. It has the paper's optimisations: leaders are long-lived and
// pipeline their records, the client drives the commit, the coordinator skips its prepare
// record, and read-only transactions take no locks. Its clocks are perfect, so it has no
// commit wait.
type spanner struct {
	base
	locks
	versions map[string][]*Cell // oldest first
	txns     map[string]*spannerTxn
	waiting  []waiter
	wanted   map[string]bool // the keys that older writers have been left waiting for, in this pass
	log      []*record
}

type spannerTxn struct {
	*Txn
	prepare  *Prepare
	prepared bool // from here on only its coordinator can abort it
	logged   bool
	voters   paxos.Set // at the coordinator, by shard
	decision *Decision
	deciding bool
}

// waiter is a request that is tried again whenever locks go.
type waiter struct {
	txn *Txn
	try func() (done bool)
}

type record struct {
	synod.Instance
	then func()
}

// logged is the one value of a record's Synod. What it stands for travels beside it.
const logged synod.Value = 1

// NewSpanner returns the machine of one server.
func NewSpanner(c Config, self protocol.Addr) protocol.Machine {
	protocol.Assert(c.Shards <= 32, "shards fit in a set")
	return &spanner{base: newBase(c, self), locks: newLocks(), versions: map[string][]*Cell{}, txns: map[string]*spannerTxn{}}
}

func (s *spanner) Step(ev protocol.Event, out *protocol.Effects) {
	s.enter(ev, out)
	switch m := ev.Message.(type) {
	case *Slot:
		s.onSlot(int(ev.From)/s.Shards, m)
	case *Read:
		s.onRead(m)
	case *Prepare:
		s.onPrepare(s.txn(m.Txn), m)
	case *Vote:
		s.onVote(s.txn(m.Txn), ev.From, m.Yes)
	case *Decision:
		s.learn(s.txn(&Txn{Id: m.Id}), m)
		if int(ev.From) >= s.Datacenters*s.Shards {
			out.Send(ev.From, &Done{Id: m.Id})
		}
	}
	for before := -1; before != len(s.waiting); {
		waiting := s.waiting
		before, s.waiting, s.wanted = len(waiting), nil, map[string]bool{}
		slices.SortStableFunc(waiting, func(a, b waiter) int { return cmp.Compare(a.txn.Age, b.txn.Age) })
		s.waiting = append(slices.DeleteFunc(waiting, func(w waiter) bool { return w.try() }), s.waiting...)
	}
}

func (s *spanner) txn(header *Txn) *spannerTxn {
	if s.txns[header.Id] == nil {
		s.txns[header.Id] = &spannerTxn{Txn: header}
	}
	return s.txns[header.Id]
}

// replicate has the shard's Paxos choose a record, in the leader's standing ballot.
func (s *spanner) replicate(p *Prepare, then func()) {
	r, slot := &record{synod.New(s.site, s.site, s.Datacenters, synod.State{}), then}, &Slot{Index: uint64(len(s.log)), Value: uint32(logged), Prepare: p}
	s.log = append(s.log, r)
	r.Propose(logged)
	s.save("l"+strconv.Itoa(len(s.log)), slot)
	s.persist(func() bool {
		for site := 0; site < s.Datacenters && r.then != nil; site++ {
			s.out.SendEarly(s.Replica(site, s.shard), slot) // the leader syncs meanwhile
		}
		return r.then != nil
	})
}

func (s *spanner) onSlot(from int, m *Slot) {
	leader := s.LeaderSite(s.shard)
	if s.site != leader {
		s.save("l"+strconv.FormatUint(m.Index, 10), m)
		s.out.Send(s.leader(s.shard), &Slot{Index: m.Index, Value: m.Value})
		return
	}
	r := s.log[m.Index]
	if r.Receive(from, synod.State{Value: synod.Value(m.Value)}); r.Chosen() == logged && r.then != nil {
		then := r.then
		r.then = nil
		then()
	}
}

// lock takes a key if it can, and wounds the younger transactions in its way. A reader
// does not pass an older writer that waits, which would only have to wound it.
func (s *spanner) lock(t *spannerTxn, key string, exclusive bool) bool {
	if !exclusive && s.wanted[key] && !slices.Contains(s.keys[t.Id], key) {
		return false
	}
	for _, other := range s.inTheWay(t.Id, key, exclusive) {
		if cmp.Or(cmp.Compare(t.Age, other.Age), cmp.Compare(t.Id, other.Id)) < 0 {
			s.wound(s.txns[other.Id])
		}
	}
	free := s.inTheWay(t.Id, key, exclusive) == nil
	if free {
		s.take(t.Txn, key, exclusive)
	} else if exclusive {
		s.wanted[key] = true
	}
	return free
}

func (s *spanner) wound(t *spannerTxn) {
	switch {
	case t.deciding:
	case !t.prepared || int(t.prepare.Coordinator) == s.shard:
		s.abort(t)
	default:
		t.deciding = true // the vote that it repeats now asks for an abort
		s.out.Send(s.leader(int(t.prepare.Coordinator)), &Vote{Txn: t.Txn})
	}
}

func (s *spanner) abort(t *spannerTxn) {
	s.learn(t, &Decision{Id: t.Id})
	s.announce(t)
}

// announce tells the client, and as a coordinator the other leaders.
func (s *spanner) announce(t *spannerTxn) {
	if t.prepare != nil && int(t.prepare.Coordinator) != s.shard {
		s.out.Send(s.leader(int(t.prepare.Coordinator)), &Vote{Txn: t.Txn})
		return
	}
	s.out.Send(protocol.Addr(t.Client), t.decision)
	for _, shard := range s.Participants(cmp.Or(t.prepare, &Prepare{})) {
		if shard != s.shard {
			s.out.Send(s.leader(shard), t.decision)
		}
	}
}

func (s *spanner) onRead(m *Read) {
	t := s.txn(m.Txn)
	var writers []*Txn // a snapshot waits only for those that may commit before it
	for _, key := range m.Keys {
		writers = append(writers, s.inTheWay(t.Id, key, false)...)
	}
	s.waiting = append(s.waiting, waiter{m.Txn, func() bool {
		if t.decision != nil {
			s.out.Send(protocol.Addr(m.Txn.Client), t.decision)
			return true
		}
		found := &Found{Serial: m.Serial}
		for _, key := range m.Keys {
			if m.Snapshot == 0 && !s.lock(t, key, false) || m.Snapshot != 0 && slices.ContainsFunc(writers, func(w *Txn) bool { return s.keys[w.Id] != nil }) {
				return false
			}
			cell := &Cell{Key: key}
			for _, version := range slices.Backward(s.versions[key]) {
				if m.Snapshot == 0 || version.Version <= m.Snapshot {
					cell = version
					break
				}
			}
			found.Cells = append(found.Cells, cell)
		}
		s.out.SendEarly(protocol.Addr(m.Txn.Client), found) // all that it shows is chosen
		return true
	}})
}

func (s *spanner) onPrepare(t *spannerTxn, m *Prepare) {
	known := t.prepare != nil
	if t.Txn, t.prepare = m.Txn, m; t.decision != nil {
		s.announce(t)
	}
	if known {
		return
	}
	s.waiting = append(s.waiting, waiter{m.Txn, func() bool {
		if t.decision != nil {
			return true
		}
		if slices.ContainsFunc(s.own(m.Writes), func(w *Cell) bool { return !s.lock(t, w.Key, true) }) {
			return false
		}
		if t.prepared = true; int(m.Coordinator) == s.shard {
			s.onVote(t, s.leader(s.shard), true)
			return true
		}
		s.replicate(m, func() {
			s.persist(func() bool {
				if t.decision == nil && !t.logged {
					s.out.Send(s.leader(int(m.Coordinator)), &Vote{Txn: t.Txn, Yes: !t.deciding})
				}
				return t.decision == nil && !t.logged
			})
		})
		return true
	}})
}

func (s *spanner) onVote(t *spannerTxn, from protocol.Addr, yes bool) {
	switch t.voters = t.voters.With(int(from) % s.Shards); {
	case t.decision != nil:
		s.out.Send(from, t.decision)
	case t.deciding:
	case !yes:
		s.abort(t)
		s.out.Send(from, t.decision)
	case t.prepared && t.voters.Len() == len(s.Participants(t.prepare)):
		t.deciding, s.clock = true, s.clock+1
		decision := &Decision{Id: t.Id, Commit: true, Version: s.clock}
		s.replicate(t.prepare, func() {
			s.apply(t, decision)
			s.announce(t)
		})
	}
}

// learn takes an outcome. A participant logs a commit before it applies it.
func (s *spanner) learn(t *spannerTxn, decision *Decision) {
	if t.decision != nil || t.logged {
		return
	}
	if t.logged = true; decision.Commit {
		t.deciding = true
		s.replicate(nil, func() { s.apply(t, decision) })
	} else {
		s.apply(t, decision)
	}
}

func (s *spanner) apply(t *spannerTxn, decision *Decision) {
	if t.decision = decision; decision.Commit {
		for _, w := range s.own(t.prepare.Writes) {
			s.versions[w.Key] = append(s.versions[w.Key], &Cell{Key: w.Key, Version: decision.Version, Present: w.Present, Value: w.Value})
		}
	}
	s.release(t.Id)
}
