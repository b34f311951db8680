package audit

import (
	"slices"
	"strings"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/wire"
)

// reads is what has been asked and answered about whether a transaction's keys have moved on: rules 9 and 10.
type reads struct {
	inquiries map[uint32][]inquiry // by the replica that they reached

	// The rest is of the gateway's validation.
	called   int // the moment of the client's call to commit
	question *wire.Inspect
	keys     []string
	versions map[string]uint64 // by key
	ranges   []*wire.Range
	vouchers []voucher
}

type inquiry struct {
	*wire.Inspect
	from   protocol.Addr
	moment int
}

type voucher struct {
	*wire.Inspected
	from uint32
}

func (t *txn) questioned() *reads {
	if t.reads == nil {
		t.reads = &reads{inquiries: map[uint32][]inquiry{}, versions: map[string]uint64{}, called: forever}
	}
	return t.reads
}

func (a *Auditor) surveyed(m *wire.Inspect) {
	if m.Refresh {
		return
	}
	a.checkIncarnation(wire.TxnID(m.Id))
	r := a.txn(m.Id).questioned()
	r.question = m
	for _, v := range m.Versions {
		if _, asked := r.versions[v.Key]; !asked {
			r.keys = append(r.keys, v.Key)
		}
		r.versions[v.Key] = v.Version
	}
	if len(m.Ranges) > 0 {
		r.ranges = m.Ranges
	}
}

func (a *Auditor) inquired(from protocol.Addr, s *server, m *wire.Inspect) {
	r := a.txn(m.Id).questioned()
	r.inquiries[s.addr] = append(r.inquiries[s.addr], inquiry{m, from, a.moment})
}

func (a *Auditor) heardVouch(from, at protocol.Addr, m *wire.Inspected) {
	if !m.Refresh && !m.Outdated && at == wire.TxnID(m.Id).Gateway() {
		r := a.txn(m.Id).questioned()
		r.vouchers = append(r.vouchers, voucher{m, uint32(from)})
	}
}

// vouched checks that what a replica calls unchanged was so, and free of write locks, at
// some moment after the question came. A writer that holds a lock may have committed.
func (a *Auditor) vouched(s *server, to protocol.Addr, m *wire.Inspected) {
	if to == Unknown || len(m.Unchanged) == 0 && !m.Ranges {
		return
	}
	t := a.txn(m.Id)
	var asked []inquiry
	for _, q := range t.questioned().inquiries[s.addr] {
		c := s.configAt(q.moment)
		if q.from == to && q.Refresh == m.Refresh && q.Epoch == m.Asked && q.Epoch >= c.Closed && q.Swept >= c.Dropped {
			asked = append(asked, q)
		}
	}
	if len(asked) == 0 {
		a.fail("validated too late: transaction %s, whose epoch is closed or whose tombstones are dropped", t.id)
	}
	for _, name := range m.Unchanged {
		k := a.key(name)
		current := func(minding bool) bool {
			return slices.ContainsFunc(asked, func(q inquiry) bool {
				i := slices.IndexFunc(q.Versions, func(v *wire.Record) bool { return v.Key == name })
				return i >= 0 && k.at(s.addr).ever(q.moment, forever, func(held state) bool {
					return held.seenAfter(q.Swept) <= q.Versions[i].Version && (!minding || held.freeFor(t))
				})
			})
		}
		switch {
		case current(!m.Refresh):
		case current(false):
			a.fail("validated under a write lock: key %s, for transaction %s", k, t.id)
		default:
			a.fail("validated a stale read: key %s, for transaction %s", k, t.id)
		}
	}
	if !m.Ranges {
		return
	}
	switch i := slices.IndexFunc(asked, func(q inquiry) bool { return len(q.Ranges) > 0 }); {
	case i < 0 || !a.rangesHold(s, asked[i].Ranges, asked[i].Swept, asked[i].moment):
		a.fail("validated a stale read: a range of transaction %s", t.id)
	case !a.rangesFree(s, t, asked[i].Ranges, asked[i].moment):
		a.fail("validated under a write lock: a range of transaction %s", t.id)
	}
}

func (s state) freeFor(t *txn) bool { return s.writer == nil || s.writer == t }

// rangesHold reports whether each key in some ranges has been, at some moment since
// another, no newer at a replica than the scan saw it: rule 17.
func (a *Auditor) rangesHold(s *server, ranges []*wire.Range, swept uint64, since int) bool {
	for _, r := range ranges {
		for k := range a.keysIn(r.From, r.To) {
			var seen uint64
			if i, found := slices.BinarySearchFunc(r.Seen, k.name, compareKey); found {
				seen = r.Seen[i].Version
			}
			// To a scan, one absence is as good as another.
			asSeen := func(held state) bool { return held.seenAfter(swept) <= seen || !held.present && k.deleted(seen) }
			if !k.at(s.addr).ever(since, forever, asSeen) {
				return false
			}
		}
	}
	return true
}

func compareKey(r *wire.Record, name string) int { return strings.Compare(r.Key, name) }

// rangesFree reports whether each key in some ranges has been without a write lock, at some moment since another.
func (a *Auditor) rangesFree(s *server, t *txn, ranges []*wire.Range, since int) bool {
	for _, r := range ranges {
		for k := range a.keysIn(r.From, r.To) {
			if !k.at(s.addr).ever(since, forever, func(held state) bool { return held.freeFor(t) }) {
				return false
			}
		}
	}
	return true
}

// validated checks a read-only commit: for each key and range, a quorum in a majority of DCs
// has vouched. The gateway's own replica answers unseen, so it counts if it could have.
func (a *Auditor) validated(gateway *server, t *txn) {
	r := t.questioned()
	// A question that never left was asked in a configuration that was durable by the time of the answer.
	configs, swept := gateway.configsFrom(r.called), t.header.GetSwept()
	if r.question != nil {
		configs, swept = []*config{a.configs[r.question.Epoch]}, r.question.Swept
	}
	for _, name := range t.readKeys() {
		if version, asked := r.versions[name]; asked {
			a.checkRead(t, &wire.Record{Key: name, Version: version})
		}
	}
	var lacking string
	for _, c := range configs {
		if lacking = a.unvouched(gateway, t, c, swept); lacking == "" {
			return
		}
	}
	a.fail("read without a quorum: %s of transaction %s", lacking, t.id)
}

// unvouched names a read that lacks its quorums in a configuration, if there is one.
func (a *Auditor) unvouched(gateway *server, t *txn, c *config, swept uint64) string {
	r := t.questioned()
	said := func(replica uint32, says func(voucher) bool) bool {
		return slices.ContainsFunc(r.vouchers, func(v voucher) bool { return v.from == replica && v.Asked == c.Epoch && says(v) })
	}
	for _, name := range t.readKeys() {
		k := a.key(name)
		version, asked := r.versions[name]
		current := func(held state) bool { return held.freeFor(t) && (!asked || held.seenAfter(swept) <= version) }
		vouches := func(replica uint32) bool {
			if replica == gateway.addr {
				return k.at(replica).ever(r.called, forever, current)
			}
			return said(replica, func(v voucher) bool { return slices.Contains(v.Unchanged, name) })
		}
		if !c.voters.most(func(dc int) bool { return a.ringOf(c, dc, k).metBy(vouches) }) {
			return "key " + k.String()
		}
	}
	own := a.rangesHold(gateway, r.ranges, swept, r.called) && a.rangesFree(gateway, t, r.ranges, r.called)
	vouches := func(replica uint32) bool {
		return replica == gateway.addr && own || said(replica, func(v voucher) bool { return v.Ranges })
	}
	if !c.voters.most(func(dc int) bool { return a.rangesMet(c, dc, r.ranges, vouches) }) {
		return "a range"
	}
	return ""
}

// readKeys returns the keys that the gateway has been seen to read, or to ask about.
func (t *txn) readKeys() (names []string) {
	names = slices.Clone(t.reads.keys)
	for _, entry := range t.entries {
		if entry.GetKind() == wire.Entry_READ {
			names = append(names, entry.Record.Key)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}
