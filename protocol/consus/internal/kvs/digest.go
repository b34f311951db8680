package kvs

import (
	"encoding/binary"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// Spans form a tree over positions. A partition is 8 bits wide, each level adds
// 4, and digests are kept down to the leaves. Below them the index is scanned.
const (
	partitionBits = 8
	levelBits     = 4
	leafBits      = 16

	leavesPerPartition = 1 << (leafBits - partitionBits)
)

// digests holds, for each leaf, the XOR of the marks of its records.
type digests struct {
	leaves [cluster.Partitions]*[leavesPerPartition]uint64 // nil while empty
	totals [cluster.Partitions]uint64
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

func indexKey(position uint64) string { return wire.IndexPrefix + string(bigEndian(position)) }

func indexedFrom(item protocol.Item) indexed {
	rest := item.Key[len(wire.IndexPrefix):]
	return indexed{binary.BigEndian.Uint64([]byte(rest[:8])), &wire.Record{Key: rest[8:], Version: binary.BigEndian.Uint64(item.Value)}}
}

// replace updates the index and the digests, in the batch that writes the record.
func (d *digests) replace(env *role.Env, old, record *wire.Record) {
	position := cluster.Position(record.Key)
	leaf := uint16(position >> (64 - leafBits))
	digest := d.toggle(leaf, indexed{position, old}.mark()^indexed{position, record}.mark())
	env.Out.Put(wire.DigestPrefix+string(binary.BigEndian.AppendUint16(nil, leaf)), bigEndian(digest))
	env.Out.Put(indexKey(position)+record.Key, bigEndian(record.Version))
}

func (d *digests) restore(leaf string, digest []byte) {
	d.toggle(binary.BigEndian.Uint16([]byte(leaf)), binary.BigEndian.Uint64(digest))
}

func (d *digests) toggle(leaf uint16, marks uint64) (digest uint64) {
	partition, i := leaf/leavesPerPartition, leaf%leavesPerPartition
	if d.leaves[partition] == nil {
		d.leaves[partition] = new([leavesPerPartition]uint64)
	}
	d.totals[partition] ^= marks
	d.leaves[partition][i] ^= marks
	return d.leaves[partition][i]
}

// of returns the digest of a span that is no smaller than a leaf.
func (d *digests) of(span *wire.Span) (digest uint64) {
	partition := cluster.PartitionAt(span.Start)
	if span.Bits == partitionBits || d.leaves[partition] == nil {
		return d.totals[partition]
	}
	first := span.Start >> (64 - leafBits) % leavesPerPartition
	for _, leaf := range d.leaves[partition][first : first+1<<(leafBits-span.Bits)] {
		digest ^= leaf
	}
	return digest
}

func width(span *wire.Span) uint64 { return 1 << (64 - span.Bits) }

// children returns the spans one level down, with no digests yet.
func children(span *wire.Span) []*wire.Span {
	spans := make([]*wire.Span, 1<<levelBits)
	for i := range spans {
		spans[i] = &wire.Span{Start: span.Start + uint64(i)*(width(span)>>levelBits), Bits: span.Bits + levelBits}
	}
	return spans
}
