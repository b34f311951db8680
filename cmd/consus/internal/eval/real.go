package main

import (
	"archive/zip"
	"bytes"
	"cmp"
	"fmt"
	"os"
	"os/exec"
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
	fetched      float64 // the kilobytes that it read from the device, for each commit
	processor    float64 // the milliseconds that all servers and clients used, for each commit
}

var standard = bench.Plan{Workload: "rmw", Keys: 100_000, Skew: -1, ValueSize: 100, Clients: 32, Duration: 10 * time.Second, Timeout: time.Minute, Seed: 1}

type starter func(*rig) (*store, error)

func (e *evaluation) ours() starter {
	binary := e.build("consus")
	return func(r *rig) (*store, error) { return r.startConsus(binary) }
}

// try loads a new cluster, warms it up on other draws, and measures it under each plan in turn.
func (e *evaluation) try(start starter, how setting, plans ...bench.Plan) []trial {
	trials := make([]trial, len(plans))
	for i := range trials {
		trials[i].Result = &bench.Result{Endpoints: map[string]*bench.Share{"": {}}}
	}
	use := func(r *rig, s *store) error {
		time.Sleep(2 * time.Second)
		warmUp := plans[0]
		warmUp.Duration, warmUp.Seed, warmUp.Rate = 2*time.Second, 0, 0
		if err := warmUp.Load(e.ctx, s.endpoints[r.clientAddress(0)], s.loadBatch, func(int) {}); err != nil {
			return err
		}
		_, err := r.measure(s, warmUp)
		r.settle()
		for i := 0; i < len(plans) && err == nil; i++ {
			var t trial
			if t, err = r.measure(s, plans[i]); err == nil {
				trials[i] = t
				fmt.Fprintf(os.Stderr, "%s, %+v: %.0f a second, median %.1f ms, %.2f ms of processor\n", plans[i].Workload, how, t.PerSecond, t.Times.P50, t.processor)
			}
		}
		return err
	}
	if e.err == nil {
		e.ok(withRig(e.ctx, how, start, use))
	}
	return trials
}

// settle gives a store up to ten seconds to finish what its loading has left it to do.
func (r *rig) settle() {
	const pause, idle = 500 * time.Millisecond, 200 * time.Millisecond
	for range 20 {
		before := r.processorTime()
		if time.Sleep(pause); r.processorTime()-before < idle {
			return
		}
	}
}

func (r *rig) measure(s *store, plan bench.Plan) (t trial, err error) {
	read, used := r.most("io", "read_bytes:"), r.processorTime()
	if t.Result, err = plan.Run(r.ctx, s.endpoints, func(int64, time.Duration) {}); err != nil {
		return t, err
	}
	if t.Failed > 0 || r.ctx.Err() != nil {
		return t, fmt.Errorf("the run was cut short, or %d transactions failed: %s", t.Failed, t.LastError)
	}
	t.fetched = (r.most("io", "read_bytes:") - read) / 1000 / float64(t.Committed)
	t.processor = (r.processorTime() - used).Seconds() * 1000 / float64(t.Committed)
	t.disk = float64(r.stored()) / 1e6 / float64(len(r.processes))
	if t.memory = r.most("status", "VmHWM:") / 1000; s.leader != nil {
		t.leader, err = s.leader()
	}
	return t, err
}

func (t trial) slowest() (median float64) {
	for _, share := range t.Endpoints {
		median = max(median, share.Times.P50)
	}
	return median
}

// rounds is how often two rivals take turns. A table shows the round with the middle ratio.
const rounds = 5

// duel is one row of such a table.
type duel struct {
	name, format string
	pairs        [][2]float64
}

func (d *duel) add(ours, theirs float64) { d.pairs = append(d.pairs, [2]float64{ours, theirs}) }

func duels(ours, theirs string, all ...*duel) string {
	text := heading("", ours, theirs, "ratio", "in all rounds")
	ratio := func(pair [2]float64) float64 { return pair[0] / pair[1] }
	for _, d := range all {
		slices.SortFunc(d.pairs, func(a, b [2]float64) int { return cmp.Compare(ratio(a), ratio(b)) })
		middle, spread := d.pairs[rounds/2], fmt.Sprintf("%.2f to %.2f", ratio(d.pairs[0]), ratio(d.pairs[rounds-1]))
		text += row(d.name, fmt.Sprintf(d.format, middle[0]), fmt.Sprintf(d.format, middle[1]), fmt.Sprintf("%.2f", ratio(middle)), spread)
	}
	return text
}

func (e *evaluation) againstEtcd() string {
	ours, theirs := e.ours(), (*rig).startEtcd
	light, gets := standard, standard
	light.Clients, light.Keys, light.Duration = 1, 10_000, 3*time.Second
	gets.Workload, gets.Skew, gets.Duration = "ycsb-c", 0, 5*time.Second
	writes, writeCost := &duel{name: "`rmw` a second", format: "%.0f"}, &duel{name: "Processor time for each", format: "%.2f ms"}
	reads, readCost := &duel{name: "Single `get`s a second", format: "%.0f"}, &duel{name: "Processor time for each", format: "%.2f ms"}
	secure := &duel{name: "`rmw` a second, with TLS", format: "%.0f"}
	latency := &duel{name: "Median `rmw` at 50 ms each way: Consus where it is slowest, etcd at its leader", format: "%.1f ms"}
	nine, nineCost := &duel{name: "`rmw` a second", format: "%.0f"}, &duel{name: "Processor time for each", format: "%.2f ms"}
	for range rounds {
		b, a := e.try(theirs, setting{}, standard, gets), e.try(ours, setting{}, standard, gets)
		writes.add(a[0].PerSecond, b[0].PerSecond)
		writeCost.add(a[0].processor, b[0].processor)
		reads.add(a[1].PerSecond, b[1].PerSecond)
		readCost.add(a[1].processor, b[1].processor)
		larger := e.try(ours, setting{servers: 3}, standard)[0]
		nine.add(larger.PerSecond, a[0].PerSecond)
		nineCost.add(larger.processor, a[0].processor)
		secure.add(e.try(ours, setting{tls: true}, standard)[0].PerSecond, e.try(theirs, setting{tls: true}, standard)[0].PerSecond)
		far := setting{delay: 50 * time.Millisecond}
		b, a = e.try(theirs, far, light), e.try(ours, far, light)
		latency.add(a[0].slowest(), b[0].Endpoints[b[0].leader].Times.P50)
	}
	return duels("Consus", "etcd", writes, writeCost, reads, readCost, secure, latency) + "\n" + duels("nine servers", "three", nine, nineCost)
}

// offered times each transaction from when it was due, so past a store's capacity the figures only show how long the run was.
func (e *evaluation) offered() string {
	rates := []float64{250, 500, 1000, 1500, 2000, 3000, 4000, 5000, 6000}
	var plans []bench.Plan
	for i, rate := range rates {
		plan := standard
		plan.Rate, plan.Clients, plan.Duration, plan.Seed = rate/sites, 64, 3*time.Second, uint64(i+1)
		plans = append(plans, plan)
	}
	var rows []series
	for i, start := range []starter{e.ours(), (*rig).startEtcd} {
		name := []string{"Consus", "etcd"}[i]
		median, tail := series{name: name + ", median"}, series{name: name + ", 99th percentile"}
		for _, t := range e.try(start, setting{}, plans...) {
			median.values, tail.values = append(median.values, t.Times.P50), append(tail.values, t.Times.P99)
		}
		rows = append(rows, median, tail)
	}
	return table("ms, at so many a second", formatted("%.0f", rates), "%.1f", rows) + e.logLines("evaluation-offered", "transactions offered a second", "ms", rates, rows)
}

// lastRelease is the commit that the simulator's speed is measured against.
const lastRelease = "e2cddeb"

// buildAt returns the path of a binary of an earlier commit.
func (e *evaluation) buildAt(commit string) string {
	export := exec.CommandContext(e.ctx, "git", "archive", "--format=zip", "-0", commit)
	export.Dir, export.Stderr = root, os.Stderr
	source := filepath.Join(e.dir, commit)
	if archive, err := export.Output(); e.ok(err) {
		if files, err := zip.NewReader(bytes.NewReader(archive), int64(len(archive))); e.ok(err) {
			e.ok(os.CopyFS(source, files))
		}
	}
	return e.buildIn(source, "consus-"+commit, "-buildvcs=false")
}

// withoutHistory is the last commit that kept none.
const withoutHistory = "1027084"

// history also measures with one so short that old versions go as fast as they come, as they do in any long run.
func (e *evaluation) history() string {
	ours, binary := e.ours(), e.buildAt(withoutHistory)
	without := func(r *rig) (*store, error) { return r.startConsus(binary) }
	growing, steady := &duel{name: "`rmw` a second, while the history grows", format: "%.0f"}, &duel{name: "The same, while it is reclaimed too", format: "%.0f"}
	rival := &duel{name: "`rmw` a second, while the history is reclaimed", format: "%.0f"}
	for range rounds {
		before := e.try(without, setting{}, standard)[0].PerSecond
		short := e.try(ours, setting{history: 2 * time.Second}, standard)[0].PerSecond
		growing.add(e.try(ours, setting{}, standard)[0].PerSecond, before)
		steady.add(short, before)
		rival.add(short, e.try((*rig).startEtcd, setting{}, standard)[0].PerSecond)
	}
	return duels("with a history", "without", growing, steady) + "\n" + duels("Consus", "etcd", rival)
}

func (e *evaluation) againstRelease() string {
	perSecond := func(binary string) float64 {
		began := time.Now()
		return float64(e.simulateWith(binary, "[workload]\nclients = 16\n").Committed) / time.Since(began).Seconds()
	}
	now, then := e.build("consus"), e.buildAt(lastRelease)
	speed := &duel{name: "The simulator's commits for each real second", format: "%.0f"}
	for range rounds {
		speed.add(perSecond(now), perSecond(then))
	}
	return duels("today", "the first release", speed)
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
			t := e.try(start, setting{}, plan)[0]
			before = cmp.Or(before, t.PerSecond)
			text += row(place.name, strconv.Itoa(plan.Keys), fmt.Sprintf("%.0f", t.PerSecond), fmt.Sprintf("%.2f", t.PerSecond/before),
				fmt.Sprintf("%.0f MB", t.disk), fmt.Sprintf("%.0f MB", t.memory), fmt.Sprintf("%.1f kB", t.fetched))
		}
	}
	return text
}
