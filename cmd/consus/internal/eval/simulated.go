package main

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"example.com/consus/checker"
	"example.com/consus/scenarios"
	"example.com/consus/sim"
)

// entrant is a system, tuned.
type entrant struct {
	name, system string
	tuning       map[string]int
}

var (
	consus     = entrant{"Consus", "consus", map[string]int{"batching": 1, "partitions": 60}}
	spread     = entrant{"Spanner, leaders spread", "spanner", nil}
	together   = entrant{"Spanner, leaders together", "spanner", map[string]int{"leaders": 1}}
	replicated = entrant{"Replicated Commit", "replicated-commit", nil}
	entrants   = []entrant{consus, spread, together, replicated}
)

func seconds(n float64) sim.Duration { return sim.Duration(n * float64(time.Second)) }

func (e *evaluation) builtIn(name string) sim.Scenario {
	_, s, err := scenarios.Load(name)
	e.ok(err)
	return s
}

// simulate counts only a run that passes.
func (e *evaluation) simulate(who entrant, s sim.Scenario, observe func(sim.Event)) *sim.Result {
	systems := scenarios.Systems()
	s.Tuning = who.tuning
	result, err := sim.Run(e.ctx, systems[slices.IndexFunc(systems, func(s sim.System) bool { return s.Name == who.system })], s, 1, sim.Options{Observe: observe})
	if err == nil && result.Verdict != checker.Pass {
		err = fmt.Errorf("%s: %s", who.name, result.Sentence())
	}
	if !e.ok(err) {
		return &sim.Result{Plan: s}
	}
	return result
}

func medians(r *sim.Result) (values []float64) {
	for _, name := range r.Plan.Cluster.Datacenters {
		values = append(values, r.Datacenters[name].Txn.P50)
	}
	return values
}

func mean(values []float64) (sum float64) {
	for _, value := range values {
		sum += value / float64(len(values))
	}
	return sum
}

func perSecond(r *sim.Result, n int) float64 {
	return float64(n) / time.Duration(r.Plan.Duration).Seconds()
}

func (e *evaluation) regions() (text string) {
	for _, name := range []string{"geo3", "geo5"} {
		s := e.builtIn(name)
		regions := s.Cluster.Datacenters
		best, limit := series{}, series{name: "The limit"}
		for i, region := range regions {
			values := medians(e.simulate(entrant{"Spanner", "spanner", map[string]int{"leaders": i + 1}}, s, nil))
			if i == 0 || mean(values) < mean(best.values) {
				best = series{"Spanner, leaders in " + region, values}
			}
			limit.values = append(limit.values, slices.Sorted(slices.Values(s.Network.RTT[i]))[len(regions)/2])
		}
		measure := func(who entrant) series { return series{who.name, medians(e.simulate(who, s, nil))} }
		rows := []series{measure(consus), measure(spread), best, measure(replicated), limit}
		text += table("median, ms", regions, "%.0f", rows) + e.bars("evaluation-"+name, "region", "median transaction, ms", regions, rows)
	}
	return text
}

func (e *evaluation) workloads() string {
	kinds := []string{"rmw", "bank", "retwis", "ycsb-a", "ycsb-b", "ycsb-c", "ycsb-f"}
	var rows []series
	for _, who := range entrants {
		r := series{name: who.name}
		for _, kind := range kinds {
			s := sim.Defaults()
			s.Workload.Kind, s.Workload.Think = kind, seconds(0.01)
			r.values = append(r.values, mean(medians(e.simulate(who, s, nil))))
		}
		rows = append(rows, r)
	}
	var ratios []string
	for _, r := range rows[1:] {
		ratios = append(ratios, fmt.Sprintf("%.2f", rows[0].values[0]/r.values[0]))
	}
	return table("median, ms", kinds, "%.0f", rows) + "\nOn `rmw`, Consus takes " + strings.Join(ratios, ", ") + " of the rivals' times, in that order.\n"
}

func (e *evaluation) timeline() string {
	const step = 500 * time.Millisecond
	s := e.builtIn("geo3")
	s.Duration, s.Workload.Clients = seconds(16), 6
	s.Faults = []sim.Fault{{Kind: "crash", Target: "ireland-1", At: seconds(2), For: seconds(3)}, {Kind: "crash", Target: "virginia", At: seconds(8), For: seconds(4)}}
	var times []float64
	for at := step / 2; at < time.Duration(s.Duration); at += step {
		times = append(times, at.Seconds())
	}
	var rows []series
	for _, name := range s.Cluster.Datacenters {
		rows = append(rows, series{name, make([]float64, len(times))})
	}
	e.simulate(consus, s, func(ev sim.Event) {
		for _, r := range rows {
			if ev.Kind == sim.TxnEnded && ev.Note == "committed" && strings.HasPrefix(ev.Where, r.name+"-c") && ev.At < time.Duration(s.Duration) {
				r.values[ev.At/step] += 1 / step.Seconds()
			}
		}
	})
	return e.lines("evaluation-timeline", "seconds", "commits a second", times, rows)
}

func (e *evaluation) skew() string {
	skews := []float64{0, 0.5, 0.7, 0.9, 0.99, 1.2}
	var goodput, aborts []series
	for _, who := range entrants {
		good, bad := series{name: who.name}, series{name: who.name}
		for _, skew := range skews {
			s := sim.Defaults()
			s.Workload.Clients, s.Workload.Keys, s.Workload.Skew = 8, 10_000, skew
			r := e.simulate(who, s, nil)
			good.values, bad.values = append(good.values, perSecond(r, r.Committed)), append(bad.values, 100*float64(r.Aborted)/float64(r.Aborted+r.Committed))
		}
		goodput, aborts = append(goodput, good), append(aborts, bad)
	}
	columns := formatted("%v", skews)
	return table("commits a second", columns, "%.0f", goodput) + e.lines("evaluation-skew", "skew", "commits a second", skews, goodput) + table("attempts that abort", columns, "%.0f%%", aborts)
}

func (e *evaluation) hotKey() string {
	text := heading("links", "commits a second", "smallest data center's share")
	for _, links := range []struct {
		name string
		rtt  [][]float64
	}{
		{"100 ms round trips", [][]float64{{0, 100, 100}, {100, 0, 100}, {100, 100, 0}}},
		{"Those of `geo3`", e.builtIn("geo3").Network.RTT},
		{"20, 100 and 100 ms", [][]float64{{0, 20, 100}, {20, 0, 100}, {100, 100, 0}}},
	} {
		s := sim.Defaults()
		s.Duration, s.Workload.Clients, s.Workload.Keys, s.Network.WAN, s.Network.RTT = seconds(60), 1, 1, 0, links.rtt
		r := e.simulate(consus, s, nil)
		least := r.Committed
		for _, dc := range r.Datacenters {
			least = min(least, dc.Committed)
		}
		text += row(links.name, fmt.Sprintf("%.1f", perSecond(r, r.Committed)), fmt.Sprintf("%.0f%%", 100*float64(least)/float64(r.Committed)))
	}
	return text
}

func (e *evaluation) costs() string {
	var rows []series
	count := func(who entrant, servers, clients int) {
		s, counts := sim.Defaults(), make([]float64, 5)
		s.Cluster.Servers, s.Workload.Clients = servers, clients
		r := e.simulate(who, s, func(ev sim.Event) {
			switch {
			case ev.At > time.Duration(s.Duration):
			case ev.Kind == sim.Synced:
				counts[4]++
			case ev.Kind == sim.Delivered:
				column := 0
				if ev.From[0] == ev.Where[0] {
					column = 1
				}
				if betweenServers := !strings.Contains(ev.From+ev.Where, "-c"); who.system == consus.system && betweenServers && ev.Txn == "" {
					column += 2
				}
				counts[column]++
			}
		})
		for i := range counts {
			counts[i] /= float64(r.Committed)
		}
		rows = append(rows, series{fmt.Sprintf("%s, 3 × %d, %d", who.name, servers, clients), counts})
	}
	fullPath := entrant{"Consus on the full path", "consus", map[string]int{"batching": 1, "partitions": 60, "upgrade_beats": 1_000_000}}
	for _, servers := range []int{1, 3} {
		for _, who := range []entrant{consus, together, replicated} {
			count(who, servers, 8)
		}
	}
	count(consus, 3, 1)
	count(fullPath, 3, 1)
	return table("for each commit", []string{"wide-area messages", "local", "wide-area background", "local background", "syncs"}, "%.1f", rows)
}

// scaling gives each size the best of several loads.
func (e *evaluation) scaling() string {
	sizes, best := []float64{1, 3, 6, 10, 15}, series{name: "commits a second"}
	for _, size := range sizes {
		var rate float64
		for _, clients := range []int{80, 160, 320} {
			s := sim.Defaults()
			s.Cluster.Servers, s.Cluster.Step, s.Disk.Throughput = int(size), seconds(20e-6), 20
			s.Duration, s.Network.WAN, s.Workload.Clients, s.Workload.Keys = seconds(0.5), seconds(0.005), clients, 1_000_000
			result := e.simulate(consus, s, nil)
			rate = max(rate, perSecond(result, result.Committed))
		}
		best.values = append(best.values, rate)
	}
	ratios := fmt.Sprintf("\nThree servers reach %.2f of the rate of one, and fifteen reach %.2f times that of three.\n", best.values[1]/best.values[0], best.values[4]/best.values[1])
	return table("servers and groups in each data center", formatted("%.0f", sizes), "%.0f", []series{best}) + ratios
}
