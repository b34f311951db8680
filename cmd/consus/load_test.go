package main

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"testing"
	"time"

	"example.com/consus/cmd/consus/internal/bench"
	"example.com/consus/node/client"
)

// These tests measure real processes, and print figures for a person to judge. They fail only on wrong answers.
var loadFor = flag.Duration("load", 0, "how long each measurement of the TestUnderLoad tests runs; zero skips them")

// loaded is a cluster of three data centers, with the default time-outs.
type loaded struct {
	rig
	names   []string
	servers []*running
}

func newLoaded(t *testing.T, each int) *loaded {
	if *loadFor == 0 {
		t.Skip("give it a time, as in -load 12s")
	}
	l := &loaded{rig: newRig(t, fmt.Sprintf("init --insecure --servers %d", each))}
	for i := range 3 * each {
		name := fmt.Sprintf("%c-%d", 'a'+i/each, i%each+1)
		l.edit(name+".toml", "20ms", "150ms")
		l.names, l.servers = append(l.names, name), append(l.servers, l.serve(name))
	}
	return l
}

// peakMB returns the most memory that any server has had, where the system tells.
func (l *loaded) peakMB() (most int) {
	for _, server := range l.servers {
		most = max(most, procFigure(server.Process, "VmHWM:")/1000)
	}
	return most
}

// timed runs one transaction at a server.
func (l *loaded) timed(server int, do func(context.Context, *client.Txn) error) (time.Duration, error) {
	ctx, cancel := context.WithTimeout(l.Context(), 2*time.Minute)
	defer cancel()
	began := time.Now()
	err := l.connect(server).Update(ctx, func(txn *client.Txn) error { return do(ctx, txn) })
	return time.Since(began).Round(time.Millisecond), err
}

func (l *loaded) timedPut(server int) time.Duration {
	took, err := l.timed(server, func(ctx context.Context, txn *client.Txn) error { return txn.Put(ctx, []byte("bench/0000000001"), nil) })
	must(l.T, err)
	return took
}

func rmw(keys, clients int) bench.Plan {
	return bench.Plan{Workload: "rmw", Keys: keys, Skew: -1, ValueSize: 100, Clients: clients, Duration: *loadFor, Timeout: 10 * time.Second}
}

// goodput counts the commits of each second at some servers, from the end of the load's first second to its own.
func (l *loaded) goodput(plan bench.Plan, servers ...int) (rate float64, result *bench.Result) {
	endpoints := map[string]bench.Endpoint{}
	for _, i := range servers {
		endpoints[l.names[i]] = bench.Consus(l.connect(i), "")
	}
	ctx, cancel := context.WithCancel(l.Context())
	defer cancel()
	var first int64
	var since time.Duration
	result, err := plan.Run(ctx, endpoints, func(committed int64, elapsed time.Duration) {
		if since == 0 {
			first, since = committed, elapsed
		} else if ctx.Err() == nil {
			rate = float64(committed-first) / (elapsed - since).Seconds()
		}
		if elapsed >= plan.Duration {
			cancel()
		}
	})
	must(l.T, err)
	return rate, result
}

func TestUnderLoadOfTooManyClients(t *testing.T) {
	for _, c := range []struct {
		each, keys int
		clients    []int // at each server
	}{{3, 100_000, []int{4, 11, 130, 11}}, {1, 10, []int{1, 2, 20, 170, 1, 2, 20, 170}}} {
		t.Run(fmt.Sprint(c.keys, " keys"), func(t *testing.T) {
			l := newLoaded(t, c.each)
			for _, clients := range c.clients {
				rate, result := l.goodput(rmw(c.keys, clients), []int{0, 1, 2, 3, 4, 5, 6, 7, 8}[:3*c.each]...)
				atOnce := l.timedPut(0)
				time.Sleep(max(2*time.Second-atOnce, 0))
				t.Logf("%d clients: %.0f a second, %d retries, %d gave up; a put then takes %v, and 2 s after the load %v; peak %d MB",
					clients*3*c.each, rate, result.Retries, result.Failed, atOnce, l.timedPut(0), l.peakMB())
			}
		})
	}
}

func TestUnderLoadOfCatchingUp(t *testing.T) {
	l := newLoaded(t, 1)
	plan := rmw(100_000, 8)
	l.servers[2].kill()
	must(t, plan.Load(t.Context(), bench.Consus(l.connect(0), ""), 500, func(int) {}))
	before, _ := l.goodput(plan, 0, 1)
	l.servers[2] = l.serve(l.names[2])
	first := l.timedPut(2)
	during, result := l.goodput(plan, 0, 1, 2)
	began := time.Now()
	l.do("admin verify --grace 5m").want(t, 0)
	t.Logf("%.0f a second without it; its first put takes %v; then %.0f a second, %.0f of them its own; equal %v later",
		before, first, during, result.Endpoints[l.names[2]].PerSecond, time.Since(began))
}

func TestUnderLoadOfLargeRequests(t *testing.T) {
	keys := func(n int) (all [][]byte) {
		for i := range n {
			all = append(all, fmt.Append(nil, i))
		}
		return all
	}
	writing := func(keys [][]byte, value []byte) func(context.Context, *client.Txn) error {
		return func(ctx context.Context, txn *client.Txn) (err error) {
			for i := 0; i < len(keys) && err == nil; i++ {
				if value == nil {
					err = txn.Delete(ctx, keys[i])
				} else {
					err = txn.Put(ctx, keys[i], value)
				}
			}
			return err
		}
	}
	measure := func(l *loaded, what string, want error, do func(context.Context, *client.Txn) error) {
		took, err := l.timed(0, do)
		if !errors.Is(err, want) {
			l.Fatalf("%s: %v", what, err)
		}
		next := l.timedPut(1)
		time.Sleep(2 * time.Second)
		l.Logf("%s: %v, and the next put %v; peak %d MB", what, took, next, l.peakMB())
	}
	t.Run("values", func(t *testing.T) {
		l := newLoaded(t, 1)
		for _, key := range keys(300) {
			_, err := l.timed(0, writing([][]byte{key}, bytes.Repeat(key, client.MaxValueSize)[:client.MaxValueSize]))
			must(t, err)
		}
		time.Sleep(time.Second)
		for i, name := range l.names { // so that the peak is that of what follows
			l.servers[i].kill()
			l.servers[i] = l.serve(name)
		}
		for n, want := range map[int]error{100: client.ErrTooLarge, 9: nil} {
			measure(l, fmt.Sprintf("reading %d values of 1 MiB", n), want, func(ctx context.Context, txn *client.Txn) error {
				_, err := txn.GetMany(ctx, keys(n)...)
				return err
			})
		}
		measure(l, "deleting 300 of them", nil, writing(keys(300), nil))
	})
	for _, n := range []int{20_000, 200_000} {
		t.Run(fmt.Sprint(n, " keys"), func(t *testing.T) { measure(newLoaded(t, 1), "writing them", nil, writing(keys(n), []byte("v"))) })
	}
}
