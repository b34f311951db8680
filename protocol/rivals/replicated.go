package rivals

import (
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/internal/paxos"
)

// replicated is Paxos over one two-phase commit in each data center. The client reads from
// a majority, and proposes without a phase 1. Each data center prepares its shards and
// tells the client and the others, and a majority commits. As in the paper, no lock waits,
// and a write takes over from a read. So reads need no locks at all: a shard checks their
// versions as it prepares.
type replicated struct {
	base
	locks
	cells   map[string]*Cell
	txns    map[string]*replicatedTxn
	waiting []*Read // for write locks to go, which spares them a stale answer
}

type replicatedTxn struct {
	*Prepare
	vote     *Vote // of this shard
	decision *Decision

	// At a data center's coordinator:
	coordinating       bool
	prepared, finished paxos.Set // by shard
	accept             *Accept
	yes, no            paxos.Set // by data center
	outcome            *Decision
}

// NewReplicatedCommit returns the machine of one server.
func NewReplicatedCommit(c Config, self protocol.Addr) protocol.Machine {
	protocol.Assert(c.Shards <= 32, "shards fit in a set")
	return &replicated{base: newBase(c, self), locks: newLocks(), cells: map[string]*Cell{}, txns: map[string]*replicatedTxn{}}
}

func (r *replicated) Step(ev protocol.Event, out *protocol.Effects) {
	r.enter(ev, out)
	site, shard := int(ev.From)/r.Shards, int(ev.From)%r.Shards
	switch m := ev.Message.(type) {
	case *Read:
		r.waiting = append(r.waiting, m)
	case *Prepare:
		if t := r.txn(m); site == r.site {
			r.vote(t)
		} else if r.coordinate(t); t.accept != nil {
			out.Send(ev.From, t.accept)
		}
	case *Vote:
		r.onVote(r.txns[m.Txn.Id], shard, m.Yes)
	case *Accept:
		r.onAccept(r.txn(m.Prepare), ev.From, m)
	case *Decision:
		if t := r.txns[m.Id]; t != nil {
			r.apply(t, m)
			out.Send(ev.From, &Done{Id: m.Id})
		}
	case *Done:
		r.txns[m.Id].finished = r.txns[m.Id].finished.With(shard)
	}
	r.waiting = slices.DeleteFunc(r.waiting, r.answer)
}

func (r *replicated) txn(p *Prepare) *replicatedTxn {
	if r.txns[p.Txn.Id] == nil {
		r.txns[p.Txn.Id] = &replicatedTxn{Prepare: p}
	}
	return r.txns[p.Txn.Id]
}

func (r *replicated) answer(m *Read) bool {
	found := &Found{Serial: m.Serial}
	for _, key := range m.Keys {
		if r.inTheWay("", key, false) != nil {
			return false
		}
		if found.Cells = append(found.Cells, r.cells[key]); r.cells[key] == nil {
			found.Cells[len(found.Cells)-1] = &Cell{Key: key}
		}
	}
	r.out.SendEarly(protocol.Addr(m.Txn.Client), found) // all that it shows is committed
	return true
}

// vote prepares this shard, or refuses at once.
func (r *replicated) vote(t *replicatedTxn) {
	if t.vote == nil {
		reads, writes := r.own(t.Reads), r.own(t.Writes)
		t.vote = &Vote{Txn: t.Txn, Yes: t.decision == nil && !slices.ContainsFunc(reads, func(c *Cell) bool {
			return r.inTheWay(t.Txn.Id, c.Key, false) != nil || r.cells[c.Key].GetVersion() > c.Version
		}) && !slices.ContainsFunc(writes, func(c *Cell) bool {
			return r.inTheWay(t.Txn.Id, c.Key, true) != nil || r.cells[c.Key].GetVersion() >= t.Version
		})}
		if t.vote.Yes {
			for i, c := range slices.Concat(reads, writes) {
				r.take(t.Txn, c.Key, i >= len(reads))
			}
			r.save("p"+t.Txn.Id, t.Prepare)
		}
	}
	r.out.Send(r.Replica(r.site, int(t.Coordinator)), t.vote)
}

// coordinate drives a transaction in this data center, up to its end at every shard.
func (r *replicated) coordinate(t *replicatedTxn) {
	if t.coordinating {
		return
	}
	t.coordinating = true
	r.persist(func() bool {
		if t.accept != nil && t.outcome == nil {
			r.tellOthers(t, &Accept{Prepare: t.Prepare, Yes: t.accept.Yes, Again: true})
		}
		return r.tellShards(t)
	})
}

// tellShards reports whether any has yet to finish.
func (r *replicated) tellShards(t *replicatedTxn) (open bool) {
	for _, shard := range r.Participants(t.Prepare) {
		if t.finished.Has(shard) {
			continue
		}
		if open = true; !t.prepared.Has(shard) {
			r.out.SendEarly(r.Replica(r.site, shard), t.Prepare)
		}
		if t.outcome != nil {
			r.out.Send(r.Replica(r.site, shard), t.outcome)
		}
	}
	return open
}

func (r *replicated) tellOthers(t *replicatedTxn, m *Accept) {
	for site := range r.Datacenters {
		r.out.Send(r.Replica(site, int(t.Coordinator)), m)
	}
}

func (r *replicated) onVote(t *replicatedTxn, shard int, yes bool) {
	if t.prepared = t.prepared.With(shard); t.accept == nil && (!yes || t.prepared.Len() == len(r.Participants(t.Prepare))) {
		t.accept = &Accept{Prepare: t.Prepare, Yes: yes}
		r.save("a"+t.Txn.Id, &Vote{Yes: yes})
		r.out.Send(protocol.Addr(t.Txn.Client), t.accept)
		r.tellOthers(t, t.accept)
	}
}

func (r *replicated) onAccept(t *replicatedTxn, from protocol.Addr, m *Accept) {
	if r.coordinate(t); m.Again && t.accept != nil {
		r.out.Send(from, t.accept)
	}
	if site := int(from) / r.Shards; m.Yes {
		t.yes = t.yes.With(site)
	} else {
		t.no = t.no.With(site)
	}
	if commit := t.yes.MajorityOf(r.Datacenters); t.outcome == nil && (commit || t.no.Blocks(r.Datacenters)) {
		t.outcome = &Decision{Id: t.Txn.Id, Commit: commit, Version: t.Version}
		r.tellShards(t)
	}
}

func (r *replicated) apply(t *replicatedTxn, decision *Decision) {
	if t.decision != nil {
		return
	}
	t.decision = decision
	for _, w := range r.own(t.Writes) {
		if decision.Commit && r.cells[w.Key].GetVersion() < t.Version {
			r.cells[w.Key] = &Cell{Key: w.Key, Version: t.Version, Present: w.Present, Value: w.Value}
			r.save("d"+w.Key, r.cells[w.Key])
		}
	}
	r.release(t.Txn.Id)
}
