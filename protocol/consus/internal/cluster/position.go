package cluster

// defaultTable starts every stored key, which leaves room for other tables.
const defaultTable = "\x00"

// StoredKey returns the name under which a client's key is locked and stored.
func StoredKey(key []byte) string { return defaultTable + string(key) }

// ClientKey undoes StoredKey.
func ClientKey(stored string) string { return stored[len(defaultTable):] }

// Position spreads keys evenly. Its top byte is the key's partition. Data is
// placed and indexed by it, so it is part of the disk format.
func Position(key string) uint64 {
	hash := uint64(0xcbf29ce484222325) // FNV-1a
	for i := range len(key) {
		hash = (hash ^ uint64(key[i])) * 0x100000001b3
	}
	return Mix(hash) / (256 / Partitions)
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
