package gateway

import (
	"cmp"
	"slices"

	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// tombstones accounts for those that a transaction's scans have passed. Its ranges list
// the ones above a version, which rises as far as it must to keep their size within a limit.
// The newest are worth most, since a replica that is slightly behind lacks just those.
type tombstones struct {
	size    int // of those that are listed. It counts for the gateway, and not for the transaction
	omitted uint64
}

func sizeOf(r *wire.Record) int { return cluster.EntryOverhead + len(r.Key) }

// noteTombstone adds one to the end of a range.
func (t *txn) noteTombstone(scanned *wire.Range, r *wire.Record) {
	if r.Version <= t.tombstones.omitted {
		scanned.Omitted = max(scanned.Omitted, r.Version)
		return
	}
	scanned.Seen = append(scanned.Seen, r)
	t.growTombstones(sizeOf(r))
}

func (t *txn) growTombstones(bytes int) {
	t.tombstones.size += bytes
	t.gateway.size += bytes
}

// shedTombstones omits the older ones, if there are too many.
func (t *txn) shedTombstones() {
	if t.tombstones.size <= t.env.Limits.Tombstones {
		return
	}
	// A replica of an earlier release fails any that is omitted, so it gets all that a transaction can hold.
	if t.size+t.tombstones.size <= t.env.Limits.Txn && t.gateway.coordinator.Upgrading() {
		return
	}
	t.env.Out.Probe(role.ProbeOmitted)
	t.tombstones.omitted = t.newestToOmit(t.env.Limits.Tombstones / 4)
	for _, scanned := range t.ranges {
		scanned.Seen = slices.Clone(slices.DeleteFunc(scanned.Seen, func(r *wire.Record) bool { // a clone frees the room
			omit := !r.Present && r.Version <= t.tombstones.omitted
			if omit {
				scanned.Omitted = max(scanned.Omitted, r.Version)
				t.growTombstones(-sizeOf(r))
			}
			return omit
		}))
	}
}

// newestToOmit returns the version of the newest tombstone that does not fit in some room, which is less than they all take.
func (t *txn) newestToOmit(room int) uint64 {
	var listed []*wire.Record
	for _, scanned := range t.ranges {
		for _, r := range scanned.Seen {
			if !r.Present {
				listed = append(listed, r)
			}
		}
	}
	slices.SortFunc(listed, func(a, b *wire.Record) int { return cmp.Compare(b.Version, a.Version) })
	i := slices.IndexFunc(listed, func(r *wire.Record) bool {
		room -= sizeOf(r)
		return room < 0
	})
	return listed[i].Version
}
