package scenarios

import (
	"testing"

	"example.com/consus/sim"
)

func BenchmarkTransactions(b *testing.B) {
	s, committed := sim.Defaults(), 0
	s.Workload.Clients, s.Tuning = 16, map[string]int{knobBatching: 1}
	for seed := uint64(1); b.Loop(); seed++ {
		result, err := sim.Run(b.Context(), consusSystem(), s, seed, sim.Options{})
		if err != nil || result.Failure != nil {
			b.Fatal(err, result.Failure)
		}
		committed += result.Committed
		b.ReportMetric(float64(result.Events)/float64(result.Committed), "events/txn")
	}
	b.ReportMetric(float64(committed)/b.Elapsed().Seconds(), "txn/s")
}
