package workload

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestSkewFollowsZipfsLaw(t *testing.T) {
	const draws = 400_000
	for _, skew := range []float64{0.5, 0.99, 1, 1.5} {
		keys, chance := keyspace{50, skew}, rand.New(rand.NewPCG(1, 2))
		counts, total := make([]float64, keys.n), 0.0
		for range draws {
			counts[keys.pick(chance)]++
		}
		for key := range counts {
			total += math.Pow(float64(key+1), -skew)
		}
		for key, got := range counts {
			if want := draws * math.Pow(float64(key+1), -skew) / total; math.Abs(got-want) > 5*math.Sqrt(want) {
				t.Errorf("skew %v: key %d came %v times, not about %.0f", skew, key, got, want)
			}
		}
	}
}

func TestYCSBScattersItsHotKeys(t *testing.T) {
	const draws = 200_000
	keys, chance := keyspace{100_000, ycsbSkew}, rand.New(rand.NewPCG(1, 2))
	counts := make([]int, keys.n)
	for range draws {
		counts[keys.scatter(chance)]++
	}
	hottest := slices.Index(counts, slices.Max(counts))
	if share := float64(counts[hottest]) / draws; share < 0.036 || share > 0.040 {
		t.Errorf("the hottest key has %.3f of the draws", share)
	}
	if neighbours := counts[hottest-1] + counts[hottest+1]; neighbours > draws/1000 {
		t.Errorf("its neighbours have %d draws", neighbours)
	}
}
