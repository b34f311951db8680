package gateway

import (
	"cmp"
	"fmt"
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

const (
	defaultPairs = 100
	// strideGrowth is how much longer each stride of a page is than the last. The first asks for
	// no more than the client did, so a scan that meets no tombstones reads nothing in vain.
	strideGrowth = 8
)

// scanning is a client's page while it is gathered, one stride after another.
type scanning struct {
	*page         // the stride under way
	response      *consusv1.ScanResponse
	limit         int // of its pairs
	size, strides int
}

// rangeOf returns the stored keys that a scan asks for.
func rangeOf(table uint32, r *consusv1.ScanRequest) *wire.Range {
	prefix := []byte(cluster.StoredKey(table, r.Prefix))
	keys := &wire.Range{From: max(string(prefix), cluster.StoredKey(table, r.Start))}
	for prefix[len(prefix)-1] == 0xff && len(prefix) > cluster.TableSize {
		prefix = prefix[:len(prefix)-1]
	}
	if keys.To = cluster.StoredKey(table+1, nil); len(prefix) > cluster.TableSize {
		prefix[len(prefix)-1]++
		keys.To = string(prefix)
	}
	if len(r.End) > 0 {
		keys.To = min(keys.To, cluster.StoredKey(table, r.End))
	}
	return keys
}

// scan takes no locks: the commit checks the range.
func (t *txn) scan(c caller, r *consusv1.ScanRequest) {
	t.callers = append(t.callers, c)
	table := t.use(r.Table)
	if table == nil {
		return
	}
	switch keys := rangeOf(table.Id, r); {
	case int64(r.Limit) > int64(t.env.Limits.Pairs):
		t.abort(role.AbortLimit, consusv1.Refusal_CAUSE_TOO_LARGE, fmt.Sprintf("a page has at most %d pairs, not %d", t.env.Limits.Pairs, r.Limit))
	case max(len(r.Start), len(r.End), len(r.Prefix)) > t.env.Limits.Key+1: // the key after the longest
		t.abort(role.AbortLimit, consusv1.Refusal_CAUSE_TOO_LARGE, fmt.Sprintf("a bound of the scan is longer than the limit of %d bytes for a key", t.env.Limits.Key))
	case keys.From >= keys.To:
		t.tellPage(&consusv1.ScanResponse{})
	default:
		limit := cmp.Or(int(r.Limit), min(defaultPairs, t.env.Limits.Pairs))
		t.gateway.gate.startScan(t, table.Id, func() {
			t.page = &scanning{response: &consusv1.ScanResponse{}, limit: limit}
			t.stride(keys, r.Reverse, limit)
		})
	}
}

func (t *txn) stride(keys *wire.Range, reverse bool, records int) {
	t.pages++
	t.page.strides++
	browse := &wire.Browse{
		Id: t.header.Id, Epoch: t.env.Epoch, Serial: t.pages, Range: keys, Reverse: reverse, Limit: uint32(min(records, t.env.Limits.Stride)),
	}
	t.page.page = newPage(browse, t.env.Resend(t.env.LocalWait()))
	t.browse()
}

func (t *txn) browse() {
	if t.lostTable() {
		t.abort(role.AbortConfiguration, consusv1.Refusal_CAUSE_ABORTED, "a table that the transaction uses has been dropped")
		return
	}
	for _, replica := range t.env.Current.Covering(t.env.Datacenter, t.page.Range) {
		if !slices.Contains(t.page.heard, replica) {
			t.env.Out.Send(replica, t.page.Browse)
		}
	}
	t.endStrideIfHeard() // a new layout may need no more
}

func (t *txn) onBrowsed(from protocol.Addr, m *wire.Browsed) {
	p := t.page
	if p == nil || m.Serial != p.Serial {
		return
	}
	p.hear(from, m)
	t.endStrideIfHeard()
}

func (t *txn) endStrideIfHeard() {
	if t.env.Current.Covered(t.env.Datacenter, t.page.heard, t.page.Range) {
		t.endStride()
	}
}

// endStride takes another, or answers. Tombstones can leave a page short, and even
// empty, only when it has had all its strides: a call must end in good time.
func (t *txn) endStride() {
	p := t.page
	stored := p.merged()
	full := t.show(stored)
	if !t.noteStride(stored) {
		return
	}
	rest, next := &wire.Range{From: p.known.To, To: p.Range.To}, p.known.To
	if p.Reverse {
		rest, next = &wire.Range{From: p.Range.From, To: p.known.From}, p.known.From
	}
	switch {
	case rest.From >= rest.To:
		t.tellPage(p.response)
	case !full && p.strides < t.env.Limits.Strides:
		t.env.Out.Probe(role.ProbeStride)
		t.stride(rest, p.Reverse, strideGrowth*int(p.Limit))
	default:
		if !full {
			t.env.Out.Probe(role.ProbeStridesSpent)
		}
		p.response.More, p.response.Next = true, []byte(cluster.ClientKey(next))
		t.tellPage(p.response)
	}
}

// show adds to the page what the replicas have under the transaction's own writes.
// The stride ends with the pair that fills the page.
func (t *txn) show(stored []*wire.Record) (full bool) {
	p := t.page
	var own []*wire.Record
	for _, write := range t.written.From(p.known.From) {
		if p.outside(write) {
			break
		}
		own = append(own, &wire.Record{Key: write.Key, Version: 1<<64 - 1, Present: write.Present, Value: write.Value})
	}
	shown := slices.DeleteFunc(newest(stored, own), func(r *wire.Record) bool { return !r.Present })
	if p.Reverse {
		slices.Reverse(shown)
	}
	for _, r := range shown {
		p.response.Pairs = append(p.response.Pairs, &consusv1.Pair{Key: []byte(cluster.ClientKey(r.Key)), Value: []byte(r.Value)})
		p.size += len(r.Key) + len(r.Value)
		if p.size >= t.env.Limits.PageSize || len(p.response.Pairs) == p.limit {
			p.endAt(r.Key)
			return true
		}
	}
	return false
}

// noteStride notes just the part of the range that the page covers. It reports whether the transaction goes on.
func (t *txn) noteStride(stored []*wire.Record) bool {
	p, size := t.page, 0
	scanned := &wire.Range{From: p.known.From, To: p.known.To}
	for _, r := range stored {
		if p.outside(r) || r.SeenAfter(t.header.Swept).Version == 0 {
			continue
		}
		t.version = max(t.version, r.Version+1)
		if r.Present {
			scanned.Seen = append(scanned.Seen, &wire.Record{Key: r.Key, Version: r.Version, Present: true})
			size += sizeOf(r)
		} else {
			t.noteTombstone(scanned, r)
		}
	}
	size += t.noteRange(scanned)
	if limit := t.env.Limits.Ranges; len(t.ranges) > limit {
		t.abort(role.AbortLimit, consusv1.Refusal_CAUSE_TOO_LARGE, fmt.Sprintf("the transaction has more than the limit of %d scans", limit))
		return false
	}
	t.shedTombstones()
	return t.grow(size)
}

// noteRange joins the strides of one scan, and returns how much the bounds of the ranges have grown.
func (t *txn) noteRange(r *wire.Range) (bytes int) {
	var last *wire.Range
	if len(t.ranges) > 0 && cluster.TableOf(t.ranges[len(t.ranges)-1].From) == cluster.TableOf(r.From) {
		last = t.ranges[len(t.ranges)-1]
	}
	switch {
	case last.GetTo() == r.From:
		bytes = len(r.To) - len(last.To)
		last.To, last.Seen = r.To, append(last.Seen, r.Seen...)
	case last.GetFrom() == r.To:
		bytes = len(r.From) - len(last.From)
		last.From, last.Seen = r.From, append(r.Seen, last.Seen...)
	default:
		t.ranges = append(t.ranges, r)
		return cluster.EntryOverhead + len(r.From) + len(r.To)
	}
	last.Omitted = max(last.Omitted, r.Omitted)
	return bytes
}

func (t *txn) tellPage(response *consusv1.ScanResponse) {
	t.callers[0].answer(&consusv1.Answer{Response: &consusv1.Answer_Scan{Scan: response}})
	t.page = nil
	t.answered()
}
