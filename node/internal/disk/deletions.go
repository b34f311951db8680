package disk

import (
	"cmp"
	"slices"
	"strings"
)

// span is the keys in [from, to), and how many of them were deleted one by one.
type span struct {
	from, to string
	deletes  int
}

func (s span) isRange() bool { return s.deletes == 0 }

// sample stands for itself and for the deleted keys between it and the sample before.
type sample struct {
	key    string
	weight int
}

// deletions remembers, in bounded memory, roughly where keys have been deleted.
type deletions struct {
	// samples is by the first byte of the key, so that a busy kind of record does not blur the others.
	samples map[string][]sample
	// spans holds whole ranges, with no count of deletes, and what an earlier life left behind.
	spans []span
}

const (
	// A kind's samples are thinned to about resolution when there are maxSamples.
	resolution = 64
	maxSamples = 1024
	// A value of up to tinyValue bytes counts as a deletion, since a machine may keep a tombstone of its own in a value's place.
	tinyValue = 32
	// maxSpans is how many are kept apart. Pebble's own compactions find the rest, later.
	maxSpans = 4096
)

func (d *deletions) add(s sample) {
	if d.samples == nil {
		d.samples = map[string][]sample{}
	}
	kind := kindOf(s.key)
	samples := d.samples[kind]
	if len(samples) >= maxSamples {
		samples = thin(samples)
	}
	d.samples[kind] = append(samples, s)
}

// addSorted takes the deletions among changes in key order. Of a run of one kind it keeps both ends, and every few between.
func (d *deletions) addSorted(changes []keyed) {
	const stride = 16
	var last sample
	keep := func() {
		if last.weight > 0 {
			d.add(sample{strings.Clone(last.key), last.weight}) // the key shares its memory with all the others
		}
		last.weight = 0
	}
	for _, c := range changes {
		if !c.deleted && len(c.value) > tinyValue {
			continue
		}
		first := last.key == "" || kindOf(c.key) != kindOf(last.key)
		if first {
			keep()
		}
		if last = (sample{c.key, last.weight + 1}); first || last.weight == stride {
			keep()
		}
	}
	keep()
}

func kindOf(key string) string { return key[:min(len(key), 1)] }

func (d *deletions) addRange(s span) {
	for i, old := range d.spans {
		if touches := old.from <= s.to && s.from <= old.to; touches && old.isRange() && s.isRange() {
			d.spans[i] = span{from: min(old.from, s.from), to: max(old.to, s.to)}
			return
		}
	}
	if len(d.spans) < maxSpans {
		d.spans = append(d.spans, s)
	}
}

// thin sorts samples, and joins neighbours until they weigh about the same. The first and the last stay.
func thin(samples []sample) []sample {
	slices.SortFunc(samples, func(a, b sample) int { return cmp.Compare(a.key, b.key) })
	total := 0
	for _, s := range samples {
		total += s.weight
	}
	kept := samples[:1]
	for _, s := range samples[1:] {
		if last := &kept[len(kept)-1]; len(kept) > 1 && last.weight+s.weight <= total/resolution {
			*last = sample{s.key, last.weight + s.weight}
		} else {
			kept = append(kept, s)
		}
	}
	return kept
}

// piece is a span that may be worth compacting.
type piece struct {
	span
	sample sample // the one that it comes from, if any
	bytes  uint64 // the room that it takes
}

// pieces returns each span, and the span that each sample stands for.
func (d *deletions) pieces() (all []piece) {
	for _, s := range d.spans {
		all = append(all, piece{span: s})
	}
	for _, samples := range d.samples {
		samples = thin(samples)
		for i, s := range samples {
			all = append(all, piece{span: span{from: samples[max(i-1, 0)].key, to: s.key + "\x00", deletes: s.weight}, sample: s})
		}
	}
	return all
}

// putBack remembers a piece in the form that it had.
func (d *deletions) putBack(p piece) {
	if p.sample.weight > 0 {
		d.add(p.sample)
	} else {
		d.addRange(p.span)
	}
}
