package main

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"example.com/consus/cmd/consus/internal/bench"
	"example.com/consus/node/client"
	"example.com/consus/node/store"
)

// far is three data centers of one server each, 50 ms apart. They run in this process, which is where a delay can be set.
type far struct {
	rig
	servers []*store.Server
}

func newFar(t *testing.T) *far {
	if *loadFor == 0 {
		t.Skip("give it a time, as in -load 12s")
	}
	f := &far{rig: rig{t, t.TempDir(), freePorts(t)}}
	t.Setenv("CONSUS_CERT", "")
	cluster := store.Cluster{ID: "far", Delay: 50 * time.Millisecond}
	for i, name := range []string{"a", "b", "c"} {
		cluster.Members = append(cluster.Members, store.Member{Name: name, Datacenter: name, Clients: endpoint(f.port + i), Peers: endpoint(f.port + peerOffset + i)})
	}
	for _, m := range cluster.Members {
		must(t, cluster.Format(m.Name, f.path(m.Name)))
		server, err := cluster.Start(m.Name, f.path(m.Name), store.Options{})
		must(t, err)
		f.servers = append(f.servers, server)
	}
	t.Cleanup(func() {
		for _, server := range f.servers {
			must(t, server.Close())
		}
	})
	_, _, err := f.connect(0).FreshSnapshot().Get(t.Context(), []byte("k"))
	must(t, err)
	return f
}

func median[T cmp.Ordered](all []T) T { return slices.Sorted(slices.Values(all))[len(all)/2] }

// visibility returns the median time from a commit's answer until the snapshots and the watches of every live data center have it.
func (f *far) visibility() (snapshots, watches time.Duration) {
	ctx, cancel := context.WithCancel(f.Context())
	defer cancel()
	key, writer := []byte("k"), f.connect(0)
	var readers []*client.Client
	var watched []chan time.Time
	for i := range f.servers {
		c, seen := f.connect(i), make(chan time.Time, 1)
		readers, watched = append(readers, c), append(watched, seen)
		go func() {
			for event, err := range f.connect(i).Watch(ctx, client.Watch{Key: key}) {
				if err == nil && len(event.Changes) > 0 {
					seen <- time.Now()
				}
			}
		}()
	}
	time.Sleep(2 * time.Second)
	var bySnapshot, byWatch []time.Duration
	for began := time.Now(); time.Since(began) < *loadFor; time.Sleep(rand.N(100 * time.Millisecond)) {
		done, err := writer.Do(ctx, client.Do{Then: []client.Op{client.OpPut(key, nil)}})
		must(f.T, err)
		answered, last := time.Now(), time.Duration(0)
		for i := 0; i < len(readers); time.Sleep(time.Millisecond) {
			snapshot := readers[i].Snapshot()
			_, _, err := snapshot.Get(ctx, key)
			if must(f.T, err); snapshot.Version() >= done.Version {
				i++
			}
		}
		bySnapshot = append(bySnapshot, time.Since(answered))
		for _, seen := range watched {
			last = max(last, (<-seen).Sub(answered))
		}
		byWatch = append(byWatch, last)
	}
	return median(bySnapshot).Round(time.Millisecond), median(byWatch).Round(time.Millisecond)
}

func TestUnderLoadOfFarSnapshots(t *testing.T) {
	f := newFar(t)
	plan := bench.Plan{Workload: "ycsb-c", Keys: 10_000, ValueSize: 100, Clients: 1, Duration: *loadFor / 4, Timeout: time.Minute}
	must(t, plan.Load(t.Context(), bench.Consus(f.connect(0), ""), 500, func(int) {}))
	time.Sleep(time.Second)
	for name, at := range map[string]bench.Endpoint{"strict": bench.Consus(f.connect(1), ""), "snapshot": bench.Snapshots(f.connect(1), "")} {
		result, err := plan.Run(t.Context(), map[string]bench.Endpoint{name: at}, func(int64, time.Duration) {})
		must(t, err)
		t.Logf("a %s get: median %.2f ms, 99th percentile %.2f ms", name, result.Times.P50, result.Times.P99)
	}
	for range 2 {
		snapshots, watches := f.visibility()
		t.Logf("with %d data centers up, a commit is in all snapshots after %v, and in all watches after %v", len(f.servers), snapshots, watches)
		must(t, f.servers[len(f.servers)-1].Close())
		f.servers = f.servers[:len(f.servers)-1]
	}
}

func TestUnderLoadOfOneCounter(t *testing.T) {
	f := newFar(t)
	var adds atomic.Int64
	var clients sync.WaitGroup
	began := time.Now()
	for i := range 3 * 64 {
		c := f.connect(i % 3)
		clients.Go(func() {
			for time.Since(began) < *loadFor {
				if _, err := c.Do(t.Context(), client.Do{Then: []client.Op{client.OpAdd([]byte("n"), 1)}}); err != nil {
					t.Error(err)
					return
				}
				adds.Add(1)
			}
		})
	}
	clients.Wait()
	t.Logf("%.0f adds a second", float64(adds.Load())/time.Since(began).Seconds())
	f.do("get n --endpoints %s", endpoint(f.port)).want(t, 0, fmt.Sprintln(adds.Load()))
}

// procFigure returns a number from the status that Linux gives of a process, or zero.
func procFigure(p *os.Process, label string) int {
	text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.Pid))
	_, rest, _ := strings.Cut(string(text), label)
	figure, _ := strconv.Atoi(append(strings.Fields(rest), "")[0])
	return figure
}

// runForPeak returns the most kilobytes that a command held. It watches the process, since the peak that Linux reports at the end is never below the parent's.
func runForPeak(cmd *exec.Cmd) (peak int, err error) {
	if err := cmd.Start(); err != nil {
		return 0, err
	}
	ended := make(chan error)
	go func() { ended <- cmd.Wait() }()
	for {
		select {
		case err := <-ended:
			return peak, err
		case <-time.After(50 * time.Millisecond):
			peak = max(peak, procFigure(cmd.Process, "VmHWM:"))
		}
	}
}

func TestUnderLoadOfAScan(t *testing.T) {
	if *loadFor == 0 {
		t.Skip("give it a time, as in -load 12s")
	}
	l := &loaded{rig: rig{t, t.TempDir(), freePorts(t)}, names: []string{"a-1", "b-1", "c-1"}}
	l.servers = append(l.servers, launch(t, process(t, "dev", "--dir", l.dir, "--port", strconv.Itoa(l.port), "--wan", "50ms")).serving(t))
	t.Setenv("CONSUS_ENDPOINTS", endpoint(l.port))
	plan := rmw(1_000_000, 16)
	plan.Rate, plan.Timeout = 100, time.Minute
	must(t, plan.Load(t.Context(), bench.Consus(l.connect(0), ""), 2000, func(int) {}))
	time.Sleep(5 * time.Second)
	t.Logf("the three servers have %d MB after loading", procFigure(l.servers[0].Process, "VmRSS:")/1000)
	for round := range 3 {
		_, before := l.goodput(plan, 0, 1, 2)
		ctx, stop := context.WithCancel(t.Context())
		var scanner sync.WaitGroup
		var times []time.Duration
		var own, server int
		scanner.Go(func() {
			for ctx.Err() == nil {
				began := time.Now()
				peak, err := runForPeak(process(t, "scan", "--snapshot"))
				if err != nil {
					t.Error(err)
					return
				}
				times, own = append(times, time.Since(began)), max(own, peak)
				server = max(server, procFigure(l.servers[0].Process, "VmRSS:"))
			}
		})
		_, during := l.goodput(plan, 0, 1, 2)
		stop()
		scanner.Wait()
		t.Logf("round %d: a scan takes %v; the client has %d MB, and the servers %d; the writers' 99th percentile goes from %.1f to %.1f ms",
			round, median(times).Round(time.Millisecond), own/1000, server/1000, before.Times.P99, during.Times.P99)
	}
}

// Each watcher has a hundred keys to itself, so every write goes to one of them.
func TestUnderLoadOfWatchers(t *testing.T) {
	const watchers = 1000
	l := newLoaded(t, 1)
	plan := rmw(100*watchers, 32)
	must(t, plan.Load(t.Context(), bench.Consus(l.connect(0), ""), 500, func(int) {}))
	var ratios []float64
	for range 3 {
		before, _ := l.goodput(plan, 0, 1, 2)
		ctx, stop := context.WithCancel(t.Context())
		var started, ended sync.WaitGroup
		var changes atomic.Int64
		c := l.connect(0)
		for i := range watchers {
			started.Add(1)
			ended.Go(func() {
				start := sync.OnceFunc(started.Done)
				for event, err := range c.Watch(ctx, client.Watch{Prefix: fmt.Appendf(nil, "bench/%08d", i)}) {
					if start(); err != nil && ctx.Err() == nil {
						t.Error(err)
					}
					changes.Add(int64(len(event.Changes)))
				}
			})
		}
		started.Wait()
		during, result := l.goodput(plan, 0, 1, 2)
		time.Sleep(time.Second)
		stop()
		ended.Wait()
		ratios = append(ratios, during/before)
		t.Logf("%.0f commits a second, and %.0f with the watchers, who saw %d changes of %d commits", before, during, changes.Load(), result.Committed)
		time.Sleep(3 * time.Second) // for their last calls to end
	}
	t.Logf("the middle ratio is %.2f", median(ratios))
}

func TestUnderLoadOfOverwritesAndNone(t *testing.T) {
	l := newLoaded(t, 1)
	for i, name := range l.names {
		l.servers[i].kill()
		l.edit(name+".toml", "keep_outcomes = '1m0s'", "keep_outcomes = '1s'\nkeep_history = '2s'")
		l.servers[i] = l.serve(name)
	}
	plan := rmw(10_000, 16)
	plan.ValueSize = 1000
	for range 6 {
		_, result := l.goodput(plan, 0, 1, 2)
		var size int64
		must(t, filepath.Walk(l.path("a-1"), func(_ string, info os.FileInfo, err error) error {
			if err == nil { // files come and go
				size += info.Size()
			}
			return nil
		}))
		t.Logf("after %d MB more of overwrites, a folder has %d MB", 2*result.Committed*plan.ValueSize>>20, size>>20)
	}
	time.Sleep(30 * time.Second) // for compactions
	ticks := func() int {        // of 10 ms, in user and kernel mode
		text, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", l.servers[0].Process.Pid))
		must(t, err)
		fields := strings.Fields(string(text))
		user, _ := strconv.Atoi(fields[13])
		kernel, _ := strconv.Atoi(fields[14])
		return user + kernel
	}
	before := ticks()
	time.Sleep(*loadFor)
	t.Logf("an idle server takes %.1f%% of a core", float64(ticks()-before)/loadFor.Seconds())
}
