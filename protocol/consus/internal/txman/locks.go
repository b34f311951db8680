package txman

import (
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// locking reports whether locks can still do this member's vote any good.
func (t *txn) locking() bool { return !t.doomed && t.vote == noVote && !t.proposed() }

// lockEpoch is the configuration that places the transaction's keys. Until it is
// sealed that is the latest, so a long transaction holds up no move.
func (t *txn) lockEpoch() uint64 {
	if t.header.Sealed() && t.header.Epoch >= t.env.Closed {
		return t.header.Epoch
	}
	return t.env.Epoch
}

func (t *txn) view() *cluster.View { return t.env.At(t.lockEpoch()) }

// follow starts over if the layout has changed. A new replica may have granted
// before it had the data, and may have confirmed none of the writes that it now holds.
func (t *txn) follow() {
	if since := t.view().Since; since != t.locks.since {
		if len(t.locks.asked) > 0 && t.locking() {
			t.env.Out.Probe(role.ProbeRelock)
		}
		t.locks.restart(since)
		t.appliedAt = nil
	}
}

// replicas returns all that may hold the transaction's locks, or its keys.
func (t *txn) replicas() []protocol.Addr {
	replicas := cluster.With(t.view().Covering(t.env.Datacenter, t.log.GetRanges()...), t.locks.asked...)
	for _, n := range t.locks.needs {
		replicas = t.replicasOf(n).AddTo(replicas)
	}
	return replicas
}

// execute carries out the side effects of the log so far.
func (t *txn) execute() {
	t.follow()
	switch {
	case !t.locking():
	case t.locks.stale:
		t.env.Out.Probe(role.ProbeStaleVersion)
		t.doomed = true
	case t.header.Sealed() && t.header.Epoch < t.manager.below:
		t.env.Out.Probe(role.ProbeFenced)
		t.doomed = true
	case t.locks.overtaken:
		t.env.Out.Probe(role.ProbeBelowReadMark)
		t.doomed = true
	case t.fenced():
		t.env.Out.Probe(role.ProbeVersionFenced)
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
	ask := func(replica protocol.Addr, claims []*wire.Claim, ranges []*wire.Range) {
		t.askReplica(replica, &wire.Lock{Claims: claims, Ranges: ranges, Again: again, Frugal: true})
	}
	claims := make([]*wire.Claim, len(needs))
	for i, n := range needs {
		claims[i] = n.Claim
		t.doomed = t.doomed || t.env.Table(cluster.TableOf(n.Key)) == nil
	}
	cluster.RouteBy(claims, t.lockers, func(replica protocol.Addr, claims []*wire.Claim) { ask(replica, claims, nil) })
	if r := t.locks.ranges; r != nil && !r.met && (again || !r.asked) {
		r.asked = true
		for _, replica := range t.view().Covering(t.env.Datacenter, t.log.Ranges...) {
			ask(replica, nil, t.log.Ranges)
		}
	}
}

// askReplica shows nothing that is stored here. If this member forgets that it asked, the replica's challenge reminds it.
func (t *txn) askReplica(replica protocol.Addr, m *wire.Lock) {
	m.Txn, m.Epoch, m.Committing = t.header, t.lockEpoch(), t.committing()
	t.env.Out.SendEarly(replica, m)
	t.locks.asked = cluster.With(t.locks.asked, replica)
}

func (t *txn) committing() bool {
	return !t.origin || t.header.Sealed() || t.log != nil || t.last().GetKind() == wire.Entry_COMMIT || t.anySuccess()
}

func (t *txn) onGrant(replica protocol.Addr, m *wire.Grant) {
	t.staysCheapIf(!m.Queued || !t.locking()) // another replica may be free, and a wait has repeats and challenges
	if t.follow(); m.Epoch < t.locks.since {
		return
	}
	t.locks.stale = t.locks.stale || m.Stale
	if r := t.locks.ranges; (m.Checking || m.Ranges) && r != nil && !r.met && !slices.Contains(r.granted, replica) {
		t.locks.checkTime = t.env.Now - t.locks.rangesAt
		t.renew()
	}
	if r := t.locks.ranges; m.Ranges && r != nil && !r.met {
		r.granted = cluster.With(r.granted, replica)
		if r.met = t.view().Covered(t.env.Datacenter, r.granted, t.log.Ranges...); r.met {
			t.locks.missing--
		}
	}
	for _, record := range m.Shared {
		t.granted(replica, record, false)
	}
	for _, record := range m.Withheld {
		t.granted(replica, record, false)
	}
	for _, record := range m.Exclusive {
		t.granted(replica, record, true)
	}
}

func (t *txn) granted(replica protocol.Addr, record *wire.Record, exclusive bool) {
	n := t.locks.of(record.Key)
	if n == nil || n.Exclusive && !exclusive || record.Mark < n.Mark {
		return
	}
	// Of equal grants, the best has the value, or is this server's own.
	better := n.newest.GetSize() > 0 && record.Version >= n.newest.Version && (record.Size == 0 || replica == t.env.Self && !n.met)
	if n.met && !better {
		return
	}
	if !n.met && !slices.Contains(n.granted, replica) || better && record.Size == 0 {
		t.progress()
	}
	if better || n.newest == nil || record.Version > n.newest.Version {
		n.newest, n.source = record, replica
	}
	t.locks.stale = t.locks.stale || record.Version > n.allowed
	n.marked = max(n.marked, record.Mark)
	t.locks.checkMark(n)
	if !n.met && t.meets(n, replica) {
		n.met, n.granted = true, nil
		t.locks.missing--
	}
	if n.met && n.awaited != nil {
		t.answers.ready = append(t.answers.ready, n)
	}
}

// meets counts a grant, and reports whether that is enough: it comes from this member's lane, or completes a quorum.
func (t *txn) meets(n *need, replica protocol.Addr) bool {
	holders := t.replicasOf(n)
	if slices.Contains(t.lane(holders), replica) {
		return true
	}
	n.granted = cluster.With(n.granted, replica)
	return holders.MetBy(n.granted)
}

// repairReads turns each read that this data center lacks into the paper's
// implicit write. The vote need not wait: the log holds only committed values.
func (t *txn) repairReads() {
	var missed []*wire.Record
	for _, read := range t.log.Reads {
		if t.locks.of(read.Key).newest.Version < read.Version {
			t.env.Out.Probe(role.ProbeImplicitWrite)
			missed = append(missed, read)
		}
	}
	cluster.Route(t.view(), t.env.Datacenter, missed, func(replica protocol.Addr, records []*wire.Record) {
		t.env.Out.Send(replica, &wire.Repair{Records: records, Swept: t.header.Swept, Epoch: t.header.Epoch})
	})
}

// onChallenge answers a replica that holds this transaction's lock. The replica
// may not know that the holder is committing, so the member judges the ranks.
func (t *txn) onChallenge(replica protocol.Addr, m *wire.Challenge) {
	switch {
	case t.outcome == wire.Outcome_COMMITTED:
		if t.log != nil && t.env.Now >= t.appliedWhen+t.env.Allowance(t.size) { // every waiter has it challenged
			t.applyAt(replica, wire.Release_SENDER)
		}
	case t.decided() || t.vote == voteAbort:
		t.env.Out.Send(replica, &wire.Release{Txn: t.header, Kind: t.dropKind()})
	case m.Rival != nil && !t.agreement.Wounded:
		rival := wire.Rank{Txn: m.Rival, Committing: m.RivalCommitting}
		t.inTheWay = true
		if rival.Outranks(wire.Rank{Txn: t.header, Committing: t.committing()}) || t.idleReader() {
			t.wound()
		}
	}
}

func (t *txn) wound() {
	t.env.Out.Probe(role.ProbeWound)
	t.agreement.Wounded = true
}

// idleReader reports whether the transaction has only read, and its client has been silent for as long
// as a commit may take. The client may be gone, and a writer from elsewhere would have wounded it already.
func (t *txn) idleReader() bool {
	return !t.committing() && !t.persistent() && t.held > 0 && !t.wrote && t.locks.missing == 0 && t.env.Now-t.active >= t.env.Patience()
}

// persistent reports whether the client may have tried the transaction many times. A gateway of the first release never says so.
func (t *txn) persistent() bool {
	return t.header.Persistent || t.manager.isFirstRelease(t.header.ID().Gateway())
}

// dropLocks unlocks without writing.
func (t *txn) dropLocks() {
	release := &wire.Release{Txn: t.header, Kind: t.dropKind()}
	for _, replica := range t.replicas() {
		t.env.Out.Send(replica, release)
	}
}

// dropKind reserves the keys of a transaction that lost them, as opposed to one
// that its client ended. Otherwise its retry would always arrive one version late.
func (t *txn) dropKind() wire.Release_Kind {
	switch {
	case t.outcome == wire.Outcome_READ_ONLY || !t.doomed && !t.committing():
		return wire.Release_LEAVE
	case t.idleReader(): // no retry is on its way
		return wire.Release_DROP
	}
	return wire.Release_RESERVE
}
