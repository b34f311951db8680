package sim

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	"example.com/consus/sim/tomlfile"
)

// op is one step of a transaction. Written values are chosen as it runs, and
// are never used twice.
type op struct {
	verb   string
	key    int
	amount int
	// A scan goes from key to end, where -1 means no bound, in pages of this size.
	// It stops once it has the most pairs that it wants, unless that is zero.
	end, page, most int
}

// numbers returns the fields that follow the verb in a script.
func (o *op) numbers() []*int {
	switch o.verb {
	case verbAbort:
		return nil
	case verbAdd:
		return []*int{&o.key, &o.amount}
	case verbScan, verbScanBack:
		return []*int{&o.key, &o.end, &o.page, &o.most}
	case verbPrefix, verbPrefixBack:
		return []*int{&o.key, &o.page, &o.most}
	}
	return []*int{&o.key}
}

func (o op) writes() bool { return o.verb != verbGet && o.verb != verbAbort && !o.scans() }

const (
	verbGet    = "get"
	verbPut    = "put"
	verbDelete = "del"
	verbAppend = "append" // gets a list, and puts it back longer
	verbAdd    = "add"    // gets a balance, and puts it back changed by amount
	verbAbort  = "abort"

	verbScan       = "scan"
	verbScanBack   = "scan-back"
	verbPrefix     = "prefix"
	verbPrefixBack = "prefix-back"
)

// workload makes transactions over keys 0 to keys-1.
type workload struct {
	verbs []string
	next  func(chance *rand.Rand, keys keyspace) []op
	skew  float64
	// benchmark marks those that are for measuring, which a swarm does not pick as a rule.
	benchmark bool
	deletes   bool // in its random transactions
}

// kindFill only puts, so that bulky reads and deletes meet many values.
const kindFill = "fill"

// maxAudit is the most accounts that one transaction of the bank adds up.
const maxAudit = 32

var workloads = map[string]workload{
	"rmw": {verbs: []string{verbGet, verbPut, verbDelete}, next: func(chance *rand.Rand, keys keyspace) []op {
		pair := keys.different(chance, 2)
		return append(each(verbGet, pair), each(verbPut, pair)...)
	}},
	"read-only": {verbs: []string{verbGet}, next: func(chance *rand.Rand, keys keyspace) []op {
		return each(verbGet, keys.different(chance, 2))
	}},
	"append": {verbs: []string{verbGet, verbAppend}, next: func(chance *rand.Rand, keys keyspace) []op {
		return randomOps(chance, keys, 1+chance.IntN(4), verbGet, verbAppend)
	}},
	"bank": {verbs: []string{verbGet, verbAdd}, next: func(chance *rand.Rand, keys keyspace) []op {
		if keys.n <= maxAudit && chance.IntN(5) == 0 {
			return each(verbGet, chance.Perm(keys.n))
		}
		pair, amount := keys.different(chance, 2), 1+chance.IntN(20)
		return []op{{verb: verbAdd, key: pair[0], amount: -amount}, {verb: verbAdd, key: pair[len(pair)-1], amount: amount}}
	}},
	"mixed": {deletes: true, verbs: []string{verbGet, verbPut, verbDelete}, next: func(chance *rand.Rand, keys keyspace) []op {
		if chance.IntN(3) == 0 {
			return randomOps(chance, keys, 1+chance.IntN(3), verbGet)
		}
		ops := randomOps(chance, keys, 1+chance.IntN(4), verbGet, verbGet, verbGet, verbPut, verbPut, verbDelete, verbDelete)
		if chance.IntN(20) == 0 {
			ops = append(ops, op{verb: verbAbort})
		}
		return ops
	}},
	"scan": {deletes: true, verbs: []string{verbGet, verbPut, verbDelete, verbScan, verbScanBack, verbPrefix, verbPrefixBack}, next: func(chance *rand.Rand, keys keyspace) []op {
		ops := randomOps(chance, keys, 1+chance.IntN(4), verbGet, verbPut, verbPut, verbDelete, verbScan, verbScan, verbScan)
		for i, o := range ops {
			if o.scans() {
				ops[i] = randomScan(chance, keys.n)
			}
		}
		return ops
	}},
	kindFill: {benchmark: true, verbs: []string{verbGet, verbPut, verbDelete}, next: func(chance *rand.Rand, keys keyspace) []op {
		return randomOps(chance, keys, 1, verbPut)
	}},
	"ycsb-a": ycsb(0.5, verbPut),
	"ycsb-b": ycsb(0.05, verbPut),
	"ycsb-c": ycsb(0),
	"ycsb-e": ycsbScans,
	"ycsb-f": ycsb(0.5, verbGet, verbPut),
	"retwis": retwis,
	"register": {verbs: []string{verbGet, verbPut}, next: func(chance *rand.Rand, keys keyspace) []op {
		return randomOps(chance, keys, 1, verbGet, verbPut)
	}},
}

func (w workload) scans() bool { return slices.Contains(w.verbs, verbScan) }

func (w Workload) scans() bool { return workloads[w.Kind].scans() }

func (s System) workloads() []string {
	if len(s.Workloads) > 0 {
		return s.Workloads
	}
	return slices.DeleteFunc(slices.Sorted(maps.Keys(workloads)), func(kind string) bool { return workloads[kind].scans() && !s.Scans })
}

func each(verb string, keys []int) []op {
	ops := make([]op, len(keys))
	for i, key := range keys {
		ops[i] = op{verb: verb, key: key}
	}
	return ops
}

func randomOps(chance *rand.Rand, keys keyspace, n int, verbs ...string) []op {
	ops := make([]op, n)
	for i := range ops {
		ops[i] = op{verb: verbs[chance.IntN(len(verbs))], key: keys.pick(chance)}
	}
	return ops
}

func formatOps(ops []op) string {
	parts := make([]string, len(ops))
	for i, o := range ops {
		parts[i] = o.verb
		for _, n := range o.numbers() {
			parts[i] += " " + strconv.Itoa(*n)
		}
	}
	return strings.Join(parts, ", ")
}

func parseOps(text, kind string) ([]op, error) {
	verbs := append(slices.Clone(workloads[kind].verbs), verbAbort)
	var ops []op
	total := 0
	for part := range strings.SplitSeq(text, ",") {
		words := strings.Fields(part)
		if len(words) == 0 {
			return nil, errors.New(`ops needs operations between commas, such as "get 1, put 1"`)
		}
		if !slices.Contains(verbs, words[0]) {
			return nil, fmt.Errorf("workload %s has no operation %q; %s", kind, words[0], tomlfile.Hint(words[0], verbs))
		}
		o := op{verb: words[0]}
		for i, n := range o.numbers() {
			if i+1 < len(words) {
				*n, _ = strconv.Atoi(words[i+1]) // a bad number fails the comparison below
			}
		}
		inBounds := o.key >= 0
		if o.scans() {
			inBounds = min(o.key, o.end) >= -1 && o.page >= 1 && o.page <= maxScanKeys && o.most >= 0
		}
		if formatOps([]op{o}) != strings.Join(words, " ") || !inBounds {
			return nil, fmt.Errorf("operation %q should look like %q", strings.TrimSpace(part), formatOps([]op{{o.verb, 1, -5, 4, 2, 0}}))
		}
		ops, total = append(ops, o), total+o.amount
	}
	if total != 0 {
		return nil, fmt.Errorf("the amounts of one transaction must add up to 0, not %d", total)
	}
	return ops, nil
}
