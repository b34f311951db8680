package cluster

import (
	"encoding/binary"
	"slices"

	"example.com/consus/protocol/consus/internal/wire"
)

// TableSize is the length of the table's id, which starts every stored key.
const TableSize = 4

// StoredKey returns the name under which a client's key is locked and stored.
func StoredKey(table uint32, key []byte) string {
	return string(append(binary.BigEndian.AppendUint32(make([]byte, 0, TableSize+len(key)), table), key...))
}

// TableOf returns the table of a stored key.
func TableOf(stored string) uint32 { return binary.BigEndian.Uint32([]byte(stored[:TableSize])) }

// ClientKey undoes StoredKey.
func ClientKey(stored string) string { return stored[TableSize:] }

// Position is a key's partition in the top byte, and below it a hash. Data is
// placed and indexed by it, so it is part of the disk format.
func (m *Map) Position(table *wire.Table, key string) uint64 {
	hash := Hash(key)
	partition := hash % uint64(m.Partitions)
	if table.Ordered {
		partition = uint64(m.orderedPartition(table, key))
	}
	return partition<<56 | hash>>8
}

// orderedPartition spreads a table's ranges evenly over the partitions.
func (m *Map) orderedPartition(table *wire.Table, stored string) int {
	key := ClientKey(stored)
	if key == "" {
		return 0
	}
	if len(table.Splits) == 0 {
		return int(key[0]) * int(m.Partitions) / 256
	}
	place, starts := slices.BinarySearch(table.Splits, key)
	if starts {
		place++
	}
	return place * int(m.Partitions) / (len(table.Splits) + 1)
}

// PartitionsOf returns a bit for each partition of a table that may have keys in a range.
func (m *Map) PartitionsOf(table *wire.Table, r *wire.Range) uint64 {
	first, last := 0, int(m.Partitions)-1
	if table.Ordered {
		if first = m.orderedPartition(table, r.From); TableOf(r.To) == table.Id {
			last = m.orderedPartition(table, r.To)
		}
	}
	return (uint64(2)<<last - 1) &^ (uint64(1)<<first - 1)
}

// Hash is that of a stored key.
func Hash(key string) uint64 {
	hash := uint64(0xcbf29ce484222325) // FNV-1a
	for i := range len(key) {
		hash = (hash ^ uint64(key[i])) * 0x100000001b3
	}
	return Mix(hash)
}

// PartitionAt returns the partition that holds a position.
func PartitionAt(position uint64) int { return int(position >> 56) }

// Mix makes each bit of its result depend on every bit of x. The constants are
// those of SplitMix64.
func Mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}
