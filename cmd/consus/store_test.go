package main

import (
	"context"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"example.com/consus/internal/cli"
	"example.com/consus/node/client"
)

func TestKillingDevLosesNothingAcknowledged(t *testing.T) {
	port := freePorts(t)
	dev := []string{"dev", "--dir", t.TempDir(), "--port", strconv.Itoa(port)}
	var acknowledged sync.Map
	for round := range 3 {
		kill := daemon(t, dev...)
		ctx, stop := context.WithTimeout(t.Context(), time.Minute)
		var writers sync.WaitGroup
		var count atomic.Int64
		for writer := range 6 {
			c, err := client.New(client.Config{Endpoints: []string{endpoint(port + writer%3)}})
			must(t, err)
			writers.Go(func() {
				for i := 0; ctx.Err() == nil; i++ {
					key := strconv.Itoa(round*1e6 + writer*1e5 + i)
					if c.Update(ctx, func(txn *client.Txn) error { return txn.Put(ctx, []byte(key), []byte("v"+key)) }) != nil {
						continue
					}
					if acknowledged.Store(key, true); count.Add(1) == 60 {
						kill() // in the thick of the others' commits
						stop()
					}
				}
			})
		}
		writers.Wait()
		if stop(); count.Load() < 60 {
			t.Fatalf("only %d writes in round %d", count.Load(), round)
		}
	}
	daemon(t, dev...)
	for key := range acknowledged.Range {
		invoke(t, "get", key.(string), "--endpoints", endpoint(port+1), "--timeout", "1m").want(t, 0, "v"+key.(string))
	}
	invoke(t, append(dev, "--servers", "2")...).want(t, cli.BadUsage, "holds a cluster with --datacenters a,b,c --servers 1")
	invoke(t, dev...).want(t, cli.BadUsage, "in use by another process")
}

func TestClientCommands(t *testing.T) {
	port := freePorts(t)
	daemon(t, "dev", "--dir", t.TempDir(), "--port", strconv.Itoa(port), "--wan", "2ms")
	t.Setenv("CONSUS_ENDPOINTS", endpoint(port))

	const odd = `<b>"it's" \ $(x) #é`
	id := decode[answer](t, invoke(t, "put", "k", odd, "--json").want(t, 0).stdout).ID
	invoke(t, "get", "k", "--endpoints", endpoint(port+2)).want(t, 0, odd+"\n")
	invoke(t, "outcome", id, "--endpoints", endpoint(port+1)).want(t, 0, "committed")
	invoke(t, "outcome", id+"0").want(t, cli.BadUsage, "not a transaction id")
	invoke(t, "del", "k").want(t, 0)
	invoke(t, "get", "k", "--json").want(t, cli.Negative, `{"found":false}`)
	invoke(t, "put", "k", strings.Repeat("x", 1<<20+1)).want(t, cli.BadUsage, "limit is 1048576")

	script := []string{
		`put a C:\new#1`, `{"ok":true}`,
		`put "b c" "\xff"`, `{"ok":true}`,
		`get a`, `{"found":true,"value":"C:\\new#1"}`,
		`commit`, `{"outcome":"committed","id":`,
		`del a`, `{"ok":true}`,
		`put too many words`, `{"error":"write it as put KEY VALUE`,
		`get a`, `{"error":`,
		`commit`, `{"outcome":"aborted","id":`,
		`get "b c"`, `{"found":true,"value_base64":"/w=="}`,
		`get a`, `{"found":true`,
		`get none`, `{"found":false}`,
		`abort`, `{"outcome":"aborted","id":`,
	}
	var input string
	for i := 0; i < len(script); i += 2 {
		input += script[i] + "\r\n"
	}
	lines := strings.Split(consusWith(t, input, "txn", "--json").want(t, cli.BadUsage).stdout, "\n")
	for i := 0; i < len(script); i += 2 {
		if !strings.HasPrefix(lines[i/2], script[i+1]) {
			t.Errorf("%s: got %s, want %s", script[i], lines[i/2], script[i+1])
		}
	}
	consusWith(t, "put z 1\n", "txn").want(t, cli.Negative, "wrote nothing")
	invoke(t, "get", "z").want(t, cli.Negative)
}

func TestSeparateProcessesOutliveOneDataCenter(t *testing.T) {
	dir, port := t.TempDir(), freePorts(t)
	setUp := []string{"init", "--dir", dir, "--servers", "1", "--port", strconv.Itoa(port), "--insecure"}
	invoke(t, setUp...).want(t, 0, "c-1.toml")
	invoke(t, setUp...).want(t, cli.BadUsage, "already exists")
	serve := func(name string) []string { return []string{"serve", "--config", filepath.Join(dir, name+".toml")} }
	killA, killB := daemon(t, serve("a-1")...), daemon(t, serve("b-1")...)

	t.Setenv("CONSUS_ENDPOINTS", endpoint(port)+","+endpoint(port+2))
	invoke(t, "put", "k", "while c was down").want(t, 0)
	killA()
	daemon(t, serve("c-1")...)
	invoke(t, "get", "k", "--timeout", "1m").want(t, 0, "while c was down")

	killB()
	invoke(t, "get", "k", "--timeout", "300ms").want(t, cli.NoAnswer)
	consusWith(t, "put other alone\ncommit\n", "txn", "--json", "--timeout", "1s").want(t, cli.NoAnswer, `"outcome":"unknown"`)

	// A server that lost its disk has broken its promises, and never votes again.
	must(t, os.RemoveAll(filepath.Join(dir, "a-1")))
	invoke(t, serve("a-1")...).want(t, cli.BadUsage, "must not run again", "admin replace-server")
	must(t, os.Rename(filepath.Join(dir, "b-1"), filepath.Join(dir, "a-1")))
	invoke(t, serve("a-1")...).want(t, cli.BadUsage, "belongs to server b-1")
}

func TestBadConfigNamesFileLineAndCause(t *testing.T) {
	dir := t.TempDir()
	invoke(t, "init", "--dir", dir, "--servers", "1", "--insecure").want(t, 0)
	good, err := os.ReadFile(filepath.Join(dir, "a-1.toml"))
	must(t, err)
	for _, c := range [][3]string{
		{"format = 1", "format = 2\nnovelty = 1", "the file has format 2"},
		{"name = 'a-1'", "name = 'a1'", `no [[server]] is named "a1"; did you mean "a-1"?`},
		{"data =", "date =", `unknown key "date"`},
		{"127.0.0.1:7501", "127.0.0.1", "peers should be a host and a port"},
		{"127.0.0.1:7401", "127.0.0.1:7400", "address 127.0.0.1:7400 is used twice"},
		{"datacenter = 'c'", "datacenter = 'a'", `data center "a" comes up twice`},
	} {
		before, _, _ := strings.Cut(string(good), c[0])
		line := 1 + strings.Count(before, "\n")
		path := tempFile(t, "a-1.toml", strings.Replace(string(good), c[0], c[1], 1))
		invoke(t, "serve", "--config", path).want(t, cli.BadUsage, path+":"+strconv.Itoa(line)+": "+c[2])
	}
}
