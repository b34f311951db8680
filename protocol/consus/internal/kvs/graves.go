package kvs

import (
	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/wire"
)

// graves is the index of tombstones by version.
type graves struct {
	newest uint64
	census census
}

// gravesEnd is above every entry of the index, as no version has all its bits set.
const gravesEnd = wire.GravePrefix + "\xff\xff\xff\xff\xff\xff\xff\xff"

func graveKey(version uint64, key string) string {
	return wire.GravePrefix + string(bigEndian(version)) + key
}

func keyInGrave(entry string) string { return entry[len(gravesEnd):] }

func versionInGrave(entry string) uint64 { return numberIn(entry[len(wire.GravePrefix):]) }

func graveFrom(item protocol.Item) indexed {
	return indexed{numberIn(string(item.Value)), &wire.Record{Key: keyInGrave(item.Key), Version: versionInGrave(item.Key)}}
}

func (g *graves) replace(out *protocol.Effects, position uint64, old, record *wire.Record) {
	if !old.Present && old.Version != 0 {
		g.remove(out, graveKey(old.Version, old.Key))
	}
	if !record.Present && record.Version != 0 {
		entry := graveKey(record.Version, record.Key)
		out.Put(entry, bigEndian(position))
		g.census.note(entry, true)
		g.newest = max(g.newest, record.Version)
	}
}

func (g *graves) remove(out *protocol.Effects, entry string) {
	out.Delete(entry)
	g.census.note(entry, false)
}

func (r *Replica) findNewestTombstone() {
	r.env.Read(protocol.Read{From: wire.GravePrefix, To: gravesEnd, Limit: 1, Reverse: true}, func(items []protocol.Item) {
		for _, item := range items {
			r.graves.newest = max(r.graves.newest, graveFrom(item).Version)
		}
	})
}
