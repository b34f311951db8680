package kvs

import (
	"slices"
	"strings"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// onRecall reads the past without locks. Nothing can change at or below the complete version, but
// the history may move on, or a partition away, while the disk is at work. So it looks again afterwards.
func (r *Replica) onRecall(from protocol.Addr, m *wire.Recall) {
	first := m.Version
	if m.Changes != "" {
		first = Before(m.Changes)
	}
	table := r.env.Table(m.Table)
	serves := func() bool { return r.has(m.Table, m.Partitions, m.Version) && r.holdings.Oldest <= first }
	answer := func(records []*wire.Record, next string) {
		if !serves() {
			r.env.Out.Send(from, &wire.Recalled{Token: m.Token, Declined: true})
			return
		}
		for i := 0; m.KeysOnly && i < len(records); i++ {
			records[i].Value = ""
		}
		r.env.Out.Send(from, &wire.Recalled{Token: m.Token, Records: records, Next: next})
	}
	switch past := (&recalling{Replica: r, Recall: m, table: table, answer: answer}); {
	case table == nil || !serves():
		r.env.Out.Send(from, &wire.Recalled{Token: m.Token, Declined: true})
	case m.Changes != "":
		r.recallChanges(m, answer)
	case len(m.Keys) > 0:
		past.readKeys(m.Keys)
	default:
		past.readRange()
	}
}

func (r *Replica) recallChanges(m *wire.Recall, answer func([]*wire.Record, string)) {
	read := protocol.Read{From: wire.ChangePrefix + m.Changes, To: wire.ChangePrefix + PlaceAbove(m.Version)}
	r.readStride(read, func(items []protocol.Item, more bool) {
		var wanted []*wire.Record
		for _, item := range items {
			if c := changeFrom(item); m.Range.From <= c.Key && c.Key < m.Range.To && m.Partitions&(1<<c.partition) != 0 {
				wanted = append(wanted, c.Record)
			}
		}
		next := strings.TrimPrefix(cursorAfter(items, more), wire.ChangePrefix)
		if n := r.withinStride(wanted); n < len(wanted) {
			wanted, next = wanted[:n], PlaceOf(wanted[n])
		}
		r.readVersions(wanted, func(records []*wire.Record) { answer(records, next) })
	})
}

// recalling is one stride of a snapshot, while it is read.
type recalling struct {
	*Replica
	*wire.Recall
	table  *wire.Table
	answer func(records []*wire.Record, next string)
	found  []*wire.Record
	bytes  int
}

// readKeys takes a handful at a time, since each may have a large value.
func (c *recalling) readKeys(keys []string) {
	n := min(len(keys), c.env.Handful())
	c.env.Read(protocol.Read{Keys: dataKeys(keys[:n])}, func(items []protocol.Item) {
		c.goBack(recordsOf(items), func() {
			if n < len(keys) {
				c.readKeys(keys[n:])
			} else {
				c.answer(c.found, "")
			}
		})
	})
}

func (c *recalling) readRange() {
	read := c.dataIn(c.Range.From, c.Range.To)
	read.Limit, read.Reverse = int(c.Limit), c.Reverse
	c.readStride(read, func(items []protocol.Item, more bool) {
		records, next := recordsOf(items), ""
		if more {
			next = c.nextAfter(records[len(records)-1].Key)
		}
		records = slices.DeleteFunc(records, func(record *wire.Record) bool {
			return c.Partitions&(1<<cluster.PartitionAt(c.env.Position(c.table, record.Key))) == 0
		})
		c.goBack(records, func() { c.answer(c.found, next) })
	})
}

func (c *recalling) nextAfter(key string) string {
	if c.Reverse {
		return key
	}
	return key + "\x00"
}

// goBack takes the latest records of some keys, and finds what each was at the version. It reads a handful of
// older versions at a time. If the stride fills up it answers, and otherwise it goes on to then.
func (c *recalling) goBack(records []*wire.Record, then func()) {
	for ; len(records) > 0 && records[0].GetVersion() <= c.Version; records = records[1:] {
		record := records[0]
		if !record.GetPresent() {
			continue
		}
		c.found, c.bytes = append(c.found, record), c.bytes+len(record.Key)+len(record.Value)
		if c.bytes >= c.env.Limits.StrideSize {
			c.answer(c.found, c.nextAfter(record.Key))
			return
		}
	}
	if len(records) == 0 {
		then()
		return
	}
	c.env.Out.Probe(role.ProbeOlderRead)
	reading := 0
	for i := 0; i < len(records) && reading < c.env.Handful(); i++ {
		if records[i].GetVersion() <= c.Version {
			continue
		}
		reading++
		key := records[i].Key
		position := c.env.Position(c.table, key)
		read := protocol.Read{From: olderKey(position, key, 0), To: olderKey(position, key, c.Version+1), Reverse: true, Limit: 1}
		c.env.Read(read, func(items []protocol.Item) {
			if records[i] = nil; len(items) > 0 {
				records[i] = olderFrom(items[0])
			}
			if reading--; reading == 0 {
				c.goBack(records, then)
			}
		})
	}
}
