package gateway

import (
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// page merges what replicas have in a range.
type page struct {
	*wire.Browse
	heard   []protocol.Addr
	records []*wire.Record // the newest of each key, in key order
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
	records := m.Records
	if p.Reverse {
		records = slices.Clone(records)
		slices.Reverse(records)
	}
	p.heard, p.records = append(p.heard, from), newest(p.records, records)
	if m.More {
		p.endAt(m.Records[len(m.Records)-1].Key)
	}
	return true
}

func (p *page) merged() []*wire.Record { return slices.DeleteFunc(p.records, p.outside) }

// endAt makes key the last that the page may have.
func (p *page) endAt(key string) {
	if p.Reverse {
		p.known.From = max(p.known.From, key)
	} else {
		p.known.To = min(p.known.To, key+"\x00")
	}
}

func (p *page) outside(r *wire.Record) bool { return r.Key < p.known.From || r.Key >= p.known.To }

// newest merges two lists that are in key order into a new one, with the highest version of each key.
func newest(a, b []*wire.Record) []*wire.Record {
	merged := make([]*wire.Record, 0, max(len(a), len(b)))
	for len(a) > 0 && len(b) > 0 {
		switch {
		case a[0].Key < b[0].Key:
			merged, a = append(merged, a[0]), a[1:]
		case a[0].Key > b[0].Key:
			merged, b = append(merged, b[0]), b[1:]
		case a[0].Version < b[0].Version:
			a = a[1:]
		default:
			b = b[1:]
		}
	}
	return append(append(merged, a...), b...)
}
