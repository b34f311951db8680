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

// The limits of one page. It ends with the pair that brings it to maxPageSize.
const (
	defaultPairs = 100
	maxPairs     = 1000
	maxPageSize  = 2 << 20
	maxRanges    = 1000 // in one transaction
)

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
	case r.Limit > maxPairs:
		t.abort(role.AbortLimit, consusv1.Refusal_CAUSE_TOO_LARGE, fmt.Sprintf("a page has at most %d pairs, not %d", maxPairs, r.Limit))
	case max(len(r.Start), len(r.End), len(r.Prefix)) > t.env.Limits.Key+1: // the key after the longest
		t.abort(role.AbortLimit, consusv1.Refusal_CAUSE_TOO_LARGE, fmt.Sprintf("a bound of the scan is longer than the limit of %d bytes for a key", t.env.Limits.Key))
	case keys.From >= keys.To:
		t.tellPage(&consusv1.ScanResponse{})
	default:
		t.pages++
		browse := &wire.Browse{Id: t.header.Id, Epoch: t.env.Epoch, Serial: t.pages, Range: keys, Reverse: r.Reverse, Limit: cmp.Or(r.Limit, defaultPairs)}
		t.page = newPage(browse, t.env.Resend(t.env.Local))
		t.browse()
	}
}

func (t *txn) browse() {
	if t.lostTable() {
		t.abort(role.AbortConfiguration, consusv1.Refusal_CAUSE_ABORTED, "a table that the transaction uses has been dropped")
		return
	}
	for _, replica := range t.env.Current.Covering(t.env.Site, t.page.Range) {
		t.env.Out.Send(replica, t.page.Browse)
	}
}

func (t *txn) onBrowsed(from protocol.Addr, m *wire.Browsed) {
	p := t.page
	if p == nil || m.Serial != p.Serial {
		return
	}
	if p.hear(from, m); t.env.Current.Covered(t.env.Site, p.heard, p.Range) {
		t.turnPage()
	}
}

// turnPage answers with what the replicas have under the transaction's own writes,
// and notes just the part of the range that the answer covers.
func (t *txn) turnPage() {
	p, response := t.page, &consusv1.ScanResponse{}
	stored := p.merged()
	shown := slices.Clone(stored)
	for _, write := range t.written.From(p.known.From) {
		if p.outside(write) {
			break
		}
		shown = append(shown, &wire.Record{Key: write.Key, Version: 1<<64 - 1, Present: write.Present, Value: write.Value})
	}
	if shown = slices.DeleteFunc(newest(shown), func(r *wire.Record) bool { return !r.Present }); p.Reverse {
		slices.Reverse(shown)
	}
	size := 0
	for _, r := range shown {
		response.Pairs = append(response.Pairs, &consusv1.Pair{Key: []byte(cluster.ClientKey(r.Key)), Value: []byte(r.Value)})
		if size += len(r.Key) + len(r.Value); size >= maxPageSize || len(response.Pairs) == int(p.Limit) {
			p.endAt(r.Key)
			break
		}
	}
	if p.known.From > p.Range.From {
		response.More, response.Next = true, []byte(cluster.ClientKey(p.known.From))
	} else if p.known.To < p.Range.To {
		response.More, response.Next = true, []byte(cluster.ClientKey(p.known.To))
	}
	size = cluster.EntryOverhead + len(p.known.From) + len(p.known.To)
	for _, r := range stored {
		if !p.outside(r) && r.SeenAfter(t.header.Swept).Version != 0 {
			p.known.Seen, size = append(p.known.Seen, r.Bare()), size+cluster.EntryOverhead+len(r.Key)
			t.version = max(t.version, r.Version+1)
		}
	}
	if t.noteRange(p.known); len(t.ranges) > maxRanges {
		t.abort(role.AbortLimit, consusv1.Refusal_CAUSE_TOO_LARGE, fmt.Sprintf("the transaction has more than the limit of %d scans", maxRanges))
	} else if t.grow(size) {
		t.tellPage(response)
	}
}

// noteRange joins the pages of one scan.
func (t *txn) noteRange(r *wire.Range) {
	var last *wire.Range
	if len(t.ranges) > 0 && cluster.TableOf(t.ranges[len(t.ranges)-1].From) == cluster.TableOf(r.From) {
		last = t.ranges[len(t.ranges)-1]
	}
	switch {
	case last.GetTo() == r.From:
		last.To, last.Seen = r.To, append(last.Seen, r.Seen...)
	case last.GetFrom() == r.To:
		last.From, last.Seen = r.From, append(r.Seen, last.Seen...)
	default:
		t.ranges = append(t.ranges, r)
	}
}

func (t *txn) tellPage(response *consusv1.ScanResponse) {
	t.callers[0].answer(&consusv1.Answer{Response: &consusv1.Answer_Scan{Scan: response}})
	t.callers, t.page, t.touched = nil, nil, t.env.Now
}
