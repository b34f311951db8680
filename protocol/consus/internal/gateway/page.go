package gateway

import (
	"cmp"
	"slices"
	"strings"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// page merges what replicas have in a range.
type page struct {
	*wire.Browse
	heard   []protocol.Addr
	records []*wire.Record
	// known is the part of the range that every answer covers.
	known  *wire.Range
	resend role.Backoff
}

func newPage(browse *wire.Browse, resend role.Backoff) *page {
	return &page{Browse: browse, known: &wire.Range{From: browse.Range.From, To: browse.Range.To}, resend: resend}
}

// hear takes a replica's first answer, and reports whether this is that.
func (p *page) hear(from protocol.Addr, m *wire.Browsed) bool {
	if slices.Contains(p.heard, from) {
		return false
	}
	if p.heard, p.records = append(p.heard, from), append(p.records, m.Records...); m.More {
		p.endAt(m.Records[len(m.Records)-1].Key)
	}
	return true
}

func (p *page) merged() []*wire.Record { return newest(slices.DeleteFunc(p.records, p.outside)) }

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
