package main

import (
	"cmp"
	"context"
	"fmt"
	"io/fs"
	"maps"
	"os"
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
	fetched      float64 // the kilobytes that it read from the device, for each commit
}

var standard = bench.Plan{Workload: "rmw", Keys: 100_000, Skew: -1, ValueSize: 100, Clients: 32, Duration: 10 * time.Second, Timeout: time.Minute, Seed: 1}

// try loads a new cluster, and measures it once, and again after each of the interludes.
func try(ctx context.Context, start func(*rig) (*store, error), delay time.Duration, plan bench.Plan, interludes ...func(*rig)) (trials []trial, err error) {
	err = withRig(ctx, delay, start, func(r *rig, s *store) error {
		time.Sleep(2 * time.Second)
		if err := plan.Load(ctx, s.endpoints[r.clientAddress(0)], s.loadBatch, func(int) {}); err != nil {
			return err
		}
		for i := range 1 + len(interludes) {
			if i > 0 {
				interludes[i-1](r)
			}
			t, err := r.measure(s, plan)
			if err != nil {
				return err
			}
			trials, plan.Seed = append(trials, t), plan.Seed+2
		}
		return nil
	})
	return trials, err
}

// measure runs a plan once to warm up, on other keys, and once in earnest.
func (r *rig) measure(s *store, plan bench.Plan) (t trial, err error) {
	warmUp := plan
	warmUp.Duration, warmUp.Seed = 3*time.Second, plan.Seed+1
	for _, p := range []bench.Plan{warmUp, plan} {
		before := r.most("io", "read_bytes:")
		if t.Result, err = p.Run(r.ctx, s.endpoints, func(int64, time.Duration) {}); err != nil {
			return t, err
		}
		t.fetched = (r.most("io", "read_bytes:") - before) / 1000 / float64(t.Committed)
	}
	if t.Failed > 0 || r.ctx.Err() != nil {
		return t, fmt.Errorf("the run was cut short, or %d transactions failed: %s", t.Failed, t.LastError)
	}
	fmt.Fprintf(os.Stderr, "%d keys, %d clients, delay %v: %.0f a second, median %.1f ms\n", plan.Keys, plan.Clients, r.delay, t.PerSecond, t.Times.P50)
	r.eachFile(func(_ string, info fs.FileInfo) { t.disk += float64(info.Size()) / 1e6 / sites })
	if t.memory = r.most("status", "VmHWM:") / 1000; s.leader != nil {
		t.leader, err = s.leader()
	}
	return t, err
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
		if trials, err := try(e.ctx, start, delay, plan); e.ok(err) {
			return trials[0]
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
	binary, small := e.build("consus"), standard
	start := func(r *rig) (*store, error) {
		r.env = []string{"GOMEMLIMIT=300MiB"}
		return r.startConsus(binary)
	}
	small.ValueSize = 600
	large := small
	large.Keys *= 10
	first := e.try(start, 0, small)
	trials, err := try(e.ctx, start, 0, large, (*rig).fillFileCache)
	if !e.ok(err) {
		return ""
	}
	line := func(name string, t trial) string {
		return row(name, fmt.Sprintf("%.0f", t.PerSecond), fmt.Sprintf("%.2f", t.PerSecond/first.PerSecond),
			fmt.Sprintf("%.0f MB", t.disk), fmt.Sprintf("%.0f MB", t.memory), fmt.Sprintf("%.1f kB", t.fetched))
	}
	return heading("keys", "commits a second", "ratio", "a server's disk", "its peak memory", "its device reads for each commit") +
		line(strconv.Itoa(small.Keys), first) + line(strconv.Itoa(large.Keys), trials[0]) + line("The same, with its files in the system's cache", trials[1])
}
