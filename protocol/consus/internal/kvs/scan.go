package kvs

import (
	"cmp"
	"slices"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// readStride reads the first items of a range, within the limits of one stride. If it
// says that there may be more, it has at least one item.
func (r *Replica) readStride(read protocol.Read, then func(items []protocol.Item, more bool)) {
	read.Limit, read.KeyBytes = cmp.Or(read.Limit, r.env.Limits.Stride), cmp.Or(read.KeyBytes, r.env.Limits.StrideSize)
	r.env.Read(read, func(items []protocol.Item) {
		keys, values := 0, 0
		for _, item := range items {
			keys, values = keys+len(item.Key), values+len(item.Value)
		}
		then(items, read.Full(len(items), values) || read.FullOfKeys(keys))
	})
}

// after returns the first key that a forward read has yet to reach.
func after(items []protocol.Item) string { return items[len(items)-1].Key + "\x00" }

func (r *Replica) dataIn(from, to string) protocol.Read {
	return protocol.Read{From: wire.DataPrefix + from, To: wire.DataPrefix + to, Bytes: r.env.Limits.StrideSize}
}

func (r *Replica) onBrowse(from protocol.Addr, m *wire.Browse) {
	if m.Snapshot != 0 {
		r.env.Out.Send(from, &wire.Browsed{Id: m.Id, Serial: m.Serial, Lost: true})
		return
	}
	read := r.dataIn(m.Range.From, m.Range.To)
	read.Limit, read.Reverse = int(m.Limit), m.Reverse
	r.readStride(read, func(items []protocol.Item, more bool) {
		r.env.Out.Send(from, &wire.Browsed{Id: m.Id, Serial: m.Serial, Records: recordsOf(items), More: more})
	})
}

// changes are the records of one stride that a scan has not accounted for.
type changes struct {
	keys []string // in order
	// certain is false if each of them may be older than a tombstone that the scan omitted.
	certain bool
}

// findChanges goes through ranges, the first of them from a cursor on, and reads no
// values. It stops at the first stride that has changes. It calls goesOn after each stride, and ends without a result if that says no.
func (r *Replica) findChanges(ranges []*wire.Range, cursor string, swept uint64, goesOn func() bool, then func(changes)) {
	if len(ranges) == 0 {
		then(changes{})
		return
	}
	scanned := ranges[0]
	read := r.dataIn(max(scanned.From, cursor), scanned.To)
	read.Bytes, read.Head = 0, wire.HeadSize
	r.readStride(read, func(items []protocol.Item, more bool) {
		switch found := changesIn(scanned, swept, items); {
		case !goesOn():
		case len(found.keys) > 0:
			r.env.Out.Probe(role.ProbePhantom)
			then(found)
		case more:
			r.findChanges(ranges, after(items)[len(wire.DataPrefix):], swept, goesOn, then)
		default:
			r.findChanges(ranges[1:], "", swept, goesOn, then)
		}
	})
}

func changesIn(scanned *wire.Range, swept uint64, heads []protocol.Item) (found changes) {
	for _, item := range heads {
		key := item.Key[len(wire.DataPrefix):]
		version, present, _ := wire.ReadHead(item.Value)
		seen := wire.Find(scanned.Seen, key)
		// A key that the scan found must not pass for one whose tombstone it omitted.
		mayBeOmitted := seen == nil && version <= scanned.Omitted
		absentAsSeen := !present && (version <= swept || mayBeOmitted)
		if version > seen.GetVersion() && !absentAsSeen {
			found.keys = append(found.keys, key)
			found.certain = found.certain || !mayBeOmitted
		}
	}
	return found
}

// readChanged returns the records of as many changes as one stride holds.
func (r *Replica) readChanged(found changes, then func([]*wire.Record)) {
	r.readStride(r.dataIn(found.keys[0], found.keys[len(found.keys)-1]+"\x00"), func(items []protocol.Item, _ bool) {
		then(slices.DeleteFunc(recordsOf(items), func(record *wire.Record) bool {
			_, changed := slices.BinarySearch(found.keys, record.Key)
			return !changed
		}))
	})
}

// suspect is a live record in a locked range that may only show this replica to be behind.
type suspect struct {
	key   string
	until time.Duration
	// asked is the last key of the stride that was last asked for.
	asked   string
	askedAt time.Duration
}

// catchUp asks the data center that made a scan for the tombstones that would explain
// some changes. It reports whether the verdict on the range should wait for them.
// Meanwhile the replicas that are not behind can form a quorum.
func (r *Replica) catchUp(l *rangeLock, found changes) (wait bool) {
	origin := r.env.Origin(l.Txn.ID())
	if len(found.keys) == 0 || found.certain || origin.Group == nil {
		return false
	}
	if found.keys[0] < l.suspect.key || r.env.Now-l.suspect.askedAt >= r.env.WideWait() { // another range, or a lost answer
		l.suspect.asked = ""
	}
	if l.suspect.key != found.keys[0] {
		l.suspect.key, l.suspect.until = found.keys[0], r.env.Now+r.env.Patience()
		if int(origin.Datacenter) == r.env.Datacenter {
			l.suspect.until = r.env.Now + r.env.Local
		}
	}
	if r.env.Now >= l.suspect.until {
		return false
	}
	r.env.Out.Probe(role.ProbeBehindOmitted)
	// The first few may have been lost. The rest are still on their way, and copies of them would hold up the next stride.
	var records []*wire.Record
	for i, key := range found.keys {
		if i < r.env.Handful() || key > l.suspect.asked {
			records = append(records, &wire.Record{Key: key})
		}
	}
	if last := found.keys[len(found.keys)-1]; last > l.suspect.asked {
		l.suspect.asked, l.suspect.askedAt = last, r.env.Now
	}
	cluster.Route(r.env.Current, int(origin.Datacenter), records, func(replica protocol.Addr, records []*wire.Record) {
		if replica != r.env.Self {
			r.env.Out.Send(replica, &wire.Want{Keys: keysOf(records)})
		}
	})
	return true
}
