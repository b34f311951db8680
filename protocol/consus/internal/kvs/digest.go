package kvs

import (
	"encoding/binary"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/ordered"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// Spans form a tree over the positions of a table. A partition is 8 bits wide, each
// level adds 4, and digests are kept down to the leaves. Below them the index is scanned.
const (
	partitionBits = 8
	levelBits     = 4
	leafBits      = 16

	leavesPerPartition = 1 << (leafBits - partitionBits)
)

// part is one partition of one table.
type part uint64

func partOf(table uint32, partition int) part { return part(table)<<partitionBits | part(partition) }

func partAt(table uint32, position uint64) part { return partOf(table, cluster.PartitionAt(position)) }

func (p part) table() uint32 { return uint32(p >> partitionBits) }

func (p part) span() *wire.Span {
	return &wire.Span{Table: p.table(), Start: uint64(p) << (64 - partitionBits), Bits: partitionBits}
}

func (p part) heldBy(env *role.Env, server protocol.Addr) bool {
	return env.Holds(server, p.table(), int(uint8(p)))
}

// digests has an entry for each part that has any records here.
type digests struct {
	ordered.Map[part, *partDigest]
	beats uint8
}

// partDigest holds, for each leaf, the XOR of the marks of its records.
type partDigest struct {
	leaves [leavesPerPartition]uint64
	total  uint64
	// changed has, for each leaf, the count of heartbeats at its last change. It wraps round.
	changed [leavesPerPartition]uint8
}

// indexed is one entry of the index, which lists keys by position.
type indexed struct {
	position uint64
	*wire.Record
}

func (x indexed) mark() uint64 {
	if x.Version == 0 {
		return 0
	}
	return cluster.Mix(x.position ^ cluster.Mix(x.Version))
}

func bigEndian(n uint64) []byte { return binary.BigEndian.AppendUint64(nil, n) }

func numberIn(text string) uint64 { return binary.BigEndian.Uint64([]byte(text[:8])) }

func indexKey(position uint64, key string) string {
	var place [8]byte
	binary.BigEndian.PutUint64(place[:], position)
	return wire.IndexPrefix + key[:cluster.TableSize] + string(place[:]) + cluster.ClientKey(key)
}

func indexOfSpan(span *wire.Span) protocol.Read {
	table := cluster.StoredKey(span.Table, nil)
	return protocol.Read{From: indexKey(span.Start, table), To: indexKey(span.Start+width(span), table)}
}

func indexedFrom(items []protocol.Item) []indexed {
	entries := make([]indexed, len(items))
	for i, item := range items {
		table, rest := item.Key[len(wire.IndexPrefix):][:cluster.TableSize], item.Key[len(wire.IndexPrefix)+cluster.TableSize:]
		entries[i] = indexed{numberIn(rest), &wire.Record{Key: table + rest[8:], Version: binary.BigEndian.Uint64(item.Value)}}
	}
	return entries
}

// replace updates the index and the digests, in the batch that writes the record.
func (d digests) replace(out *protocol.Effects, position uint64, old, record *wire.Record, ripe uint64) {
	stored := wire.DigestPrefix + record.Key[:cluster.TableSize] + string([]byte{byte(position >> 56), byte(position >> 48)})
	leaf := stored[len(wire.DigestPrefix):]
	if digest := d.toggle(leaf, indexed{position, old}.mark()^indexed{position, record}.mark()); digest == 0 {
		out.Delete(stored)
	} else {
		out.Put(stored, bigEndian(digest))
	}
	if record.Version == 0 {
		out.Delete(indexKey(position, record.Key))
	} else {
		out.Put(indexKey(position, record.Key), indexEntry(record, ripe))
	}
}

// indexEntry is all that a lock needs of a record: its version, and then one more than
// its weight, or zero for a tombstone. The first release writes and reads only the version.
// After those comes the uptime at which its time to live is up, if it has one.
func indexEntry(record *wire.Record, ripe uint64) []byte {
	var size uint64
	if record.Present {
		size = uint64(record.Weight()) + 1
	}
	entry := binary.AppendUvarint(binary.BigEndian.AppendUint64(make([]byte, 0, 12), record.Version), size)
	if ripe != 0 {
		entry = binary.AppendUvarint(entry, ripe)
	}
	return entry
}

// ripeIn returns the uptime of an entry, or zero.
func ripeIn(entry []byte) uint64 {
	_, n := binary.Uvarint(entry[8:])
	ripe, _ := binary.Uvarint(entry[8+n:])
	return ripe
}

// readIndexEntry reports whether an entry has more than the version.
func readIndexEntry(entry []byte) (version uint64, present bool, size int, complete bool) {
	stored, n := binary.Uvarint(entry[8:])
	return binary.BigEndian.Uint64(entry), stored > 0, max(int(stored)-1, 0), n > 0
}

// toggle changes the digest of a leaf, which is a table, a partition and a byte.
func (d digests) toggle(leaf string, marks uint64) uint64 {
	p, i := partOf(cluster.TableOf(leaf), int(leaf[cluster.TableSize])), leaf[cluster.TableSize+1]
	digest, ok := d.Get(p)
	if !ok {
		digest = new(partDigest)
		d.Set(p, digest)
	}
	digest.leaves[i] ^= marks
	digest.changed[i] = d.beats
	if digest.total ^= marks; digest.total == 0 {
		d.Delete(p)
	}
	return digest.leaves[i]
}

// of returns the digest of a span that is no smaller than a leaf.
func (d digests) of(span *wire.Span) (marks uint64) {
	digest, ok := d.Get(partAt(span.Table, span.Start))
	if !ok {
		return 0
	}
	if span.Bits == partitionBits {
		return digest.total
	}
	first := span.Start >> (64 - leafBits) % leavesPerPartition
	for _, leaf := range digest.leaves[first : first+1<<(leafBits-span.Bits)] {
		marks ^= leaf
	}
	return marks
}

// busy reports whether a leaf has changed since the heartbeat before last.
func (d digests) busy(leaf *wire.Span) bool {
	digest, ok := d.Get(partAt(leaf.Table, leaf.Start))
	return ok && d.beats-digest.changed[leaf.Start>>(64-leafBits)%leavesPerPartition] <= 1
}

func width(span *wire.Span) uint64 { return 1 << (64 - span.Bits) }

// children returns the spans one level down, with no digests yet.
func children(span *wire.Span) []*wire.Span {
	spans := make([]*wire.Span, 1<<levelBits)
	for i := range spans {
		spans[i] = &wire.Span{Table: span.Table, Start: span.Start + uint64(i)*(width(span)>>levelBits), Bits: span.Bits + levelBits}
	}
	return spans
}

// byChild sorts the entries of a span into its children.
func byChild(span *wire.Span, entries []indexed) (inside [1 << levelBits][]indexed) {
	for _, x := range entries {
		i := (x.position - span.Start) / (width(span) >> levelBits)
		inside[i] = append(inside[i], x)
	}
	return inside
}

func digestOf(entries []indexed) (marks uint64) {
	for _, x := range entries {
		marks ^= x.mark()
	}
	return marks
}
