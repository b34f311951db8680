package wire

import (
	"slices"
	"strings"

	"google.golang.org/protobuf/encoding/protowire"
)

// Bare returns the record's key and version alone.
func (r *Record) Bare() *Record { return &Record{Key: r.Key, Version: r.Version} }

// Weight is the size of what Bare leaves out. Only a record that weighs nothing is known from its version alone.
func (r *Record) Weight() int { return len(r.Value) + int(min(r.Ttl, 1)) }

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
		case 7:
			return version, present, 1 // the Weight of an empty value with a time to live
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
