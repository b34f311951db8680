package gateway

import (
	"slices"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// retriesBeforeFullPath is not 1, because refusals for overload count as one retry, and
// an overloaded cluster must not be given more work for it.
const retriesBeforeFullPath = 2

// peeks is what a transaction has read without locks. It goes on so until a replica declines, or is
// silent. Its group hears nothing of it until then, or until it is sealed.
type peeks struct {
	peeked   int             // the entries before this one have their answers
	peeking  []protocol.Addr // the replicas that have yet to answer
	peekedAt time.Duration
}

// unlocked reports whether the transaction has taken no locks, and need not start.
func (t *txn) unlocked() bool {
	return t.sent == 0 && t.retries < retriesBeforeFullPath && t.env.Format >= cluster.CheapFormat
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
	replicas := t.env.Current.Replicas(t.env.Site, claim.Key).Settled
	place := slices.Index(replicas, t.env.Self)
	if place < 0 {
		place = slices.IndexFunc(replicas, t.env.Trusted)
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
	t.peeked = len(t.entries)
}

// hedgePeek turns to the group if a replica that owes an answer is silent.
func (t *txn) hedgePeek() {
	silent := func(replica protocol.Addr) bool { return t.env.Awaits(replica, t.peekedAt, 0) }
	if t.sent == 0 && t.then != nil && slices.ContainsFunc(t.peeking, silent) {
		t.flush()
	}
}
