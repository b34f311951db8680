package txman

import (
	"math"
	"slices"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/wire"
)

// locks tracks the locks that a transaction needs, as one member sees them.
type locks struct {
	needs   []*need
	byKey   map[string]*need // only once there are more than a few
	unasked []*need
	ranges  *rangeNeed // nil if the log has none
	missing int        // needs that are not met, the ranges counting as one
	since   uint64     // the layout that the grants belong to
	// asked holds every replica that was, in any layout.
	asked []protocol.Addr
	// The ranges have been wanted since some time, and replicas were still going through them so long after.
	rangesAt, checkTime time.Duration

	stale     bool // some key is past the version that the log allows
	overtaken bool // a later transaction has read a key that this one writes
}

// need is one key's lock. It is met once a quorum of replicas have granted it, or the member's lane has.
type need struct {
	*wire.Claim
	granted  []protocol.Addr
	met      bool
	withheld bool          // it is among those whose values are to be asked for
	newest   *wire.Record  // among the grants, each taken atomically with its lock
	source   protocol.Addr // the replica that granted newest
	awaited  *wire.Entry   // the gateway waits to hear what this entry finds
	allowed  uint64        // the highest version that the log can live with
	writes   uint64        // the version that the log writes, if it does
	marked   uint64        // the highest read mark among the grants
	// holders are its replicas in one view.
	holders cluster.Holders
	view    *cluster.View
}

// rangeNeed is one shared lock on all that was scanned. Replicas check the ranges
// themselves.
type rangeNeed struct {
	granted    []protocol.Addr
	asked, met bool
}

func (l *locks) wantRanges(ranges []*wire.Range, now time.Duration) {
	if len(ranges) > 0 {
		l.ranges, l.rangesAt = &rangeNeed{}, now
		l.missing++
	}
}

func (l *locks) count() int {
	if l.ranges != nil {
		return len(l.needs) + 1
	}
	return len(l.needs)
}

// restart forgets all grants.
func (l *locks) restart(since uint64) {
	for _, n := range l.needs {
		n.granted, n.met, n.newest = nil, false, nil
	}
	if l.ranges != nil {
		l.ranges = &rangeNeed{}
	}
	l.since, l.unasked, l.missing = since, l.unmet(), l.count()
}

// replicasOf returns those of a need's key, in the layout of the transaction's locks.
func (t *txn) replicasOf(n *need) cluster.Holders {
	if view := t.view(); view != n.view {
		n.view, n.holders = view, view.Replicas(t.env.Datacenter, n.Key)
	}
	return n.holders
}

func (n *need) allow(version uint64) { n.allowed = min(n.allowed, version) }

// fewNeeds can be searched faster than they can be indexed.
const fewNeeds = 8

// of returns the need for a key, or nil.
func (l *locks) of(key string) *need {
	if len(l.needs) <= fewNeeds {
		if i := slices.IndexFunc(l.needs, func(n *need) bool { return n.Key == key }); i >= 0 {
			return l.needs[i]
		}
		return nil
	}
	if l.byKey == nil {
		l.byKey = map[string]*need{}
	}
	for _, n := range l.needs[len(l.byKey):] {
		l.byKey[n.Key] = n
	}
	return l.byKey[key]
}

// want notes that key must be locked at least this strongly.
func (l *locks) want(key string, exclusive bool) *need {
	n := l.of(key)
	switch {
	case n == nil:
		n = &need{allowed: math.MaxUint64}
		l.needs = append(l.needs, n)
		l.missing++
	case n.Exclusive || !exclusive:
		return n
	case n.met:
		l.missing++
	}
	n.Claim, n.granted, n.met = &wire.Claim{Key: key, Exclusive: exclusive, Mark: n.GetMark()}, nil, false
	l.unasked = append(l.unasked, n)
	return n
}

// wantMark asks again for a lock on a key that is only read. Its grants count only if they have left a read mark.
func (l *locks) wantMark(n *need, version uint64) {
	if n.met {
		l.missing++
	}
	n.Claim, n.granted, n.met = &wire.Claim{Key: n.Key, Exclusive: n.Exclusive, Mark: version}, nil, false
}

// checkMark passes a mark that equals the version, since that is the transaction's own.
func (l *locks) checkMark(n *need) { l.overtaken = l.overtaken || n.writes != 0 && n.marked > n.writes }

// recheck applies the log's limits to the grants so far. Replicas that still
// owe a grant are asked again, now that the transaction has a higher rank.
func (l *locks) recheck() {
	l.unasked = l.unmet()
	for _, n := range l.needs {
		l.stale = l.stale || n.newest.GetVersion() > n.allowed
		l.checkMark(n)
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
