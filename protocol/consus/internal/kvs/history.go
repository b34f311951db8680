package kvs

import (
	"encoding/binary"
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// A replica lists every version that it stores in the order of versions, and keeps what
// is overwritten beside its records. An entry in a third list says when that may go.

// The ends of those lists. No version, and no table, has all its bits set.
const (
	changesEnd  = wire.ChangePrefix + "\xff\xff\xff\xff\xff\xff\xff\xff"
	versionSize = 8
)

// PlaceAbove returns where the changes above a version begin, in the order of versions and then keys.
func PlaceAbove(version uint64) string { return string(bigEndian(version + 1)) }

// PlaceOf returns that of a change.
func PlaceOf(record *wire.Record) string { return string(bigEndian(record.Version)) + record.Key }

// Before returns the highest version whose changes all come before a place.
func Before(place string) uint64 { return max(numberIn(place), 1) - 1 }

func changeKey(record *wire.Record) string { return wire.ChangePrefix + PlaceOf(record) }

// change is an entry of the list of changes. Its record has a size in place of the value.
type change struct {
	*wire.Record
	partition int
}

func changeFrom(item protocol.Item) change {
	place := item.Key[len(wire.ChangePrefix):]
	size, _ := binary.Uvarint(item.Value[1:])
	return change{&wire.Record{Key: place[versionSize:], Version: numberIn(place), Size: uint32(size)}, int(item.Value[0])}
}

func (r *Replica) listChange(position uint64, record *wire.Record, size int) {
	entry := append(make([]byte, 0, 4), byte(cluster.PartitionAt(position)))
	r.env.Out.Put(changeKey(record), binary.AppendUvarint(entry, uint64(size)))
}

// olderKey goes by position, so that a move finds a partition's past in one range. The
// length keeps the versions of a key apart from those of any longer one.
func olderKey(position uint64, key string, version uint64) string {
	name := make([]byte, 0, len(key)+19)
	name = append(append(name, wire.OlderPrefix...), key[:cluster.TableSize]...)
	name = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint64(name, position), uint16(len(key)))
	return string(binary.BigEndian.AppendUint64(append(name, cluster.ClientKey(key)...), version))
}

// keyOfOlder undoes olderKey.
func keyOfOlder(name string) string {
	const positionAndLength = 10
	name = name[len(wire.OlderPrefix) : len(name)-versionSize]
	return name[:cluster.TableSize] + name[cluster.TableSize+positionAndLength:]
}

func olderFrom(item protocol.Item) *wire.Record {
	record := wire.Unmarshal(item.Value, &wire.Record{})
	record.Key = keyOfOlder(item.Key)
	return record
}

// keepsUnder reports whether a snapshot could ask for what a version has overwritten.
func (r *Replica) keepsUnder(version uint64) bool {
	return r.env.KeepsHistory() && version >= r.env.Dawn()
}

// keepOlder stores a version that is not the key's latest, until the history begins at a later one.
func (r *Replica) keepOlder(position uint64, record *wire.Record, later uint64) {
	stored := wire.Record{Version: record.Version, Present: record.Present, Value: record.Value, Ttl: record.Ttl}
	r.env.Out.Put(olderKey(position, record.Key, record.Version), wire.Encoded(stored.MarshalVT()))
	r.older += cluster.SizeOf(record)
	r.reapAt(later, position, record)
}

// noteStored lists a version that is news here.
func (r *Replica) noteStored(position uint64, record *wire.Record) {
	r.env.HearVersion(record.Version)
	r.timeline.Note(record.Version)
	r.listChange(position, record, record.Weight())
	r.recent.add(partAt(cluster.TableOf(record.Key), position), position, record.Version, r.env.RecentChanges())
}

// supersede sees to the past of a key whose record is about to be replaced, or erased.
func (r *Replica) supersede(s *slot, position uint64, record *wire.Record) {
	switch {
	case s.record.Version == 0:
	case !r.keepsUnder(record.Version):
		r.env.Out.Delete(changeKey(s.record))
	default:
		if r.keepOlder(position, s.record, record.Version); !r.holdings.Listed {
			r.listChange(position, s.record, s.size)
		}
	}
	if record.Version != 0 {
		r.noteStored(position, record)
	}
}

// listOldRecords adds the records of an earlier format to the list of changes. The cursor is saved with each page.
func (r *Replica) listOldRecords() {
	h := r.holdings
	if h.Listed || r.listing || !r.env.KeepsHistory() {
		return
	}
	r.listing = true
	read := protocol.Read{From: max(h.Cursor, wire.IndexPrefix), To: wire.IndexPrefix + "\xff\xff\xff\xff", Limit: r.env.Limits.Erase}
	r.readInBackground(read, func(items []protocol.Item, more bool) {
		entries := indexedFrom(items)
		withKeys(r, entries, func() {
			for _, x := range entries {
				if s := r.slots[x.Key]; s.record.Version != 0 && r.env.Table(cluster.TableOf(x.Key)) != nil {
					r.env.Out.Probe(role.ProbeRecordsListed)
					r.listChange(x.position, s.record, s.size)
				}
			}
			if h.Listed, h.Cursor = !more, ""; more {
				h.Cursor = after(items)
			}
			r.SaveHoldings()
			r.listing = false
			r.listOldRecords()
		})
	})
}

// readVersions returns those of some versions that are stored here, in the same order. A version only
// ever moves from its key's record to the older ones, so it looks among those before and after.
func (r *Replica) readVersions(wanted []*wire.Record, then func([]*wire.Record)) {
	found := make([]*wire.Record, len(wanted))
	older := func(v *wire.Record) string {
		table := r.env.Table(cluster.TableOf(v.Key))
		if table == nil {
			return wire.OlderPrefix
		}
		return olderKey(r.env.Position(table, v.Key), v.Key, v.Version)
	}
	latest := func(v *wire.Record) string { return wire.DataPrefix + v.Key }
	look := func(name func(*wire.Record) string, decode func(protocol.Item) *wire.Record, next func()) {
		var keys []string
		var places []int
		for i, v := range wanted {
			if found[i] == nil {
				keys, places = append(keys, name(v)), append(places, i)
			}
		}
		if len(keys) == 0 {
			next()
			return
		}
		r.env.Read(protocol.Read{Keys: keys}, func(items []protocol.Item) {
			for n, i := range places {
				if len(items) == 0 || items[0].Key != keys[n] {
					continue
				}
				if record := decode(items[0]); record.Version == wanted[i].Version {
					found[i] = record
				}
				items = items[1:]
			}
			next()
		})
	}
	look(older, olderFrom, func() {
		look(latest, recordOf, func() {
			look(older, olderFrom, func() { then(slices.DeleteFunc(found, func(record *wire.Record) bool { return record == nil })) })
		})
	})
}

// withinStride returns how many of some versions, which have their sizes, can be read at once. It is at least one, if there are any.
func (r *Replica) withinStride(versions []*wire.Record) int {
	bytes := 0
	for i, v := range versions {
		if bytes >= r.env.Limits.StrideSize {
			return i
		}
		bytes += len(v.Key) + int(v.Size)
	}
	return len(versions)
}
