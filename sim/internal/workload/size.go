package workload

import (
	"math/bits"
	"math/rand/v2"
	"slices"
	"strings"

	"example.com/consus/sim/internal/dice"
)

// filler pads keys and values, and appears nowhere else in them.
const filler = "_"

// sizeFor gives a text a size of up to most bytes, as likely in any doubling as in any other.
// One text in four gets the most itself.
func sizeFor(text string, most int) int {
	chance := rand.NewPCG(dice.Hash(text), 0)
	if chance.Uint64()%4 == 0 {
		return most
	}
	top := max(most>>(chance.Uint64()%uint64(bits.Len(uint(most)))), 1)
	return top - int(chance.Uint64()%uint64(top/2+1))
}

func padding(text string, most int) string {
	if most == 0 {
		return ""
	}
	return strings.Repeat(filler, max(sizeFor(text, most)-len(text), 0))
}

// padKey keeps the key's first and last bytes, by which a system may choose its place.
func (w *Workload) padKey(text string) string {
	return text[:len(text)-1] + padding(text, w.KeyBytes) + text[len(text)-1:]
}

func (w *Workload) padValue(text string) string { return text + padding(text, w.ValueBytes) }

// unpadValue makes garbage of a value that has lost or gained any bytes.
func (w *Workload) unpadValue(value string) string {
	if w.ValueBytes == 0 || value == "" {
		return value
	}
	text, _, _ := strings.Cut(value, filler)
	if value != w.padValue(text) {
		return "damaged"
	}
	return text
}

// bulkEvery is how seldom a transaction is a bulky one.
const bulkEvery = 6

// nextOps returns a random transaction. A bulky one is several of them as one, or reads or deletes many keys.
func (w *Workload) nextOps(kind Kind, chance *rand.Rand, keys keyspace) []op {
	next := kind.next
	ops := next(chance, keys)
	if w.Bulk <= 1 || chance.IntN(bulkEvery) != 0 {
		return ops
	}
	more := chance.IntN(w.Bulk)
	switch way := chance.IntN(16); {
	case way == 0 && slices.Contains(kind.verbs, verbDelete):
		return randomOps(chance, keys, 1+more, verbDelete)
	case way < 8:
		return randomOps(chance, keys, 1+more, verbGet)
	}
	for range more {
		ops = append(ops, next(chance, keys)...)
	}
	return ops
}
