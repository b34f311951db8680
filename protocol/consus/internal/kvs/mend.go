package kvs

import (
	"math/bits"
	"slices"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// mender gets from one other replica the versions that this one lacks. It reads a list of versions a page at a time,
// and fetches those of each page that are not in its own list of changes. It has one request under way.
type mender struct {
	replica *Replica
	source  protocol.Addr
	list    *wire.Mend // what to ask for, apart from the cursor
	from    uint64     // the version above which it needs the source's changes
	// wanted reports whether its replica still has a use for it, and ended hears of each page that it has been through.
	wanted func() bool
	ended  func(cursor string)

	cursor, next string
	lacked       []*wire.Record
	request      *wire.Mend    // nil while the disk is at work
	due          time.Duration // the answer to that
	resend       role.Backoff
	failed       bool
}

// mendFrom reads a partner's changes up to the closed version of its standing. Only one mender at a time goes far back, since
// the first may well bring all that the others would. But a better source does not wait: first one that is up to date, and then one in this DC.
func (r *Replica) mendFrom(peer protocol.Addr, standing *wire.Standing, from uint64) {
	far := func(from uint64) bool { return wire.TimeBetween(from, standing.Closed) > r.env.Expiry() }
	worth := func(source protocol.Addr) (rank int) {
		if m := r.timeline.Of(source); m != nil && !m.Gaps && !far(m.Complete) {
			rank = 2
		}
		if r.near(source) {
			rank++
		}
		return rank
	}
	ahead := func(m *mender) bool {
		return m != r.filler && m.live() && !m.unanswered() && far(m.from) && worth(m.source) >= worth(peer)
	}
	if far(from) && slices.ContainsFunc(r.menders, ahead) {
		return
	}
	p := r.partnerAt(peer)
	m := &mender{replica: r, source: peer, from: from, cursor: wire.ChangePrefix + PlaceAbove(from), list: &wire.Mend{Through: standing.Closed}}
	m.wanted = func() bool { return r.partners[peer] == p && r.holdings.Complete < standing.Closed }
	m.ended = func(cursor string) {
		r.skipTo(standing.Oldest, from) // the answers may come from a later life, which has forgotten what it skipped
		if cursor == "" {
			r.match(p, standing, from, standing.Closed)
		} else {
			r.match(p, standing, from, Before(cursor[len(wire.ChangePrefix):]))
		}
	}
	p.mender = m
	m.start()
}

func (r *Replica) near(server protocol.Addr) bool {
	return r.env.Server(server) != nil && r.env.DatacenterOf(server) == r.env.Datacenter
}

// fillGap gets the past of a partition from a replica that is complete. It waits for copies, which bring the bulk of it.
func (r *Replica) fillGap() {
	h := r.holdings
	if len(h.Gaps) == 0 || r.filler != nil || slices.ContainsFunc(r.copiers, func(c *copier) bool { return !c.Done }) {
		return
	}
	gap := h.Gaps[r.fills%len(h.Gaps)]
	table, partition := r.env.Table(gap.Table), bits.TrailingZeros64(gap.Partitions)
	var sources []protocol.Addr
	for i := range r.env.Datacenters {
		for _, replica := range r.env.Current.Holders((r.env.Datacenter+i)%len(r.env.Datacenters), table, partition).Resident {
			if replica != r.env.Self && r.timeline.Live(replica).GetComplete() >= h.GapsThrough {
				sources = append(sources, replica)
			}
		}
	}
	if len(sources) == 0 {
		return
	}
	source := sources[r.fills/len(h.Gaps)%len(sources)]
	since := r.env.Current.Holders(r.env.DatacenterOf(source), table, partition).Since
	m := &mender{replica: r, source: source, list: &wire.Mend{Through: h.GapsThrough, Table: table.Id, Partition: uint32(partition), Since: since}}
	m.wanted = func() bool { return r.filler == m && r.gapsIn(table.Id)&(1<<partition) != 0 }
	m.ended = func(cursor string) {
		if cursor == "" {
			r.closeGap(table.Id, partition)
		}
	}
	r.filler, r.fills = m, r.fills+1
	m.start()
}

func (r *Replica) closeGap(table uint32, partition int) {
	r.env.Out.Probe(role.ProbeGapFilled)
	r.holdings.Gaps = slices.DeleteFunc(r.holdings.Gaps, func(gap *wire.Holdings_Gap) bool {
		if gap.Table == table {
			gap.Partitions &^= 1 << partition
		}
		return gap.Partitions == 0
	})
	r.SaveHoldings()
	r.filler, r.fills = nil, 0
	r.Advance()
	r.fillGap()
}

// tickMenders drops those that have ended or lost their use, and repeats what the rest have asked.
func (r *Replica) tickMenders() {
	r.menders = slices.DeleteFunc(r.menders, func(m *mender) bool {
		if m.live() && !r.env.Alive(m.source) {
			m.stop()
		}
		if !m.live() {
			m.stop()
		} else if m.request != nil && m.resend.Due(r.env) {
			r.env.Out.Send(m.source, m.request)
		}
		return m.failed
	})
}

func (m *mender) live() bool { return !m.failed && m.wanted() }

// unanswered reports whether its source may not hear it, though that source is heard here.
func (m *mender) unanswered() bool {
	return m.request != nil && m.replica.env.Overdue(m.due+m.replica.env.Expiry())
}

func (m *mender) start() {
	m.replica.menders = append(m.replica.menders, m)
	m.ask(nil)
}

func (m *mender) stop() {
	r := m.replica
	if m.failed = true; r.filler == m {
		r.filler = nil
	}
	if p := r.partners[m.source]; p != nil && p.mender == m {
		p.mender = nil
	}
}

// ask asks for some versions, or else for the page at the cursor.
func (m *mender) ask(versions []*wire.Record) {
	env, l := m.replica.env, m.list
	m.request = &wire.Mend{
		Token: m.replica.newToken(), Epoch: env.Epoch, Cursor: m.cursor, Versions: versions,
		Through: l.Through, Table: l.Table, Partition: l.Partition, Since: l.Since,
	}
	wait := env.WideWait()
	if m.replica.near(m.source) {
		wait = env.LocalWait()
	}
	for _, v := range versions {
		wait += env.Allowance(int(v.Size))
	}
	m.due, m.resend = env.Now+wait, env.Resend(wait)
	env.Out.Send(m.source, m.request)
}

func (m *mender) onMended(answer *wire.Mended) {
	r, request := m.replica, m.request
	if request.GetToken() != answer.Token || !m.live() {
		return
	}
	m.request = nil
	if answer.Declined {
		m.stop()
		return
	}
	r.skipTo(answer.Oldest, m.from)
	if len(request.Versions) > 0 {
		r.env.Out.Probe(role.ProbeMended)
		r.mended += uint64(len(answer.Records))
		r.store(answer.Records, answer.Swept, func(trusted bool) {
			if !trusted { // tombstones were swept meanwhile
				m.lacked = slices.Concat(request.Versions, m.lacked)
			}
			m.fetch()
		})
		return
	}
	if m.next = answer.Cursor; len(answer.Records) == 0 {
		m.fetch()
	} else {
		r.env.Background(func() { m.sift(answer.Records) })
	}
}

// sift finds which versions of a page are news.
func (m *mender) sift(listed []*wire.Record) {
	keys := make([]string, len(listed))
	for i, v := range listed {
		keys[i] = changeKey(v)
	}
	m.replica.env.Read(protocol.Read{Keys: keys}, func(own []protocol.Item) {
		for i, v := range listed {
			if len(own) > 0 && own[0].Key == keys[i] {
				own = own[1:]
			} else {
				m.lacked = append(m.lacked, v)
			}
		}
		m.fetch()
	})
}

// fetch asks for the next versions of the page in hand, or moves past it.
func (m *mender) fetch() {
	if !m.live() {
		m.stop()
		return
	}
	if n := max(m.replica.withinStride(m.lacked), min(len(m.lacked), m.replica.env.Handful())); n > 0 {
		some := m.lacked[:n:n]
		m.lacked = m.lacked[n:]
		m.ask(some)
		return
	}
	if m.cursor, m.lacked = m.next, nil; m.cursor == "" {
		m.stop()
	} else {
		m.ask(nil)
	}
	m.ended(m.cursor)
}
