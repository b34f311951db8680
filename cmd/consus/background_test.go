package main

import (
	"context"
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"example.com/consus/cmd/consus/internal/bench"
	"example.com/consus/node/client"
)

// cpu returns the processor time that the servers have used, where the system tells.
func (l *loaded) cpu() (total time.Duration) {
	const userTime, systemTime, tick = 11, 12, 10 * time.Millisecond
	for _, server := range l.servers {
		stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", server.Process.Pid))
		if _, rest, ok := strings.Cut(string(stat), ") "); ok {
			user, _ := strconv.Atoi(strings.Fields(rest)[userTime])
			system, _ := strconv.Atoi(strings.Fields(rest)[systemTime])
			total += time.Duration(user+system) * tick
		}
	}
	return total
}

// beside measures the goodput of the first two servers before some work, during it, and after it.
func (l *loaded) beside(what string, work func()) {
	plan := rmw(100_000, 8)
	before, _ := l.goodput(plan, 0, 1)
	plan.Duration = time.Hour
	ctx, stop := context.WithCancel(l.Context())
	defer stop()
	var load errgroup.Group
	var during *bench.Result
	load.Go(func() (err error) {
		endpoints := map[string]bench.Endpoint{"a": bench.Consus(l.connect(0), ""), "b": bench.Consus(l.connect(1), "")}
		during, err = plan.Run(ctx, endpoints, func(int64, time.Duration) {})
		return err
	})
	began := time.Now()
	work()
	took := time.Since(began).Round(time.Second / 10)
	stop()
	must(l.T, load.Wait())
	after, _ := l.goodput(rmw(100_000, 8), 0, 1)
	l.Logf("%s takes %v; %.0f a second before it, %.0f during it, and %.0f after it; the slowest took %.0f ms, and %d gave up",
		what, took, before, during.PerSecond, after, during.Times.Max, during.Failed)
}

func TestUnderLoadOfABackupAndAMigration(t *testing.T) {
	l := newLoaded(t, 1)
	must(t, rmw(100_000, 1).Load(t.Context(), bench.Consus(l.connect(0), ""), 500, func(int) {}))
	l.beside("a backup", func() { l.do("admin backup %s", l.path("backup")).want(t, 0, "100000 keys") })
	l.beside("replacing a server", func() {
		l.do("admin replace-server c-1 c-2 --dir %s --port %d", l.dir, l.port).want(t, 0)
		l.serve("c-2")
		c := l.connect(0)
		for moving := true; moving; time.Sleep(time.Second / 4) {
			status, err := c.Status(t.Context())
			must(t, err)
			moving = len(status.Migrations) > 0 || status.Servers[len(status.Servers)-1].Partitions == 0
		}
	})
	l.do("admin verify --grace 5m").want(t, 0)
}

// This takes over ten minutes, since tombstones are kept for five after each sweep.
func TestUnderLoadOfAMillionTombstones(t *testing.T) {
	const keys, batch = 1_000_000, 500
	l := newLoaded(t, 1)
	c := l.connect(0)
	measure := func(what string, do func()) {
		began, cpu := time.Now(), l.cpu()
		do()
		t.Logf("%s: %v, and %v of the servers' processor time; peak %d MB", what, time.Since(began).Round(time.Second), l.cpu()-cpu, l.peakMB())
	}
	each := func(write func(txn *client.Txn, key []byte) error) {
		var all errgroup.Group
		all.SetLimit(8)
		for first := 0; first < keys; first += batch {
			all.Go(func() error {
				return c.Update(t.Context(), func(txn *client.Txn) (err error) {
					for key := first; key < first+batch && err == nil; key++ {
						err = write(txn, fmt.Appendf(nil, "%010d", key))
					}
					return err
				})
			})
		}
		must(t, all.Wait())
	}
	backlog := func() (tombstones uint64) {
		status, err := c.Status(t.Context())
		must(t, err)
		for _, server := range status.Servers {
			tombstones += server.Tombstones
		}
		return tombstones
	}
	measure("loading", func() { each(func(txn *client.Txn, key []byte) error { return txn.Put(t.Context(), key, key) }) })
	measure("deleting", func() { each(func(txn *client.Txn, key []byte) error { return txn.Delete(t.Context(), key) }) })
	measure("reclaiming", func() {
		for began, last := time.Now(), uint64(1); last > 0; time.Sleep(5 * time.Second) {
			if now := backlog(); now != last {
				last = now
				t.Logf("after %v the three servers have %d tombstones", time.Since(began).Round(time.Second), now)
			}
		}
	})
	measure("standing idle", func() { time.Sleep(time.Minute) })
	if left := l.do("scan").want(t, 0).stdout; left != "" {
		t.Errorf("keys have come back: %.100q", left)
	}
}
