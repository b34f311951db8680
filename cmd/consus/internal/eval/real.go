package main

import (
	"cmp"
	"fmt"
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

// try loads a new cluster, and measures it.
func (e *evaluation) try(start func(*rig) (*store, error), delay time.Duration, plan bench.Plan) (t trial) {
	use := func(r *rig, s *store) (err error) {
		time.Sleep(2 * time.Second)
		if err := plan.Load(e.ctx, s.endpoints[r.clientAddress(0)], s.loadBatch, func(int) {}); err != nil {
			return err
		}
		t, err = r.measure(s, plan)
		return err
	}
	if e.err != nil || !e.ok(withRig(e.ctx, delay, start, use)) {
		return trial{Result: &bench.Result{Endpoints: map[string]*bench.Share{"": {}}}}
	}
	return t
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
	t.disk = float64(r.stored()) / 1e6 / sites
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
	binary := e.build("consus")
	text := heading("files", "keys", "commits a second", "ratio", "a server's files", "its peak memory", "its device reads for each commit")
	for _, place := range []struct{ name, dir string }{{"On the disk", os.TempDir()}, {"In `/dev/shm`", "/dev/shm"}} {
		start := func(r *rig) (*store, error) {
			r.env = []string{"GOMEMLIMIT=300MiB"}
			if err := r.moveTo(place.dir); err != nil {
				return nil, err
			}
			return r.startConsus(binary)
		}
		var before float64
		for _, times := range []int{1, 10} {
			plan := standard
			plan.Keys, plan.ValueSize, plan.Duration = times*plan.Keys, 600, 30*time.Second // long enough for compactions
			t := e.try(start, 0, plan)
			before = cmp.Or(before, t.PerSecond)
			text += row(place.name, strconv.Itoa(plan.Keys), fmt.Sprintf("%.0f", t.PerSecond), fmt.Sprintf("%.2f", t.PerSecond/before),
				fmt.Sprintf("%.0f MB", t.disk), fmt.Sprintf("%.0f MB", t.memory), fmt.Sprintf("%.1f kB", t.fetched))
		}
	}
	return text
}
