package kvs

import (
	"slices"

	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/wire"
)

// recentChanges has, in memory, a hash of every version above start that the replica has stored.
//
// Hashes are added up, and not combined by XOR. A late write may be counted twice, and that must not look as if it were missing.
type recentChanges struct {
	start   uint64
	changes []recentChange
}

// recentChange stands for the writes of one transaction in one part, as far as they were stored in a row.
type recentChange struct {
	version, hash uint64
	part          part
}

func (c *recentChanges) add(p part, position, version uint64, limit int) {
	if version <= c.start {
		return
	}
	hash := indexed{position, &wire.Record{Version: version}}.mark()
	if n := len(c.changes); n > 0 && c.changes[n-1].version == version && c.changes[n-1].part == p {
		c.changes[n-1].hash += hash
		return
	}
	c.changes = append(c.changes, recentChange{version, hash, p})
	if len(c.changes) > limit {
		c.startAt(c.changes[limit/2].version)
	}
}

func (c *recentChanges) startAt(version uint64) {
	if version > c.start {
		c.start = version
		c.changes = slices.DeleteFunc(c.changes, func(change recentChange) bool { return change.version <= version })
	}
}

// digest returns that of the changes above one version and up to another, in some partitions.
func (c *recentChanges) digest(share cluster.Share, from, to uint64) (sum uint64) {
	table, partitions := uint32(0), share[0]
	for _, change := range c.changes {
		if change.version <= from || change.version > to {
			continue
		}
		if change.part.table() != table {
			table = change.part.table()
			partitions = share[table]
		}
		if partitions&(1<<uint8(change.part)) != 0 {
			sum += change.hash
		}
	}
	return sum
}
