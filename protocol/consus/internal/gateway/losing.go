package gateway

import (
	"math/bits"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// patientAttempts is how often a transaction aborts before its gateway steps in.
const patientAttempts = 4

// persistentAttempts is how often a slow reader gives way to writers before it keeps its locks. Its
// retry wounds those that are younger, so one of them that is slow too would never commit either.
const persistentAttempts = 16

// mayHaveRetried reports whether this can be the n-th retry or a later one. A client that keeps its age and no count may be on any.
func mayHaveRetried(r *consusv1.BeginRequest, n uint32) bool {
	return r.Retries >= n || r.Retries == 0 && r.Age != 0
}

// suspectLag follows a commit that keeps aborting. If this data center is behind, no retry
// can succeed until it has caught up, and the answers bring just the keys that it needs.
// One that has peeked may have been misled by a single replica, so it asks the others here at once.
func (t *txn) suspectLag() {
	if (t.retries+1)%patientAttempts != 0 {
		if t.peeked > 0 {
			t.newSurvey().AskIn(t.env.Datacenter)
		}
		return
	}
	var blind []*wire.Record // the writes of keys that it did not read
	for _, entry := range t.entries {
		if t.wrote && entry.Kind == wire.Entry_WRITE && entry.Awaited {
			blind = append(blind, &wire.Record{Key: entry.Record.Key, Version: t.last().Version - 1})
		}
	}
	t.newSurvey(blind...).Ask()
}

// plead has every data center reserve the keys of a transaction that keeps losing them. One
// that aborts at its origin is unknown to the others, who go on committing without it.
//
// It is done ever more seldom, so a data center that cannot commit at all does not
// shut out the rest. It asks for the time of three attempts: the client may still be busy with this
// one, and the next may meet a commit that is under way.
func (t *txn) plead() {
	attempts := t.retries + 1
	if !t.admitted || attempts < patientAttempts || bits.OnesCount32(attempts) > 1 {
		return
	}
	t.env.Out.Probe(role.ProbePlea)
	var claims []*wire.Claim
	for _, entry := range t.entries {
		if entry.Record != nil {
			claims = append(claims, &wire.Claim{Key: entry.Record.Key, Exclusive: entry.Kind == wire.Entry_WRITE})
		}
	}
	ranges := wire.BoundsOf(t.ranges)
	extra := 3 * t.attemptTime()
	for _, dc := range t.env.Voters {
		cluster.Route(t.env.Current, dc, claims, func(replica protocol.Addr, claims []*wire.Claim) {
			t.env.Out.Send(replica, &wire.Plea{Txn: t.header, Claims: claims, ExtraNanoseconds: extra})
		})
		for _, replica := range t.env.Current.Covering(dc, ranges...) {
			t.env.Out.Send(replica, &wire.Plea{Txn: t.header, Ranges: ranges, ExtraNanoseconds: extra})
		}
	}
}

// endWait notes that the group has answered, or given up on, the operation or commit that is under way.
func (t *txn) endWait() {
	due := t.env.LocalTrip() + t.env.Allowance(t.size)
	if t.phase == committing {
		due += 3*t.env.Delay() + t.env.LocalTrip()
	}
	t.gateway.gate.discount(t, due)
}

// attemptTime guesses how many nanoseconds one attempt takes. An age is the wall clock at the first,
// and if that is wrong, so is only a hint. Waits for other transactions must not count: a plea makes
// others wait, so each would ask for longer than the last.
func (t *txn) attemptTime() uint64 {
	if t.gateway.gate.waitedAt >= t.header.Age {
		return uint64(max(t.env.Now-t.began-t.waited, 0))
	}
	return (max(uint64(t.env.Clock), t.header.Age) - t.header.Age) / uint64(t.retries)
}

// withdraw ends any plea of a transaction that its client has given up. Its group sees to this DC.
func (t *txn) withdraw() {
	if t.retries < patientAttempts {
		return
	}
	release := &wire.Release{Txn: t.header, Kind: wire.Release_LEAVE}
	for _, server := range t.env.Everyone() {
		if t.env.DatacenterOf(server) != t.env.Datacenter {
			t.env.Out.Send(server, release)
		}
	}
}
