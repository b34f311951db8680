package wire

import (
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/encoding/protowire"
)

// A version is a generation above a time in milliseconds. The time is a hint that
// counting may run ahead of, and is capped so that counting has room.
const (
	timeBits = 44
	// MaxGeneration bounds the number of backups that a cluster can take.
	MaxGeneration = 1<<(64-timeBits) - 2
)

// VersionAt returns the version that a wall clock suggests in a generation.
func VersionAt(generation uint32, clock time.Duration) uint64 {
	return uint64(generation)<<timeBits | uint64(min(max(clock.Milliseconds(), 1), 1<<(timeBits-1)))
}

// Generation returns that of the record's version.
func (r *Record) Generation() uint32 { return uint32(r.Version >> timeBits) }

// Age guesses how many milliseconds ago the record was written.
func (r *Record) Age(clock time.Duration) uint64 {
	return max(VersionAt(r.Generation(), clock), r.Version) - r.Version
}

// Bare returns the record's key and version alone.
func (r *Record) Bare() *Record { return &Record{Key: r.Key, Version: r.Version} }

// SeenAfter returns the record as it looks to a transaction that began when
// tombstones had been swept up to a version: those may vanish at any time, so
// it never sees them.
func (r *Record) SeenAfter(swept uint64) *Record {
	if !r.Present && r.Version != 0 && r.Version <= swept {
		return &Record{Key: r.Key}
	}
	return r
}

// Covered reports whether key is in any of some ranges.
func Covered(ranges []*Range, key string) bool {
	return slices.ContainsFunc(ranges, func(r *Range) bool { return r.From <= key && key < r.To })
}

// Find returns the record of a key, or nil, from records in key order.
func Find(sorted []*Record, key string) *Record {
	if i, ok := slices.BinarySearchFunc(sorted, key, func(r *Record, key string) int { return strings.Compare(r.Key, key) }); ok {
		return sorted[i]
	}
	return nil
}

// HeadSize is enough of a record on disk for ReadHead: three tags, a version, a flag and a length.
const HeadSize = 20

// ReadHead decodes the start of a record on disk, which has no key. Size is that of its value.
func ReadHead(head []byte) (version uint64, present bool, size int) {
	for len(head) > 0 {
		field, _, n := protowire.ConsumeTag(head)
		number, m := protowire.ConsumeVarint(head[n:])
		switch head = head[n+m:]; field {
		case 2:
			version = number
		case 3:
			present = number != 0
		case 4:
			return version, present, int(number)
		default:
			return version, present, 0
		}
	}
	return version, present, 0
}

// BoundsOf returns ranges without what was seen in them.
func BoundsOf(ranges []*Range) (bounds []*Range) {
	for _, scanned := range ranges {
		bounds = append(bounds, &Range{From: scanned.From, To: scanned.To})
	}
	return bounds
}
