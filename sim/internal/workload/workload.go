package workload

import (
	"maps"
	"math/rand/v2"
	"slices"
)

// Kind makes transactions over keys 0 to keys-1, or the operations of a Model.
type Kind struct {
	Name string
	// Benchmark marks those that are for measuring, which a swarm does not pick as a rule.
	Benchmark bool
	// Deletes means that its random transactions do, and Single that each has one operation.
	Deletes, Single bool

	verbs []string
	next  func(chance *rand.Rand, keys keyspace) []op
	skew  float64
	model *Model
}

// Find returns the kind with a name: one of the models, or else a built-in one.
func Find(name string, models []Model) Kind {
	if i := slices.IndexFunc(models, func(m Model) bool { return m.name == name }); i >= 0 {
		return Kind{Name: name, Single: true, model: &models[i]}
	}
	kind := workloads[name]
	kind.Name = name
	return kind
}

// Names lists the models or, if there are none, the built-in kinds.
func Names(models []Model) (names []string) {
	if len(models) == 0 {
		return slices.Sorted(maps.Keys(workloads))
	}
	for _, m := range models {
		names = append(names, m.name)
	}
	return names
}

// Scans reports whether its transactions have any.
func (k Kind) Scans() bool { return slices.Contains(k.verbs, verbScan) }

// The most keys and the greatest skew that a workload can have.
const (
	MaxKeys = 1_000_000_000
	MaxSkew = 2
)

// Fill only puts, so that bulky reads and deletes meet many values.
const Fill = "fill"

// maxAudit is the most accounts that one transaction of the bank adds up.
const maxAudit = 32

var workloads = map[string]Kind{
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
	"mixed": {Deletes: true, verbs: []string{verbGet, verbPut, verbDelete}, next: func(chance *rand.Rand, keys keyspace) []op {
		if chance.IntN(3) == 0 {
			return randomOps(chance, keys, 1+chance.IntN(3), verbGet)
		}
		ops := randomOps(chance, keys, 1+chance.IntN(4), verbGet, verbGet, verbGet, verbPut, verbPut, verbDelete, verbDelete)
		if chance.IntN(20) == 0 {
			ops = append(ops, op{verb: verbAbort})
		}
		return ops
	}},
	"scan": {Deletes: true, verbs: []string{verbGet, verbPut, verbDelete, verbScan, verbScanBack, verbPrefix, verbPrefixBack}, next: func(chance *rand.Rand, keys keyspace) []op {
		ops := randomOps(chance, keys, 1+chance.IntN(4), verbGet, verbPut, verbPut, verbDelete, verbScan, verbScan, verbScan)
		for i, o := range ops {
			if o.scans() {
				ops[i] = randomScan(chance, keys.n)
			}
		}
		return ops
	}},
	Fill: {Benchmark: true, verbs: []string{verbGet, verbPut, verbDelete}, next: func(chance *rand.Rand, keys keyspace) []op {
		return randomOps(chance, keys, 1, verbPut)
	}},
	"ycsb-a": ycsb(0.5, verbPut),
	"ycsb-b": ycsb(0.05, verbPut),
	"ycsb-c": ycsb(0),
	"ycsb-e": ycsbScans,
	"ycsb-f": ycsb(0.5, verbGet, verbPut),
	"retwis": retwis,
	"register": {Single: true, verbs: []string{verbGet, verbPut}, next: func(chance *rand.Rand, keys keyspace) []op {
		return randomOps(chance, keys, 1, verbGet, verbPut)
	}},
}

func randomOps(chance *rand.Rand, keys keyspace, n int, verbs ...string) []op {
	ops := make([]op, n)
	for i := range ops {
		ops[i] = op{verb: verbs[chance.IntN(len(verbs))], key: keys.pick(chance)}
	}
	return ops
}
