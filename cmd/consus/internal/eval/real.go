package main

import (
	"cmp"
	"context"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"example.com/consus/cmd/consus/internal/bench"
)

// trial is what one store did under one plan.
type trial struct {
	*bench.Result
	leader       string
	memory, disk float64 // of one server, in megabytes
}

var standard = bench.Plan{Workload: "rmw", Keys: 100_000, Skew: -1, ValueSize: 100, Clients: 32, Duration: 10 * time.Second, Timeout: time.Minute, Seed: 1}

// try loads a new cluster, lets it come to rest, and runs a plan once to warm up and once in earnest.
func try(ctx context.Context, start func(*rig) (*store, error), delay time.Duration, plan bench.Plan) (t trial, err error) {
	err = withRig(ctx, delay, start, func(r *rig, s *store) (err error) {
		time.Sleep(2 * time.Second)
		if err := plan.Load(ctx, s.endpoints[r.clientAddress(0)], s.loadBatch, func(int) {}); err != nil {
			return err
		}
		warmUp := plan
		warmUp.Duration, warmUp.Seed = 3*time.Second, plan.Seed+1
		for _, p := range []bench.Plan{warmUp, plan} {
			if t.Result, err = p.Run(ctx, s.endpoints, func(int64, time.Duration) {}); err != nil {
				return err
			}
		}
		if t.Failed > 0 || ctx.Err() != nil {
			return fmt.Errorf("the run was cut short, or %d transactions failed: %s", t.Failed, t.LastError)
		}
		if t.memory, t.disk = r.peakMemory(), megabytesIn(r.dir)/sites; s.leader != nil {
			t.leader, err = s.leader()
		}
		return err
	})
	if err == nil {
		fmt.Fprintf(os.Stderr, "%d keys, %d clients, delay %v: %.0f a second, median %.1f ms\n", plan.Keys, plan.Clients, delay, t.PerSecond, t.Times.P50)
	}
	return t, err
}

func megabytesIn(dir string) (total float64) {
	_ = filepath.Walk(dir, func(_ string, info fs.FileInfo, err error) error { // files come and go
		if err == nil {
			total += float64(info.Size()) / 1e6
		}
		return nil
	})
	return total
}

func (t trial) slowest() (median float64) {
	for _, name := range slices.Sorted(maps.Keys(t.Endpoints)) {
		median = max(median, t.Endpoints[name].Times.P50)
	}
	return median
}

// rounds is how often the two stores take turns. The table shows the middle round.
const rounds = 3

func (e *evaluation) try(start func(*rig) (*store, error), delay time.Duration, plan bench.Plan) trial {
	if e.err == nil {
		if t, err := try(e.ctx, start, delay, plan); e.ok(err) {
			return t
		}
	}
	return trial{Result: &bench.Result{Endpoints: map[string]*bench.Share{"": {}}}}
}

func (e *evaluation) againstEtcd() string {
	binary := e.build("consus")
	ours := func(r *rig) (*store, error) { return r.startConsus(binary) }
	light := standard
	light.Clients, light.Keys, light.Duration = 1, 10_000, 5*time.Second
	var latency, throughput, simulator [][2]float64
	for range rounds {
		theirs := e.try((*rig).startEtcd, 50*time.Millisecond, light)
		latency = append(latency, [2]float64{e.try(ours, 50*time.Millisecond, light).slowest(), theirs.Endpoints[theirs.leader].Times.P50})
		theirs = e.try((*rig).startEtcd, 0, standard)
		throughput = append(throughput, [2]float64{e.try(ours, 0, standard).PerSecond, theirs.PerSecond})
		began := time.Now()
		committed := e.simulateWith(binary, "[workload]\nclients = 16\n").Committed
		simulator = append(simulator, [2]float64{float64(committed) / time.Since(began).Seconds(), theirs.PerSecond})
	}
	compare := func(name, format string, pairs [][2]float64) string {
		ratio := func(pair [2]float64) float64 { return pair[0] / pair[1] }
		slices.SortFunc(pairs, func(a, b [2]float64) int { return cmp.Compare(ratio(a), ratio(b)) })
		middle := pairs[rounds/2]
		return row(name, fmt.Sprintf(format, middle[0]), fmt.Sprintf(format, middle[1]), fmt.Sprintf("%.2f", ratio(middle)), fmt.Sprintf("%.2f to %.2f", ratio(pairs[0]), ratio(pairs[rounds-1])))
	}
	return heading("", "Consus", "etcd", "ratio", "in all rounds") +
		compare("Median at 50 ms each way: Consus where it is slowest, etcd at its leader", "%.1f ms", latency) +
		compare("Commits a second on plain loopback, 32 clients at each server", "%.0f", throughput) +
		compare("Commits a real second of the simulator on one core, checking included", "%.0f", simulator)
}

func (e *evaluation) size() string {
	binary, plan := e.build("consus"), standard
	text, first := heading("keys", "commits a second", "ratio", "a server's disk", "its peak memory"), 0.0
	for _, keys := range []int{plan.Keys, 10 * plan.Keys} {
		plan.Keys, plan.ValueSize = keys, 600
		t := e.try(func(r *rig) (*store, error) {
			r.env = []string{"GOMEMLIMIT=300MiB"}
			return r.startConsus(binary)
		}, 0, plan)
		first = cmp.Or(first, t.PerSecond)
		text += row(strconv.Itoa(keys), fmt.Sprintf("%.0f", t.PerSecond), fmt.Sprintf("%.2f", t.PerSecond/first), fmt.Sprintf("%.0f MB", t.disk), fmt.Sprintf("%.0f MB", t.memory))
	}
	return text
}
