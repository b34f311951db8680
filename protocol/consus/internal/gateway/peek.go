package gateway

import (
	"cmp"
	"slices"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// wantsLocks is true from the second retry on. Refusals for overload count as one, and an overloaded cluster
// must not be given more work for it.
func wantsLocks(r *consusv1.BeginRequest) bool {
	return r.Locking || mayHaveRetried(r, 2)
}

// peeks is what a transaction has read without locks. It goes on so until a replica declines or is
// silent, or it has been open for long. Its group hears nothing of it until then, or until it is sealed.
type peeks struct {
	locking  bool            // from the start
	peeked   int             // the entries before this one have their answers
	peeking  []protocol.Addr // the replicas that have yet to answer
	peekedAt time.Duration   // when they were asked
	lockBy   time.Duration   // when it is to take its locks if it is still open, or zero
}

// unlocked reports whether the transaction has taken no locks, and need not start.
func (t *txn) unlocked() bool {
	return t.sent == 0 && !t.locking && t.env.Format >= cluster.CheapFormat
}

// fetch asks for what the awaited entries find.
func (t *txn) fetch() {
	if !t.unlocked() || len(t.awaited) > t.env.Limits.Slice {
		t.flush()
		return
	}
	claims := make([]*wire.Claim, 0, len(t.awaited))
	for _, entry := range t.entries[t.peeked:] {
		if entry.Awaited {
			claims = append(claims, &wire.Claim{Key: entry.Record.Key, Exclusive: entry.Kind == wire.Entry_WRITE})
		}
	}
	t.peeking, t.peekedAt = t.peeking[:0], t.env.Now
	t.resend = t.env.Resend(t.env.WideWait() + t.env.Allowance(t.size))
	cluster.RouteBy(claims, t.nearest, func(replica protocol.Addr, claims []*wire.Claim) {
		t.peeking = append(t.peeking, replica)
		t.env.Out.SendEarly(replica, &wire.Peek{Id: t.header.Id, Epoch: t.env.Epoch, Swept: t.header.Swept, Claims: claims})
	})
}

// nearest picks this server if it is a replica of the key, and otherwise one that is likely to answer.
func (t *txn) nearest(claim *wire.Claim) []protocol.Addr {
	replicas := t.env.Current.Replicas(t.env.Datacenter, claim.Key).Resident
	place := slices.Index(replicas, t.env.Self)
	if place < 0 {
		place = slices.IndexFunc(replicas, func(replica protocol.Addr) bool { return t.env.Prompt(replica, replicas) })
	}
	if place < 0 {
		return []protocol.Addr{t.env.Self} // which declines
	}
	return replicas[place : place+1]
}

func (t *txn) onPeeked(from protocol.Addr, m *wire.Peeked) {
	if t.phase != executing || t.then == nil || t.sent > 0 {
		return
	}
	t.peeking = slices.DeleteFunc(t.peeking, func(replica protocol.Addr) bool { return replica == from })
	if m.Declined {
		t.env.Out.Probe(role.ProbePeekDeclined)
		t.flush()
		return
	}
	t.take(m.Read, m.Written)
}

// endPeek leaves the group nothing to answer. It needs no entry for a read, since the commit entry lists them all.
func (t *txn) endPeek() {
	fresh := t.entries[t.peeked:]
	t.entries, t.resend = t.entries[:t.peeked], role.Backoff{}
	for _, entry := range fresh {
		if entry.Awaited = false; entry.Kind != wire.Entry_READ {
			t.add(entry)
		}
	}
	t.peeked, t.lockBy = len(t.entries), cmp.Or(t.lockBy, t.env.Now+t.env.WideWait())
}

// tickPeeks turns to the group if a replica that owes an answer is silent. It also locks the keys of a
// transaction that takes its time, since any quicker one that wrote them meanwhile would fail it.
func (t *txn) tickPeeks() {
	silent := func(replica protocol.Addr) bool { return t.env.Awaits(replica, t.peekedAt, 0) }
	switch {
	case t.sent > 0 || t.phase != executing || t.next != nil:
	case t.then != nil && slices.ContainsFunc(t.peeking, silent):
		t.flush()
	case t.then == nil && t.lockBy != 0 && t.env.Overdue(t.lockBy) && !t.gateway.gate.congested():
		t.env.Out.Probe(role.ProbeLateLocks)
		for _, read := range t.reads {
			t.add(&wire.Entry{Kind: wire.Entry_READ, Record: &wire.Record{Key: read.Key}})
		}
		t.flush()
		t.rest()
	}
}
