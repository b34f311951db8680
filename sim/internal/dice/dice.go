// Package dice turns a seed into choices. Each part of a run draws on a stream with a
// name of its own, so that a change to one part reshuffles no other.
package dice

import (
	"hash/fnv"
	"math"
	"math/rand/v2"
	"time"

	"example.com/consus/sim/tomlfile"
)

// Stream returns the named source of chance under a seed.
func Stream(seed uint64, name string) *rand.Rand {
	return rand.New(rand.NewPCG(seed*0x9e3779b97f4a7c15, Hash(name)))
}

// Hash is the same for a text in every build.
func Hash(text string) uint64 {
	h := fnv.New64a()
	_, _ = h.Write([]byte(text)) // it cannot fail
	return h.Sum64()
}

// Dice returns a number from 0 to n-1. Low numbers give simple scenarios.
type Dice func(n int) int

// Share returns a number from 0 up to 1.
func (d Dice) Share() float64 { return float64(d(1<<20)) / (1 << 20) }

// Shuffled returns the numbers below n in some order.
func (d Dice) Shuffled(n int) []int {
	order := make([]int, n)
	for i := range order {
		j := d(i + 1)
		order[i], order[j] = order[j], i
	}
	return order
}

// Pick returns one of the choices.
func Pick[T any](d Dice, choices ...T) T { return choices[d(len(choices))] }

// OneIn is true once in n times.
func (d Dice) OneIn(n int) bool { return d(n) == 0 }

// Scaled returns unit times a factor between low and high.
func (d Dice) Scaled(unit tomlfile.Duration, low, high float64) tomlfile.Duration {
	factor := low * Doublings(high/low, d)
	return max(tomlfile.Duration(time.Duration(float64(unit)*factor).Round(time.Microsecond)), tomlfile.Duration(time.Microsecond))
}

// Doublings returns a number from 1 to limit, as likely in any doubling as in any
// other. It uses only products, which come out the same on every processor.
func Doublings(limit float64, d Dice) float64 {
	factor := 1.0
	for range d(int(math.Ceil(math.Log2(limit)))) {
		factor *= 2
	}
	return min(limit, factor*(1+d.Share()))
}
