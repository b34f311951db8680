package main

import (
	"context"
	"flag"
	"math/rand/v2"
	"net"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"example.com/consus/cmd/consus/internal/bench"
	"example.com/consus/node/client"
)

var tortureFor = flag.Duration("torture", 0, "how long TestTorture runs; zero skips it")

// wire is the way from one server to another's peer port, which can be cut.
type wire struct{ cut atomic.Bool }

func (w *wire) carry(t *testing.T, to string) (address string) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { must(t, listener.Close()) })
	pipe := func(from, to net.Conn) {
		buffer := make([]byte, 32<<10)
		for n, err := from.Read(buffer); err == nil && !w.cut.Load(); n, err = from.Read(buffer) {
			if _, err := to.Write(buffer[:n]); err != nil {
				break
			}
		}
		_, _ = from.Close(), to.Close()
	}
	go func() {
		for in, err := listener.Accept(); err == nil; in, err = listener.Accept() {
			if out, err := net.Dial("tcp", to); err == nil {
				go pipe(in, out)
				go pipe(out, in)
			} else {
				_ = in.Close()
			}
		}
	}()
	return listener.Addr().String()
}

// surge overloads the servers for five seconds in every twenty, whatever else is wrong with them.
// A tenth of its clients are in the checked history.
func (s rig) surge(ctx context.Context, load *appender, servers int) {
	const each = 100
	endpoints, clients := map[string]bench.Endpoint{}, make([]*client.Client, servers)
	for i := range servers {
		clients[i] = s.connect(i)
		endpoints[strconv.Itoa(i)] = bench.Consus(clients[i], "")
	}
	surges, committed := 0, 0
	for tick := time.Tick(20 * time.Second); ; surges++ {
		select {
		case <-tick:
		case <-ctx.Done():
			s.Logf("%d surges committed %d more", surges, committed)
			return
		}
		var checked sync.WaitGroup
		during, cancel := context.WithTimeout(ctx, 5*time.Second)
		for i := range servers * each / 10 {
			checked.Go(func() { load.run(during, clients[i%servers]) })
		}
		plan := rmw(100_000, each)
		plan.Duration = time.Hour
		if result, err := plan.Run(during, endpoints, func(int64, time.Duration) {}); err == nil {
			committed += result.Committed
		} else {
			s.Error(err)
		}
		cancel()
		checked.Wait()
	}
}

func TestTorture(t *testing.T) {
	if *tortureFor == 0 {
		t.Skip("give it a time, as in -torture 1m")
	}
	const size = 9
	s := newRig(t, "init")
	name := func(i int) string { return string(rune('a'+i/3)) + "-" + strconv.Itoa(i%3+1) }
	var wires [size][size]wire
	var servers [size]*running
	for from := range size {
		for to := range size {
			if peer := endpoint(s.port + peerOffset + to); to != from {
				s.edit(name(from)+".toml", peer, wires[from][to].carry(t, peer))
			}
		}
		servers[from] = s.serve(name(from))
	}

	load := appender{largeEvery: 25}
	var clients sync.WaitGroup
	ctx, stop := context.WithTimeout(t.Context(), *tortureFor)
	defer clients.Wait()
	defer stop()
	start, mirrors := s.version("scan --fresh --timeout 1m"), make([]mirror, 3)
	for i := range mirrors {
		watcher, reader := s.connect(3*i, (3*i+4)%size), s.connect((3*i+5)%size, 3*i+1)
		clients.Go(func() { mirrors[i].follow(ctx, t, watcher, reader, start) })
	}
	for i := range size {
		c := s.connect(i, (i+1)%size, (i+3)%size)
		clients.Go(func() { load.run(ctx, c) })
	}
	clients.Go(func() { s.surge(ctx, &load, size) })
	pause := func() { time.Sleep(rand.N(2500 * time.Millisecond)) }
	faults := map[string]int{}
	for round := 0; ctx.Err() == nil; round++ {
		first := 3 * rand.IntN(3)
		victims := [][]int{{rand.IntN(size)}, {first, first + 1, first + 2}, rand.Perm(size)[:4]}[rand.IntN(3)]
		kind := []string{"kill", "stop", "partition", "kill", "partition", "kill all"}[round%6]
		if faults[kind]++; kind == "kill all" {
			victims = rand.Perm(size)
		}
		for _, on := range []bool{true, false} {
			for _, i := range victims {
				switch {
				case servers[i].over() && on:
					t.Fatalf("%s has stopped by itself: %s", name(i), servers[i].said())
				case kind == "partition":
					for other := range size {
						wires[i][other].cut.Store(on && !slices.Contains(victims, other))
						wires[other][i].cut.Store(on && !slices.Contains(victims, other))
					}
				case kind == "stop":
					must(t, servers[i].Process.Signal(map[bool]syscall.Signal{true: syscall.SIGSTOP, false: syscall.SIGCONT}[on]))
				case on:
					servers[i].kill()
				default:
					servers[i] = s.serve(name(i))
				}
			}
			pause()
		}
	}
	clients.Wait()
	t.Logf("faults: %v", faults)
	for _, m := range mirrors {
		if t.Logf("a watch saw %d transactions, and agreed with %d snapshots", m.events, m.snapshots); m.events == 0 {
			t.Error("a watch saw nothing")
		}
	}
	if !slices.ContainsFunc(mirrors, func(m mirror) bool { return m.snapshots > 0 }) {
		t.Error("no snapshot was read")
	}
	load.check(t, s.connect(0))
	s.do("admin verify --grace 1m").want(t, 0)
}
