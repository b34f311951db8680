package main

import (
	"context"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"example.com/consus/checker"
	"example.com/consus/node/client"
)

// appender runs list-append transactions, and keeps their history.
type appender struct {
	stamps, values, committed atomic.Int64
	mu                        sync.Mutex
	history                   checker.History
}

const appendKeys = 200

// try reads some keys, and appends to the first few of them.
func (a *appender) try(c *client.Client, keys []int, appends int) checker.Status {
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	record := checker.Txn{Call: a.stamps.Add(1)}
	txn, err := c.Begin(ctx)
	if err != nil {
		return checker.Aborted
	}
	for i, key := range keys {
		list, _, _ := txn.Get(ctx, []byte(strconv.Itoa(key))) // an error fails the commit
		read := checker.Op{Kind: checker.ReadList, Key: checker.Key(key)}
		for element := range strings.FieldsSeq(string(list)) {
			n, _ := strconv.Atoi(element)
			read.List = append(read.List, checker.Value(n))
		}
		if record.Ops = append(record.Ops, read); i < appends {
			value := a.values.Add(1)
			record.Ops = append(record.Ops, checker.Op{Kind: checker.Append, Key: read.Key, Value: checker.Value(value)})
			_ = txn.Put(ctx, []byte(strconv.Itoa(key)), strconv.AppendInt(append(list, ' '), value, 10))
		}
	}
	if err := txn.Commit(ctx); errors.Is(err, client.ErrUnknownOutcome) {
		record.Status = checker.Unknown
	} else if err != nil {
		record.Status = checker.Aborted
	} else {
		a.committed.Add(1)
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	record.Return, record.Process = a.stamps.Add(1), len(a.history.Txns)
	a.history.Txns = append(a.history.Txns, record)
	return record.Status
}

func TestClusterGrowsAndReplacesItsFoundersUnderLoad(t *testing.T) {
	dir, port := t.TempDir(), freePorts(t)
	cli(t, "init", "--dir", dir, "--datacenters", "a,b", "--servers", "3", "--partitions", "16", "--port", strconv.Itoa(port), "--insecure").want(t, 0)
	kill := map[string]func(){}
	serve := func(name string) {
		path := filepath.Join(dir, name+".toml")
		text, err := os.ReadFile(path)
		must(t, err)
		brisk := strings.NewReplacer("wan = '150ms'", "wan = '10ms'", "keep_outcomes = '1m0s'", "keep_outcomes = '1s'")
		must(t, os.WriteFile(path, []byte(brisk.Replace(string(text))), 0o600))
		kill[name] = daemon(t, "serve", "--config", path)
	}
	for _, name := range []string{"a-1", "a-2", "a-3", "b-1", "b-2", "b-3"} {
		serve(name)
	}
	t.Setenv("CONSUS_ENDPOINTS", endpoint(port+3))
	var inA []string
	for _, number := range []int{0, 1, 2, 6, 7, 8, 9, 10} {
		inA = append(inA, endpoint(port+number))
	}
	connect := func(endpoints ...string) *client.Client {
		c, err := client.New(endpoints...)
		must(t, err)
		t.Cleanup(c.Close)
		return c
	}
	var load appender
	var clients sync.WaitGroup
	ctx, stop := context.WithCancel(t.Context())
	defer clients.Wait()
	defer stop()
	for _, c := range []*client.Client{connect(inA...), connect(inA[2:]...), connect(endpoint(port + 4))} {
		clients.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
				load.try(c, rand.Perm(appendKeys)[:3], rand.IntN(3))
			}
		})
	}
	admin := func(changes ...string) {
		before := load.committed.Load()
		for _, change := range changes {
			words := strings.Fields(change)
			cli(t, append([]string{"admin", words[0], "--dir", dir, "--port", strconv.Itoa(port)}, words[1:]...)...).want(t, 0)
			serve(words[len(words)-1])
		}
		cli(t, "admin", "wait", "--for", "3m").want(t, 0, "settled")
		if load.committed.Load() == before {
			t.Fatalf("nothing committed during %v", changes)
		}
	}
	admin("add-server --datacenter a a-4", "add-server --datacenter a a-5")
	cli(t, "status").want(t, 0, "a-1", "a-5")
	kill["a-1"]() // it never comes back, and the other two leave in good order
	admin("replace-server a-1 a-6", "replace-server a-2 a-7", "replace-server a-3 a-8")
	if status := cli(t, "status").want(t, 0, "a-8").stdout; strings.Count(status, "active") != 8 || strings.Contains(status, "a-2") {
		t.Errorf("%s", status)
	}
	cli(t, "get", "0", "--endpoints", endpoint(port+1), "--timeout", "200ms").want(t, exitNoAnswer, "has been removed")
	kill["a-2"]()
	kill["a-3"]()
	kill["a-6"]()
	serve("a-6")
	stop()
	clients.Wait()

	reader := connect(endpoint(port + 8))
	for tries := 0; load.try(reader, rand.Perm(appendKeys), 0) != checker.Committed; tries++ {
		if time.Sleep(100 * time.Millisecond); tries > 300 {
			t.Fatal("the read-back never committed")
		}
	}
	result := checker.Check(&load.history, checker.DefaultBudget)
	t.Logf("%d of %d transactions committed", load.committed.Load(), len(load.history.Txns))
	if result.Verdict != checker.Pass {
		t.Errorf("%s: %+v", result.Verdict, result.Anomaly)
	}
}

func TestTablesTenantsAndScans(t *testing.T) {
	dir, port := t.TempDir(), freePorts(t)
	daemon(t, "dev", "--dir", dir, "--datacenters", "a", "--servers", "3", "--port", strconv.Itoa(port))
	t.Setenv("CONSUS_ENDPOINTS", endpoint(port))
	do := func(line string) output { return cli(t, strings.Fields(line)...) }

	do("admin create-tenant shop --servers a-3").want(t, 0)
	do("admin create-table orders --tenant shop --ordered --split m --replication 1").want(t, 0)
	do("admin create-table orders").want(t, exitNegative, `already a table "orders"`)
	do("admin create-table ../x").want(t, exitNegative, "needs a name")
	do("admin drop-tenant shop").want(t, exitNegative, "has tables")
	do("admin add-server a-4 --datacenter z --dir "+dir).want(t, exitNegative, `no data center "z"`)
	do("admin tables").want(t, 0, "orders   shop     1            ordered")
	do("admin tenants --json").want(t, 0, `{"tenants":["default","shop"]}`)
	if status := decode[struct{ Epoch int }](t, do("status --json").want(t, 0, `"name":"a-3"`).stdout); status.Epoch < 3 {
		t.Errorf("%+v", status)
	}
	do("put k v --table order").want(t, exitUsage, `there is no table "order"`)
	do("put k v --tenant shp").want(t, exitUsage, `there is no tenant "shp"`)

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
	do("scan --table orders").want(t, exitUsage, "no table")
}
