package kvs

import (
	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/wire"
)

// tombstones is the index of tombstones by version.
type tombstones struct {
	newest uint64
	census census
}

// tombstonesEnd is above every entry of the index, as no version has all its bits set.
const tombstonesEnd = wire.TombstonePrefix + "\xff\xff\xff\xff\xff\xff\xff\xff"

func tombstoneKey(version uint64, key string) string {
	return wire.TombstonePrefix + string(bigEndian(version)) + key
}

func keyOfTombstone(entry string) string { return entry[len(tombstonesEnd):] }

func versionOfTombstone(entry string) uint64 { return numberIn(entry[len(wire.TombstonePrefix):]) }

func tombstoneFrom(item protocol.Item) indexed {
	return indexed{numberIn(string(item.Value)), &wire.Record{Key: keyOfTombstone(item.Key), Version: versionOfTombstone(item.Key)}}
}

func (g *tombstones) replace(out *protocol.Effects, position uint64, old, record *wire.Record) {
	if !old.Present && old.Version != 0 {
		g.remove(out, tombstoneKey(old.Version, old.Key))
	}
	if !record.Present && record.Version != 0 {
		entry := tombstoneKey(record.Version, record.Key)
		out.Put(entry, bigEndian(position))
		g.census.note(entry, true)
		g.newest = max(g.newest, record.Version)
	}
}

func (g *tombstones) remove(out *protocol.Effects, entry string) {
	out.Delete(entry)
	g.census.note(entry, false)
}

func (r *Replica) findNewestTombstone() {
	r.env.Read(protocol.Read{From: wire.TombstonePrefix, To: tombstonesEnd, Limit: 1, Reverse: true}, func(items []protocol.Item) {
		for _, item := range items {
			r.tombstones.newest = max(r.tombstones.newest, tombstoneFrom(item).Version)
		}
	})
}
