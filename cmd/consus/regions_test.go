package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"example.com/consus/cmd/consus/internal/bench"
	"example.com/consus/internal/cli"
	"example.com/consus/node/client"
)

func TestClusterGrowsToFiveDataCentersAndLosesItsFirstThreeUnderLoad(t *testing.T) {
	s, servers := newRig(t, "init --datacenters a --servers 2 --partitions 8"), map[string]*running{}
	serve := func(datacenter string) {
		for _, name := range []string{datacenter + "-1", datacenter + "-2"} {
			s.edit(name+".toml", "keep_outcomes = '1m0s'", "keep_outcomes = '1s'")
			servers[name] = s.serve(name)
		}
	}
	serve("a")
	start := s.version("scan --fresh --timeout 1m")
	var endpoints []string
	for number := range 10 {
		endpoints = append(endpoints, endpoint(s.port+number))
	}
	t.Setenv("CONSUS_ENDPOINTS", strings.Join(endpoints, ","))

	var load appender
	var follower mirror
	var clients sync.WaitGroup
	ctx, stop := context.WithCancel(t.Context())
	defer clients.Wait()
	defer stop()
	for _, c := range []*client.Client{s.connect(0, 6), s.connect(2, 1, 8), s.connect(4, 1, 7), s.connect(9, 3, 0)} {
		clients.Go(func() { load.run(ctx, c) })
	}
	watcher, reader := s.connect(1, 3, 7), s.connect(9, 5, 0)
	clients.Go(func() { follower.follow(ctx, t, watcher, reader, start) })
	settle := func(what string) {
		before := load.committed.Load()
		s.do("admin wait --for 2m").want(t, 0, "settled")
		eventually(t, "a commit after "+what, func() bool { return load.committed.Load() > before })
	}

	for _, name := range []string{"b", "c", "d", "e"} {
		s.do("admin add-datacenter %s --servers 2 --dir %s --port %d", name, s.dir, s.port).want(t, 0, s.path(name+"-2.toml"))
		s.do("status").want(t, 0, name+" begins to copy when all its servers run; 0 of 2 do")
		serve(name)
		settle("adding " + name)
	}
	servers["b-1"].kill()
	servers["b-2"].kill()
	t.Setenv("CONSUS_ENDPOINTS", endpoint(s.port+8))
	for _, name := range []string{"a", "b", "c"} {
		s.do("admin remove-datacenter %s", name).want(t, 0)
		settle("removing " + name)
	}
	for _, name := range []string{"a-1", "a-2", "c-1", "c-2"} {
		servers[name].ending(t).want(t, cli.BadUsage, "has been removed")
	}
	for _, name := range []string{"d-1", "d-2", "e-1", "e-2"} { // so that none remembers where b was
		servers[name].kill()
		servers[name] = s.serve(name)
	}
	launch(t, s.command("b-1")).ending(t).want(t, cli.BadUsage, "has been removed")
	if status := s.do("status").want(t, 0, "settled").stdout; strings.Count(status, "voting") != 2 {
		t.Errorf("%s", status)
	}

	stop()
	clients.Wait()
	if follower.events == 0 || follower.snapshots == 0 {
		t.Errorf("the watch saw %d transactions, and agreed with %d snapshots", follower.events, follower.snapshots)
	}
	load.check(t, s.connect(8))
	s.do("admin verify --grace 1m").want(t, 0)
}

func TestJoinThatNeverFinishesIsCalledOff(t *testing.T) {
	s := newDev(t)
	add := fmt.Sprintf("admin add-datacenter --dir %s --port %d ", s.path("new"), s.port)
	s.do("%s", add+"x/y").want(t, cli.BadUsage, "needs a name")
	s.do("%s", add+"d --servers 2 --hosts localhost").want(t, cli.BadUsage, "one for each of the 2 servers")
	s.do("%s", add+"d --hosts db.example").want(t, cli.BadUsage, "beyond loopback")
	s.do("%s", add+"d --servers 1 --json").want(t, 0, `"configs":[`)
	s.do("%s", add+"e --servers 1").want(t, cli.Negative, "d is still joining")
	if exists(s.path("new/e-1")) {
		t.Error("a change that was declined has left a folder")
	}
	s.do("admin wait --for 1ms").want(t, cli.NoAnswer, "d-1 has yet to be started")
	s.do("admin remove-datacenter d").want(t, 0)
	s.do("admin wait --for 1m").want(t, 0, "settled")

	// The other data centers of this process go on.
	s.do("admin remove-datacenter c").want(t, 0)
	s.do("put k v").want(t, 0)
}

func TestServerThatMovesIsFollowed(t *testing.T) {
	s := newRig(t, "init --datacenters a --servers 2 --partitions 2")
	s.serve("a-1")
	founder := s.serve("a-2")
	s.do("admin add-server a-3 --datacenter a --dir %s --port %d", s.dir, s.port).want(t, 0)
	joiner := s.serve("a-3")
	eventually(t, "a third server at work", func() bool { return strings.Count(s.do("status").stdout, "active") == 3 })

	for i, server := range []*running{founder, joiner} {
		name, from, to := fmt.Sprint("a-", i+2), s.port+i+1, s.port+i+8
		server.kill()
		s.edit(name+".toml", endpoint(from), endpoint(to), endpoint(from+peerOffset), endpoint(to+peerOffset))
		s.serve(name)
		s.do("put k %s --endpoints %s --timeout 1m", name, endpoint(to)).want(t, 0)
		eventually(t, "a new address", func() bool { return strings.Contains(s.do("status").stdout, endpoint(to)+"  "+endpoint(to+peerOffset)) })
	}
	s.do("admin add-server a-4 --datacenter a --dir %s --clients %s", s.dir, endpoint(s.port+8)).want(t, cli.Negative, "a-2 already listens")
}

func TestRevokedCertificateIsRefusedOnOpenConnectionsAndAfterARestart(t *testing.T) {
	s := newRig(t, "init --servers 1")
	first := s.serve("a-1")
	s.serve("b-1")
	s.serve("c-1")
	start := s.version("scan --fresh --timeout 1m")
	s.do("admin issue-cert app --dir %s", s.dir).want(t, 0)
	app, err := client.New(client.Config{Endpoints: []string{endpoint(s.port + 1)}, Cert: s.path("app.crt")})
	must(t, err)
	defer app.Close()
	ctx, cancel := contextFor(t, time.Minute)
	defer cancel()
	put := func() error {
		return app.Update(ctx, func(txn *client.Txn) error { return txn.Put(ctx, []byte("k"), []byte("app")) })
	}
	must(t, put())
	watchEnd := make(chan error, 1)
	go func() {
		for event, err := range app.Watch(ctx, client.Watch{After: start}) {
			if err != nil || len(event.Changes) > 0 && string(event.Changes[0].Value) == "secret" {
				watchEnd <- err
				return
			}
		}
	}()

	s.do("admin revoke-cert %s", s.path("ca.crt")).want(t, cli.BadUsage, "one server or client")
	s.do("admin revoke-cert %s", s.path("app.key")).want(t, cli.BadUsage, "holds no certificate")
	s.do("admin revoke-cert %s --endpoints %s", s.path("app.crt"), endpoint(s.port+1)).want(t, 0)
	s.do("put k secret").want(t, 0)
	for _, err := range []error{put(), <-watchEnd} {
		if err == nil || !strings.Contains(err.Error(), `"app" has been revoked`) {
			t.Errorf("got %v", err)
		}
	}
	s.do("status").want(t, 0, "revoked certificates: app")
	first.kill()
	s.serve("a-1")
	s.do("get k --cert %s", s.path("app.crt")).want(t, cli.BadUsage, "revoked")
	s.do("admin renew-cert %s --dir %s", s.path("app.crt"), s.dir).want(t, 0)
	s.do("get k --cert %s --timeout 1m", s.path("app.crt")).want(t, 0, "secret")

	s.do("admin renew-cert %s --dir %s", s.path("app.crt"), s.dir).want(t, 0, "app.crt.replaced")
	s.do("admin revoke-cert %s", s.path("app.crt.replaced")).want(t, 0)
	s.do("get k --cert %s --timeout 1m", s.path("app.crt")).want(t, 0, "secret")

	down := func() bool { return strings.Contains(s.do("status").stdout, "c-1     down") }
	s.do("admin revoke-cert %s", s.path("c-1.crt")).want(t, 0)
	eventually(t, "a server that is shut out", down)
	s.do("admin renew-cert %s --dir %s", s.path("c-1.toml"), s.dir).want(t, 0)
	eventually(t, "its return", func() bool { return !down() })
}

// The three data centers are 50 ms apart. The new one's link has no delay, so it copies as hard as it can.
func TestUnderLoadOfARegionThatCopies(t *testing.T) {
	f := newFar(t)
	t.Setenv("CONSUS_ENDPOINTS", endpoint(f.port))
	plan := rmw(1_000_000, 8)
	must(t, plan.Load(t.Context(), bench.Consus(f.connect(0), ""), 2000, func(int) {}))
	c := f.connect(0)
	commits := func(going func() bool) (times []time.Duration) {
		for i := 0; going(); i++ {
			txn, err := c.Begin(t.Context())
			must(t, err)
			must(t, txn.Put(t.Context(), fmt.Append(nil, "timed/", i), []byte("v")))
			began := time.Now()
			if err := txn.Commit(t.Context()); !errors.Is(err, client.ErrConflict) { // as one does when the voters change
				must(t, err)
				times = append(times, time.Since(began))
			}
		}
		return times
	}
	time.Sleep(10 * time.Second)
	ctx, stop := context.WithCancel(t.Context())
	var others sync.WaitGroup
	defer others.Wait()
	defer stop()
	plan.Duration = time.Hour
	others.Go(func() {
		_, err := plan.Run(ctx, map[string]bench.Endpoint{"b": bench.Consus(f.connect(1), ""), "c": bench.Consus(f.connect(2), "")}, func(int64, time.Duration) {})
		must(t, err)
	})
	began := time.Now()
	before := commits(func() bool { return time.Since(began) < *loadFor })

	f.do("admin add-datacenter d --servers 1 --dir %s --port %d", f.dir, f.port).want(t, 0)
	newcomer := f.serve("d-1")
	began = time.Now()
	during := commits(func() bool {
		status, err := c.Status(t.Context())
		must(t, err)
		return status.Datacenters[3].State != "voting"
	})
	t.Logf("the median commit takes %v before, and %v as %d keys are copied in %v; the new server's peak is %d MB",
		median(before), median(during), plan.Keys, time.Since(began), procFigure(newcomer.Process, "VmHWM:")/1000)
	stop()
	others.Wait()
	f.do("admin verify --grace 1m").want(t, 0)
}
