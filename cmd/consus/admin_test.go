package main

import (
	"context"
	"strconv"
	"strings"
	"sync"
	"testing"

	"example.com/consus/internal/cli"
	"example.com/consus/node/client"
)

func TestClusterGrowsAndReplacesItsFoundersUnderLoad(t *testing.T) {
	s, servers := newRig(t, "init --datacenters a,b --servers 3 --partitions 16 --insecure"), map[string]*running{}
	serve := func(name string) {
		s.edit(name+".toml", "keep_outcomes = '1m0s'", "keep_outcomes = '1s'")
		servers[name] = s.serve(name)
	}
	for _, name := range []string{"a-1", "a-2", "a-3", "b-1", "b-2", "b-3"} {
		serve(name)
	}
	t.Setenv("CONSUS_ENDPOINTS", endpoint(s.port+3))
	var load appender
	var clients sync.WaitGroup
	ctx, stop := context.WithCancel(t.Context())
	defer clients.Wait()
	defer stop()
	for _, c := range []*client.Client{s.connect(0, 1, 6, 8), s.connect(2, 7, 9, 10), s.connect(4)} {
		clients.Go(func() { load.run(ctx, c) })
	}
	admin := func(changes ...string) {
		before := load.committed.Load()
		for _, change := range changes {
			s.do("admin %s --dir %s --port %d", change, s.dir, s.port).want(t, 0)
			serve(change[len(change)-3:])
		}
		s.do("admin wait --for 3m").want(t, 0, "settled")
		if load.committed.Load() == before {
			t.Fatalf("nothing committed during %v", changes)
		}
	}
	admin("add-server --datacenter a a-4", "add-server --datacenter a a-5")
	s.do("status").want(t, 0, "5 of 5")
	servers["a-1"].kill() // it never comes back, and the other two leave in good order
	admin("replace-server a-1 a-6", "replace-server a-2 a-7", "replace-server a-3 a-8")
	if status := s.do("status").want(t, 0, "a-8").stdout; strings.Count(status, "active") != 8 || strings.Contains(status, "a-2") {
		t.Errorf("%s", status)
	}
	for _, name := range []string{"a-2", "a-3"} {
		servers[name].ending(t).want(t, cli.BadUsage, "has been removed")
	}
	servers["a-6"].kill()
	serve("a-6")
	stop()
	clients.Wait()
	load.check(t, s.connect(8))
}

func TestTablesTenantsAndScans(t *testing.T) {
	dir, port := t.TempDir(), freePorts(t)
	daemon(t, "dev", "--dir", dir, "--datacenters", "a", "--servers", "3", "--port", strconv.Itoa(port))
	t.Setenv("CONSUS_ENDPOINTS", endpoint(port))
	do := func(line string) output { return invoke(t, strings.Fields(line)...) }

	do("admin create-tenant shop --servers a-3").want(t, 0)
	do("admin create-table orders --tenant shop --ordered --split m --replication 1").want(t, 0)
	do("admin create-table orders").want(t, cli.Negative, `already a table "orders"`)
	do("admin create-table ../x").want(t, cli.Negative, "needs a name")
	do("admin drop-tenant shop").want(t, cli.Negative, "has tables")
	do("admin add-server a-4 --datacenter z --dir "+dir).want(t, cli.Negative, `no data center "z"`)
	do("admin tables").want(t, 0, "orders   shop     1            ordered")
	do("admin tenants --json").want(t, 0, `{"tenants":["default","shop"]}`)
	if status := decode[struct{ Epoch int }](t, do("status --json").want(t, 0, `"name":"a-3"`).stdout); status.Epoch < 3 {
		t.Errorf("%+v", status)
	}
	do("put k v --table order").want(t, cli.BadUsage, `there is no table "order"`)
	do("put k v --tenant shp").want(t, cli.BadUsage, `there is no tenant "shp"`)

	do("put k v --tenant shop").want(t, cli.BadUsage, "table default has not been granted to tenant shop")
	do("admin grant default shop").want(t, 0)

	script := "put n 0\ntable orders\nput n 1\nput a \"x\\ty\"\nput \"n\\xff\" \"\"\nput z 3\nscan n\ncommit\n"
	consusWith(t, script, "txn", "--tenant", "shop").want(t, 0, "n\t1\n\"n\\xff\"\t\"\"\n2 found\ncommitted")
	for line, want := range map[string]string{
		"scan":                        "n\t0\n",
		"scan --table orders --end n": "a\t\"x\\ty\"\n",
		"scan --table orders --reverse --limit 1": "z\t3\n",
		"scan --table orders --prefix n --json":   `{"pairs":[{"key":"n","value":"1"},{"key_base64":"bv8=","value":""}]}` + "\n",
		"scan --start zz --json":                  `{"pairs":[]}` + "\n",
	} {
		if got := do(line).want(t, 0).stdout; got != want {
			t.Errorf("%s: got %q, want %q", line, got, want)
		}
	}
	do("admin drop-table orders").want(t, 0)
	do("scan --table orders").want(t, cli.BadUsage, "no table")
}
