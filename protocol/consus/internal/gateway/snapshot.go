package gateway

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/wire"
)

// pinnedHistories bounds how long a client's scan can keep its version, in lengths of the history. A backup has no such bound.
const pinnedHistories = 12

// snapshotPage is one page of a snapshot while it is gathered, one stride after another.
type snapshotPage struct {
	*reader
	limit, size, strides int
	records              []*wire.Record
	lost                 func()
	// then gets the stored key at which the next page starts, or ends in reverse. It is empty after the last.
	then func(next string)
}

func (g *Gateway) snapshot(c caller, m *consusv1.SnapshotRequest) {
	r := g.newReader(c, m.Tenant, m.Table, m.TableCreated)
	if r == nil {
		return
	}
	question := r.questionFor(m)
	switch {
	case r.over:
	case m.At != 0:
		r.readAt(m, question, m.At)
	case m.Fresh:
		g.fresh(func(version uint64) { r.readAt(m, question, max(version, m.After)) })
	default:
		r.readAt(m, question, max(g.newest(r.table.Tenant), m.After, g.env.Dawn()))
	}
}

// questionFor refuses a call that makes no sense.
func (r *reader) questionFor(m *consusv1.SnapshotRequest) *wire.Recall {
	question, most := &wire.Recall{KeysOnly: m.KeysOnly}, r.env.Limits.Pairs
	switch {
	case len(m.Keys) > 0 && m.Range != nil:
		r.fail(consusv1.Refusal_CAUSE_INVALID, "a snapshot call reads either keys or a range")
	case m.At != 0 && m.Fresh:
		r.fail(consusv1.Refusal_CAUSE_INVALID, "a snapshot is either fresh or at a given version")
	case len(m.Keys) > most || int64(m.Limit) > int64(most):
		r.fail(consusv1.Refusal_CAUSE_TOO_LARGE, fmt.Sprintf("a page has at most %d pairs, not %d", most, max(int64(len(m.Keys)), int64(m.Limit))))
	case m.Range != nil:
		question.Range, question.Reverse, question.Limit = r.within(m.Range), m.Reverse, cmp.Or(m.Limit, uint32(min(defaultPairs, most)))
		if question.Range.GetFrom() >= question.Range.GetTo() {
			question.Range = nil
		}
	default:
		for _, key := range m.Keys {
			question.Keys = append(question.Keys, r.stored(key))
		}
		slices.Sort(question.Keys)
		question.Keys, question.Limit = slices.Compact(question.Keys), uint32(most)
	}
	return question
}

func (r *reader) readAt(m *consusv1.SnapshotRequest, question *wire.Recall, version uint64) {
	g := r.gateway
	question.Version = min(version, math.MaxInt64)
	p := &snapshotPage{reader: r, limit: int(question.Limit), lost: r.behind}
	if m.At != 0 {
		p.lost = func() { r.tooOld(version) }
	}
	p.then = func(next string) {
		response := &consusv1.SnapshotResponse{Version: version, StaleMs: g.staleness(version), TableCreated: r.table.Born, More: next != ""}
		response.Pairs = make([]*consusv1.Pair, len(p.records))
		for i, record := range p.records {
			response.Pairs[i] = &consusv1.Pair{Key: []byte(cluster.ClientKey(record.Key)), Value: []byte(record.Value), Version: record.Version}
		}
		if response.More {
			response.Next = []byte(cluster.ClientKey(next))
		}
		if response.More && g.env.Age(version)/pinnedHistories < g.env.History {
			g.timeline.Pin(version)
		}
		r.end(&consusv1.Answer{Response: &consusv1.Answer_Snapshot{Snapshot: response}})
	}
	p.stride(question)
}

func (p *snapshotPage) stride(q *wire.Recall) {
	p.strides++
	q.Limit = min(q.Limit, uint32(p.env.Limits.Stride))
	p.gateway.walk(&walk{table: p.table, question: q, wanted: p.wanted, lost: p.lost, then: func(records []*wire.Record, next string) {
		full := false
		for i := 0; i < len(records) && !full; i++ {
			p.records, p.size = append(p.records, records[i]), p.size+len(records[i].Key)+len(records[i].Value)
			full = len(p.records) == p.limit || p.size >= p.env.PageBytes()
			if full && i < len(records)-1 {
				next = nextAfter(records[i].Key, q.Reverse)
			}
		}
		switch rest := restOf(q, next); {
		case rest == nil:
			p.then("")
		case full || p.strides == p.env.Limits.Strides:
			p.then(next)
		default:
			p.stride(rest)
		}
	}})
}

func nextAfter(key string, reverse bool) string {
	if reverse {
		return key
	}
	return key + "\x00"
}

// restOf returns the question for the stride after one that ended at next, or nil if nothing is left.
func restOf(q *wire.Recall, next string) *wire.Recall {
	rest := &wire.Recall{Version: q.Version, Reverse: q.Reverse, KeysOnly: q.KeysOnly, Limit: strideGrowth * q.Limit}
	switch {
	case next == "":
		return nil
	case q.Range == nil:
		place, _ := slices.BinarySearch(q.Keys, next)
		rest.Keys = q.Keys[place:]
	case q.Reverse:
		rest.Range = &wire.Range{From: q.Range.From, To: next}
	default:
		rest.Range = &wire.Range{From: next, To: q.Range.To}
	}
	if len(rest.Keys) == 0 && rest.Range.GetFrom() >= rest.Range.GetTo() {
		return nil
	}
	return rest
}
