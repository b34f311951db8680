package txman

import (
	"math"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
	"example.com/consus/protocol/internal/paxos"
)

// locks tracks the locks that a transaction needs, as one member sees them.
type locks struct {
	needs   []*need
	byKey   map[string]*need
	unasked []*need
	missing int  // needs that are not met
	stale   bool // some key is past the version that the log allows
}

// need is one key's lock. It is met once a majority of replicas have granted it.
type need struct {
	*wire.Claim
	granted paxos.Set
	met     bool
	newest  *wire.Record // among the grants, each taken atomically with its lock
	allowed uint64       // the highest version that the log can live with
}

func (n *need) allow(version uint64) { n.allowed = min(n.allowed, version) }

// want notes that key must be locked at least this strongly.
func (l *locks) want(key string, exclusive bool) *need {
	n := l.byKey[key]
	switch {
	case n == nil:
		if l.byKey == nil {
			l.byKey = map[string]*need{}
		}
		n = &need{allowed: math.MaxUint64}
		l.byKey[key], l.needs = n, append(l.needs, n)
		l.missing++
	case n.Exclusive || !exclusive:
		return n
	case n.met:
		l.missing++
	}
	n.Claim, n.granted, n.met = &wire.Claim{Key: key, Exclusive: exclusive}, 0, false
	l.unasked = append(l.unasked, n)
	return n
}

// recheck applies the log's limits to the grants so far. Replicas that still
// owe a grant are asked again, now that the transaction has a higher rank.
func (l *locks) recheck() {
	l.unasked = l.unmet()
	for _, n := range l.needs {
		l.stale = l.stale || n.newest.GetVersion() > n.allowed
	}
}

func (l *locks) unmet() []*need {
	var unmet []*need
	for _, n := range l.needs {
		if !n.met {
			unmet = append(unmet, n)
		}
	}
	return unmet
}

// locking reports whether locks can still do this member's vote any good.
func (t *txn) locking() bool { return !t.doomed && t.vote == noVote && !t.proposed() }

// execute carries out the side effects of the log so far.
func (t *txn) execute() {
	if t.locks.stale && t.locking() {
		t.env.Out.Probe(role.ProbeStaleVersion)
		t.doomed = true
	}
	t.doomed = t.doomed || t.agreement.Wounded || t.anyFailure()
	if !t.locking() {
		return
	}
	t.requestLocks(t.locks.unasked, false)
	t.locks.unasked = nil
	t.answerGateway()
}

func (t *txn) requestLocks(needs []*need, again bool) {
	claims := make([]*wire.Claim, len(needs))
	for i, n := range needs {
		claims[i] = n.Claim
	}
	cluster.Route(t.env.Map, t.env.Site, claims, func(replica protocol.Addr, claims []*wire.Claim) {
		// Asking shows nothing that is stored here. If this member forgets that
		// it asked, the replica's challenge reminds it.
		t.env.Out.SendEarly(replica, &wire.Lock{Txn: t.header, Committing: t.committing(), Claims: claims, Again: again})
	})
}

func (t *txn) committing() bool {
	return !t.origin || t.log != nil || t.last().GetKind() == wire.Entry_COMMIT || t.anySuccess()
}

func (t *txn) onGrant(replica protocol.Addr, m *wire.Grant) {
	for _, record := range m.Shared {
		t.granted(replica, record, false)
	}
	for _, record := range m.Exclusive {
		t.granted(replica, record, true)
	}
}

func (t *txn) granted(replica protocol.Addr, record *wire.Record, exclusive bool) {
	n := t.locks.byKey[record.Key]
	if n == nil || n.met || n.Exclusive && !exclusive {
		return
	}
	if n.newest == nil || record.Version > n.newest.Version {
		n.newest = record
	}
	t.locks.stale = t.locks.stale || record.Version > n.allowed
	replicas := t.env.Replicas(t.env.Site, record.Key)
	if n.granted |= only(replicas, replica); n.granted.MajorityOf(len(replicas)) {
		n.met = true
		t.locks.missing--
	}
}

// repairReads turns each read that this data center lacks into the paper's
// implicit write. The vote need not wait: the log holds only committed values.
func (t *txn) repairReads() {
	var missed []*wire.Record
	for _, read := range t.log.Reads {
		if t.locks.byKey[read.Key].newest.Version < read.Version {
			t.env.Out.Probe(role.ProbeImplicitWrite)
			missed = append(missed, read)
		}
	}
	cluster.Route(t.env.Map, t.env.Site, missed, func(replica protocol.Addr, records []*wire.Record) {
		t.env.Out.Send(replica, &wire.Repair{Records: records})
	})
}

// onChallenge answers a replica that holds this transaction's lock. The replica
// may not know that the holder is committing, so the member judges the ranks.
func (t *txn) onChallenge(replica protocol.Addr, m *wire.Challenge) {
	switch {
	case t.outcome == wire.Outcome_COMMITTED:
		if t.log != nil {
			t.applyAt(replica)
		}
	case t.decided() || t.vote == voteAbort:
		t.env.Out.Send(replica, &wire.Release{Txn: t.header, Kind: t.dropKind()})
	case m.Rival != nil && !t.agreement.Wounded:
		rival := wire.Rank{Txn: m.Rival, Committing: m.RivalCommitting}
		if rival.Outranks(wire.Rank{Txn: t.header, Committing: t.committing()}) {
			t.env.Out.Probe(role.ProbeWound)
			t.agreement.Wounded = true
		}
	}
}

// dropLocks unlocks without writing.
func (t *txn) dropLocks() {
	release := &wire.Release{Txn: t.header, Kind: t.dropKind()}
	cluster.Route(t.env.Map, t.env.Site, t.locks.needs, func(replica protocol.Addr, _ []*need) {
		t.env.Out.Send(replica, release)
	})
}

// dropKind reserves the keys of a transaction that lost them, as opposed to one
// that its client ended. Otherwise its retry would always arrive one version late.
func (t *txn) dropKind() wire.Release_Kind {
	if t.doomed || t.committing() {
		return wire.Release_RESERVE
	}
	return wire.Release_DROP
}
