package gateway

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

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
)

// page is one call to scan. It takes no locks: the commit checks the range.
type page struct {
	*wire.Browse
	heard   []protocol.Addr
	records []*wire.Record
	// known is the part of the range that every answer covers.
	known  *wire.Range
	resend role.Backoff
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

func (t *txn) scan(c caller, r *consusv1.ScanRequest) {
	table := t.use(c, r.Table)
	if table == nil {
		return
	}
	switch keys := rangeOf(table.Id, r); {
	case r.Limit > maxPairs:
		t.abort(consusv1.Refusal_CAUSE_TOO_LARGE, fmt.Sprintf("a page has at most %d pairs, not %d", maxPairs, r.Limit))
	case max(len(r.Start), len(r.End), len(r.Prefix)) > maxKeySize+1: // the key after the longest
		t.abort(consusv1.Refusal_CAUSE_TOO_LARGE, fmt.Sprintf("a bound of the scan is longer than the limit of %d bytes for a key", maxKeySize))
	case keys.From >= keys.To:
		t.tellPage(&consusv1.ScanResponse{})
	default:
		t.pages++
		browse := &wire.Browse{Id: t.header.Id, Epoch: t.env.Epoch, Serial: t.pages, Range: keys, Reverse: r.Reverse, Limit: cmp.Or(r.Limit, defaultPairs)}
		t.page = &page{Browse: browse, known: &wire.Range{From: keys.From, To: keys.To}, resend: t.env.Resend(t.env.Local)}
		t.browse()
	}
}

func (t *txn) browse() {
	if t.lostTable() {
		t.abort(consusv1.Refusal_CAUSE_ABORTED, "a table that the transaction uses has been dropped")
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
	if !slices.Contains(p.heard, from) {
		p.heard, p.records = append(p.heard, from), append(p.records, m.Records...)
		if m.More {
			p.endAt(m.Records[len(m.Records)-1].Key)
		}
	}
	if t.env.Current.Covered(t.env.Site, p.heard, p.Range) {
		t.turnPage()
	}
}

// endAt makes key the last that the page may have.
func (p *page) endAt(key string) {
	if p.Reverse {
		p.known.From = max(p.known.From, key)
	} else {
		p.known.To = min(p.known.To, key+"\x00")
	}
}

func (p *page) outside(r *wire.Record) bool { return r.Key < p.known.From || r.Key >= p.known.To }

// newest returns one record for each key, in key order: the first of the highest version.
func newest(records []*wire.Record) []*wire.Record {
	slices.SortStableFunc(records, func(a, b *wire.Record) int {
		return cmp.Or(strings.Compare(a.Key, b.Key), cmp.Compare(b.Version, a.Version))
	})
	return slices.CompactFunc(records, func(a, b *wire.Record) bool { return a.Key == b.Key })
}

// turnPage answers with what the replicas have under the transaction's own writes,
// and notes just the part of the range that the answer covers.
func (t *txn) turnPage() {
	p, response := t.page, &consusv1.ScanResponse{}
	stored := newest(slices.DeleteFunc(p.records, p.outside))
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
	size = entryOverhead + len(p.known.From) + len(p.known.To)
	for _, r := range stored {
		if !p.outside(r) && r.SeenAfter(t.header.Swept).Version != 0 {
			p.known.Seen, size = append(p.known.Seen, r.Bare()), size+entryOverhead+len(r.Key)
		}
	}
	if t.ranges = append(t.ranges, p.known); t.grow(size) {
		t.tellPage(response)
	}
}

func (t *txn) tellPage(response *consusv1.ScanResponse) {
	t.callers[0].answer(&consusv1.Answer{Response: &consusv1.Answer_Scan{Scan: response}})
	t.callers, t.page, t.touched = nil, nil, t.env.Now
}
