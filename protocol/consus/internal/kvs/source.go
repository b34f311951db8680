package kvs

import (
	"cmp"
	"strings"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/wire"
)

// maySource reports whether this replica's answer would have all that a mender counts on.
func (r *Replica) maySource(m *wire.Mend) bool {
	if m.Since == 0 {
		return m.Epoch == r.env.Epoch && r.holdings.Listed && m.Through <= r.timeline.Closed
	}
	table := r.env.Table(m.Table)
	return table != nil && r.env.Current.Holders(r.env.Datacenter, table, int(m.Partition)).Since == m.Since && r.has(m.Table, 1<<m.Partition, m.Through)
}

// onMend looks again when it has read, since the replica may have begun to erase a partition by then.
func (r *Replica) onMend(from protocol.Addr, m *wire.Mend) {
	swept := r.env.Swept
	answer := func(records []*wire.Record, cursor string) {
		if r.maySource(m) {
			r.env.Out.Send(from, &wire.Mended{Token: m.Token, Records: records, Cursor: cursor, Swept: swept, Oldest: r.holdings.Oldest})
		} else {
			r.env.Out.Send(from, &wire.Mended{Token: m.Token, Declined: true})
		}
	}
	switch {
	case !r.maySource(m):
		answer(nil, "")
	case len(m.Versions) > 0:
		r.readVersions(m.Versions, func(records []*wire.Record) { answer(records, "") })
	case m.Since == 0:
		r.listChanges(r.partnerAt(from).share, m, answer)
	case strings.HasPrefix(m.Cursor, wire.OlderPrefix):
		r.listOlder(m, answer)
	default:
		r.listLatest(m, answer)
	}
}

// readList reads a page of a list. It is at least a few batches long, since each costs a round trip.
func (r *Replica) readList(read protocol.Read, then func(items []protocol.Item, more bool)) {
	least := 4 * r.env.Batch
	read.Limit, read.KeyBytes = max(r.env.Limits.Stride, least), max(r.env.Limits.StrideSize, least*(cluster.EntryOverhead+r.env.Limits.Key/8))
	r.readStride(read, then)
}

func cursorAfter(items []protocol.Item, more bool) string {
	if !more {
		return ""
	}
	return after(items)
}

func (r *Replica) listChanges(share cluster.Share, m *wire.Mend, then func([]*wire.Record, string)) {
	r.readList(protocol.Read{From: m.Cursor, To: wire.ChangePrefix + PlaceAbove(m.Through)}, func(items []protocol.Item, more bool) {
		var listed []*wire.Record
		for _, item := range items {
			if c := changeFrom(item); share[cluster.TableOf(c.Key)]&(1<<c.partition) != 0 {
				listed = append(listed, c.Record)
			}
		}
		then(listed, cursorAfter(items, more))
	})
}

// listLatest goes before listOlder, so a version that is overwritten meanwhile is in one list or both.
func (r *Replica) listLatest(m *wire.Mend, then func([]*wire.Record, string)) {
	read := indexOfSpan(partOf(m.Table, int(m.Partition)).span())
	read.From = max(read.From, m.Cursor)
	r.readList(read, func(items []protocol.Item, more bool) {
		listed := make([]*wire.Record, len(items))
		for i, x := range indexedFrom(items) {
			_, _, size, sized := readIndexEntry(items[i].Value)
			if !sized {
				size = r.env.Limits.Value
			}
			listed[i], x.Size = x.Record, uint32(size)
		}
		then(listed, cmp.Or(cursorAfter(items, more), wire.OlderPrefix))
	})
}

func (r *Replica) listOlder(m *wire.Mend, then func([]*wire.Record, string)) {
	index := indexOfSpan(partOf(m.Table, int(m.Partition)).span())
	from, to := wire.OlderPrefix+index.From[len(wire.IndexPrefix):], wire.OlderPrefix+index.To[len(wire.IndexPrefix):]
	r.readList(protocol.Read{From: max(from, m.Cursor), To: to, Head: wire.HeadSize}, func(items []protocol.Item, more bool) {
		listed := make([]*wire.Record, len(items))
		for i, item := range items {
			version, _, size := wire.ReadHead(item.Value)
			listed[i] = &wire.Record{Key: keyOfOlder(item.Key), Version: version, Size: uint32(size)}
		}
		then(listed, cursorAfter(items, more))
	})
}
