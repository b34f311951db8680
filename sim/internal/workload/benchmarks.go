package workload

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"

	"example.com/consus/sim/internal/dice"
	"example.com/consus/sim/tomlfile"
)

// keyspace picks among n keys. With a skew, key k has the weight (k+1)^-skew.
type keyspace struct {
	n    int
	skew float64
}

func (k keyspace) pick(chance *rand.Rand) int {
	if k.skew == 0 {
		return chance.IntN(k.n)
	}
	return int(zipf(chance, float64(k.n), k.skew)) - 1
}

// scatter picks as YCSB does. It draws among ten billion ranks, whatever the number of keys, and hashes
// the rank to a key. So hot keys are not neighbours, and at YCSB's skew the hottest gets 3.8% of the draws.
func (k keyspace) scatter(chance *rand.Rand) int {
	const ranks = 1e10
	if k.skew == 0 {
		return chance.IntN(k.n)
	}
	rank := binary.LittleEndian.AppendUint64(nil, uint64(zipf(chance, ranks, k.skew))-1)
	return int(dice.Hash(string(rank)) % uint64(k.n))
}

// zipf returns a rank from 1 to n. It is Hörmann and Derflinger's rejection-inversion, which needs no table.
func zipf(chance *rand.Rand, n, skew float64) float64 {
	power := cmp.Or(1-skew, 1e-9)
	area := func(x float64) float64 { return math.Expm1(power*math.Log(x)) / power }
	for low, high := area(1.5)-1, area(n+0.5); ; {
		u := low + chance.Float64()*(high-low)
		rank := min(max(math.Round(math.Exp(math.Log1p(u*power)/power)), 1), n)
		if u >= area(rank+0.5)-math.Pow(rank, -skew) {
			return rank
		}
	}
}

// different returns so many keys, if there are that many.
func (k keyspace) different(chance *rand.Rand, n int) (keys []int) {
	for len(keys) < min(n, k.n) {
		if key := k.pick(chance); !slices.Contains(keys, key) {
			keys = append(keys, key)
		}
	}
	return keys
}

const ycsbSkew = 0.99

// ycsb reads one key, or on some share of turns does something else with it.
func ycsb(share float64, otherwise ...string) Kind {
	return Kind{verbs: []string{verbGet, verbPut}, skew: ycsbSkew, Benchmark: true, next: func(chance *rand.Rand, keys keyspace) (ops []op) {
		key, verbs := keys.scatter(chance), []string{verbGet}
		if chance.Float64() < share {
			verbs = otherwise
		}
		for _, verb := range verbs {
			ops = append(ops, op{verb: verb, key: key})
		}
		return ops
	}}
}

var ycsbScans = Kind{verbs: []string{verbPut, verbScan}, skew: ycsbSkew, Benchmark: true, next: func(chance *rand.Rand, keys keyspace) []op {
	if chance.IntN(20) == 0 {
		return []op{{verb: verbPut, key: chance.IntN(keys.n)}}
	}
	length := 1 + chance.IntN(100)
	return []op{{verb: verbScan, key: keys.scatter(chance), end: -1, page: length, most: length}}
}}

// retwis is the mix of the TAPIR paper (Zhang and others, 2015).
var retwis = Kind{verbs: []string{verbGet, verbPut}, Benchmark: true, next: func(chance *rand.Rand, keys keyspace) []op {
	gets, puts := 1+chance.IntN(10), 0
	switch percent := chance.IntN(100); {
	case percent < 5:
		gets, puts = 1, 3
	case percent < 20:
		gets, puts = 2, 2
	case percent < 50:
		gets, puts = 3, 5
	}
	chosen := keys.different(chance, max(gets, puts))
	return append(each(verbGet, chosen[:min(gets, len(chosen))]), each(verbPut, chosen[:min(puts, len(chosen))])...)
}}

// Step is one operation of a workload's transaction, for those who run it elsewhere.
type Step struct {
	// Kind is Get, Put or Scan.
	Kind RequestKind
	Key  int
	// Add, if not zero, makes a Put change the number that the key holds.
	Add int
	// Limit is how many keys a Scan wants, from Key on.
	Limit int
}

// Transactions is sim.Transactions.
func Transactions(kind string, keys int, skew float64) (func(*rand.Rand) []Step, error) {
	kinds := slices.DeleteFunc(slices.Sorted(maps.Keys(workloads)), func(kind string) bool {
		return !workloads[kind].Benchmark && !slices.Contains([]string{"rmw", "bank", "read-only"}, kind)
	})
	if !slices.Contains(kinds, kind) {
		return nil, fmt.Errorf("there is no workload %q; %s", kind, tomlfile.Hint(kind, kinds))
	}
	if keys < 1 || keys > MaxKeys || !(skew <= MaxSkew) {
		return nil, fmt.Errorf("a workload has 1 to %d keys, and a skew of at most %v", MaxKeys, MaxSkew)
	}
	if skew < 0 {
		skew = workloads[kind].skew
	}
	return func(chance *rand.Rand) (steps []Step) {
		for _, o := range workloads[kind].next(chance, keyspace{keys, skew}) {
			steps = append(steps, Step{map[string]RequestKind{verbGet: Get, verbPut: Put, verbAdd: Put, verbScan: Scan}[o.verb], o.key, o.amount, o.most})
		}
		return steps
	}, nil
}
