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

	"example.com/consus/internal/cli"
	"example.com/consus/node/backup"
	"example.com/consus/node/client"
)

// heldOutput makes each write wait.
type heldOutput struct {
	until   func()
	written []byte
}

func (h *heldOutput) Write(p []byte) (int, error) {
	h.until()
	h.written = append(h.written, p...)
	return len(p), nil
}

func TestBackupOfALiveClusterRestoresConsistently(t *testing.T) {
	const accounts, movers = 60, 3
	s := newRig(t, "init --servers 1 --insecure")
	for _, name := range []string{"a-1", "b-1", "c-1"} {
		s.serve(name)
	}
	s.do("admin create-tenant shop").want(t, 0)
	s.do("admin create-table savings --tenant shop --ordered").want(t, 0)
	s.do("admin grant default shop").want(t, 0)

	// Money moves between two tables, whose padding takes many pages to copy.
	ctx, stop := context.WithCancel(t.Context())
	var clients sync.WaitGroup
	defer clients.Wait()
	defer stop()
	var moves atomic.Int64
	for server := range movers {
		c := s.connect(server)
		clients.Go(func() {
			for ctx.Err() == nil {
				if c.Update(ctx, func(txn *client.Txn) (err error) {
					for table, amount := range map[string]int{"default": -1, "savings": 1} {
						key := []byte(strconv.Itoa(rand.IntN(accounts)))
						value, _, failed := txn.Table(table).Get(ctx, key)
						balance, _ := strconv.Atoi(strings.TrimSpace(string(value)))
						err = errors.Join(err, failed, txn.Table(table).Put(ctx, key, []byte(strconv.Itoa(balance+amount)+strings.Repeat(" ", 50_000))))
					}
					return err
				}) == nil {
					moves.Add(1)
				}
			}
		})
	}
	eventually(t, "enough money moved", func() bool { return moves.Load() > 2*accounts })
	s.do("admin backup %s", s.path("first.backup")).want(t, 0, "in 2 tables")
	s.do("admin backup %s", s.path("first.backup")).want(t, cli.BadUsage, "already exists")
	s.do("admin restore --check %s", s.path("first.backup")).want(t, 0)

	// The one that is restored gets no further with any piece of its output until more money has moved.
	file, before := s.path("all.backup"), moves.Load()
	held := heldOutput{until: func() {
		begun := moves.Load() + movers // each may have been answered, and not yet have counted that
		eventually(t, "a write during the backup", func() bool { return moves.Load() > begun })
	}}
	_, err := backup.Take(ctx, s.connect(0), &held, time.Minute, func(backup.Summary) {})
	must(t, errors.Join(err, os.WriteFile(file, held.written, 0o600)))
	s.do("admin verify").want(t, 0, "all replicas agree")
	stop()

	restored := newRig(t, "admin restore "+file+" --datacenters x --servers 4")
	for _, name := range []string{"x-1", "x-2", "x-3", "x-4"} {
		restored.serve(name)
	}
	totals := map[string]int64{}
	for _, table := range []string{"default", "savings"} {
		for _, p := range decode[answer](t, restored.do("scan --tenant shop --json --table %s", table).want(t, 0).stdout).Pairs {
			balance, _ := strconv.ParseInt(strings.TrimSpace(*p.Value), 10, 64)
			totals[table] += balance
		}
	}
	if totals["savings"] != -totals["default"] || totals["savings"] < before {
		t.Errorf("the totals are %v, and %d moves had been acknowledged", totals, before)
	}
	restored.do("admin verify").want(t, 0)

	whole, err := os.ReadFile(file)
	must(t, err)
	flipped := []byte(string(whole))
	flipped[len(whole)/2] ^= 1
	for want, text := range map[string]string{
		"fails its checksum": string(flipped), "cut short": string(whole[:len(whole)-36]), "after the end": string(whole) + "x",
		"not a backup": "", "has format 2": strings.Replace(string(whole), "format 1", "format 2", 1),
	} {
		dir := filepath.Join(t.TempDir(), "new")
		if invoke(t, "admin", "restore", tempFile(t, "bad", text), "--dir", dir).want(t, cli.BadUsage, want); checkUnused(dir, "", "") != nil {
			t.Errorf("%s: it left files behind", want)
		}
	}
}

func TestVerifyFindsAReplicaThatDiffers(t *testing.T) {
	var backups []string
	for _, value := range []string{"right", "wrong"} {
		s := newRig(t, alone)
		s.serve("a-1")
		s.do("put k %s", value).want(t, 0)
		backups = append(backups, s.path("backup"))
		s.do("admin backup %s", s.path("backup")).want(t, 0)
	}
	odd, s := newRig(t, "admin restore --servers 1 --insecure "+backups[1]), newRig(t, "admin restore --servers 1 --insecure "+backups[0])
	must(t, errors.Join(os.RemoveAll(s.path("c-1/db")), os.Rename(odd.path("c-1/db"), s.path("c-1/db"))))
	s.serve("a-1")
	s.serve("b-1")
	s.do("admin verify").want(t, cli.NoAnswer, "down: c-1")
	s.serve("c-1")
	eventually(t, "a difference", func() bool { return s.do("admin verify --grace 200ms").code == cli.Negative })
	s.do("admin verify --grace 200ms --json").want(t, cli.Negative, `{"table":"default","key":"k","conflicting":["c-1"]}`)
}

// These files were written by the first releases that had their formats, and every later one must open them.
func TestStoredFormatsStillOpen(t *testing.T) {
	const fixtures, firstGreeting = "testdata/format1/", 142772870148800
	check := func(s rig) {
		s.serve("a-1")
		s.do("scan").want(t, 0, "greeting\thello\n")
		s.do("scan --fresh").want(t, 0, "greeting\thello\n")
		s.do("get deleted").want(t, cli.Negative)
		s.do("get 00ff --encoding hex --table orders --tenant shop").want(t, 0, "fe")
		s.do("put greeting again").want(t, 0)
	}
	copyOf := func(folder string) rig {
		s := rig{t, t.TempDir(), freePorts(t)}
		must(t, os.CopyFS(s.dir, os.DirFS(folder+"cluster")))
		s.edit("a-1.toml", "7400", strconv.Itoa(s.port), "7500", strconv.Itoa(s.port+peerOffset))
		t.Setenv("CONSUS_ENDPOINTS", endpoint(s.port))
		return s
	}
	s := copyOf(fixtures)
	s.edit("a-1/identity.json", `"format":1`, `"format":99`)
	s.do("serve --config %s", s.path("a-1.toml")).want(t, cli.BadUsage, "has format 99")
	s.edit("a-1/identity.json", `"format":99`, `"format":1`)
	check(s)
	s = copyOf("testdata/format2/") // it was killed, and its last write is only in its journal
	check(s)
	s.do("get journaled").want(t, 0, "yes")
	s = copyOf("testdata/format3/") // it keeps its history for a century, and was killed
	check(s)
	s.do("get greeting --at %d", firstGreeting).want(t, 0, "first")
	s.do("get lasting").want(t, 0, "a decade")
	eventually(t, "an expiry", func() bool { return s.do("get brief").code == cli.Negative })
	check(newRig(t, "admin restore "+fixtures+"all.backup --datacenters a --servers 1 --insecure"))
	s = newRig(t, "admin restore testdata/format3/all.backup --datacenters a --servers 1 --insecure")
	check(s)
	s.do("get lasting").want(t, 0, "a decade")
	invoke(t, "sim", "replay", fixtures+"example-bug.replay").want(t, cli.Negative, "fail (")
}
