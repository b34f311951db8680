package main

import (
	"bytes"
	"crypto/rand"
	"errors"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"example.com/consus/internal/cli"
	"example.com/consus/node/client"
)

const alone = "init --datacenters a --servers 1 --insecure"

func TestLimitsAreTypedAndNotRetried(t *testing.T) {
	s, ctx := newRig(t, alone), t.Context()
	s.edit("a-1.toml", "insecure = true", "insecure = true\ntxn_time_limit = '5s'")
	s.serve("a-1")
	c, largest := s.connect(0), make([]byte, client.MaxValueSize)
	for want, do := range map[string]func(*client.Txn) error{
		"key has 10241 bytes":     func(txn *client.Txn) error { return txn.Put(ctx, largest[:client.MaxKeySize+1], nil) },
		"value has 9437184 bytes": func(txn *client.Txn) error { return txn.Put(ctx, []byte("k"), bytes.Repeat(largest, 9)) },
		"limit of 10485760 bytes": func(txn *client.Txn) (err error) {
			for i := 0; i < 10 && err == nil; i++ {
				err = txn.Put(ctx, []byte{byte(i)}, largest)
			}
			return err
		},
		"longer than the limit of 5s": func(txn *client.Txn) error {
			_, _, err := txn.Get(ctx, []byte("k"))
			time.Sleep(5500 * time.Millisecond)
			return errors.Join(err, txn.Put(ctx, []byte("k"), nil))
		},
	} {
		tries := 0
		err := c.Update(ctx, func(txn *client.Txn) error { tries++; return do(txn) })
		if !errors.Is(err, client.ErrTooLarge) || !strings.Contains(err.Error(), want) || tries != 1 {
			t.Errorf("got %v in %d tries, want %q", err, tries, want)
		}
	}
	s.do("scan --json").want(t, 0, `{"pairs":[]}`)
	key := strings.Repeat("k", client.MaxKeySize)
	consusWith(t, string(largest), "put", key, "--stdin").want(t, 0)
	if got := s.do("get %s --raw", key).want(t, 0).stdout; got != string(largest) {
		t.Errorf("got %d bytes", len(got))
	}
}

func TestOverloadPushesBack(t *testing.T) {
	s, ctx := newRig(t, alone), t.Context()
	s.serve("a-1")
	c := s.connect(0)
	var open []*client.Txn
	var err error
	for err == nil {
		if len(open) > 20_000 {
			t.Skip("this machine is too slow to open transactions faster than they expire")
		}
		quick, cancel := contextFor(t, time.Second)
		var txn *client.Txn
		if txn, err = c.Begin(quick); err == nil {
			open = append(open, txn)
		}
		cancel()
	}
	if !errors.Is(err, client.ErrUnavailable) || !strings.Contains(err.Error(), "all the work in hand") || len(open) < 10_000 {
		t.Fatalf("got %v after %d", err, len(open))
	}
	last := open[len(open)-1]
	must(t, errors.Join(last.Put(ctx, []byte("k"), []byte("v")), last.Commit(ctx)))
	s.do("get k").want(t, 0, "v")
}

func TestGarbageAndWebPagesHarmNothing(t *testing.T) {
	s := newRig(t, alone)
	s.serve("a-1")
	s.do("put k v").want(t, 0)
	noise := make([]byte, 1<<16)
	_, _ = rand.Read(noise)
	post := "POST /consus.v1.Store/Put HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\nContent-Type: application/proto\r\nContent-Length: "
	for _, port := range []int{s.port, s.port + peerOffset} {
		for _, garbage := range []string{string(noise), strings.Repeat("\xff", 40) + "\r\n\r\n", post + "3\r\n\r\n\xff\xff\xff", post + "5000000\r\n\r\n" + strings.Repeat("x", 5_000_000)} {
			conn, err := net.Dial("tcp", endpoint(port))
			must(t, err)
			_, _ = conn.Write([]byte(garbage)) // the server may hang up first
			must(t, conn.SetReadDeadline(time.Now().Add(time.Minute)))
			reply := make([]byte, 12)
			if _, err := conn.Read(reply); errors.Is(err, os.ErrDeadlineExceeded) || string(reply) == "HTTP/1.1 200" {
				t.Errorf("%.20q was not refused: %q, %v", garbage, reply, err)
			}
			must(t, conn.Close())
		}
	}
	for _, header := range [][]string{{"Origin", "http://page.example"}, {"Host", "page.example"}, {"Sec-Fetch-Site", "cross-site"}} {
		if code, _ := s.fetch(nil, "/metrics", header...); code != http.StatusForbidden {
			t.Errorf("%v got %d", header, code)
		}
	}
	s.wantPage(nil, "/debug/pprof/", http.StatusNotFound)
	s.do("get k").want(t, 0, "v")
}

func TestFullDiskStopsTheServerUntilThereIsRoom(t *testing.T) {
	s := newRig(t, alone)
	cmd := limited(s.command("a-1"), 2048)
	server, value, written := launch(t, cmd).serving(t), strings.Repeat("v", 50_000), 0
	for s.do("put k%d %s --timeout 5s", written, value).code == 0 {
		written++
	}
	server.ending(t).want(t, cli.NoAnswer, "file too large", "make room")
	s.serve("a-1")
	for i := range max(written, 1) {
		s.do("get k%d", i).want(t, 0, value)
	}
}

func TestTornTailIsTrimmedAndCorruptionRefused(t *testing.T) {
	for _, torn := range []bool{true, false} {
		s := newRig(t, alone)
		server := s.serve("a-1")
		for i := range 20 {
			s.do("put k%d %s", i, strings.Repeat("v", 5000)).want(t, 0)
		}
		server.kill()
		logs, _ := filepath.Glob(s.path("a-1/db/*.log"))
		log, err := os.ReadFile(slices.Max(logs))
		must(t, err)
		if torn {
			log = append(log, log[:100]...) // the start of a record, and no more
		} else {
			log[len(log)/4] ^= 0xff
		}
		if must(t, os.WriteFile(slices.Max(logs), log, 0o600)); torn {
			s.serve("a-1")
			s.do("get k19").want(t, 0, "vvv")
		} else {
			launch(t, s.command("a-1")).ending(t).want(t, cli.BadUsage, "is corrupt", "replace this server")
		}
	}
}

func TestClockAYearAheadStallsNothing(t *testing.T) {
	s := newRig(t, "init --servers 1")
	fast := s.command("a-1")
	fast.Env = append(fast.Env, aYearAhead+"=1")
	server := launch(t, fast).serving(t)
	s.serve("b-1")
	s.serve("c-1")
	s.do("put k future").want(t, 0)
	s.do("del gone").want(t, 0)
	server.kill()
	s.serve("a-1")
	for i := range 3 {
		s.do("put k %d --endpoints %s", i, endpoint(s.port+i)).want(t, 0)
		s.do("put gone %d --endpoints %s", i, endpoint(s.port+i)).want(t, 0)
		s.do("get k").want(t, 0, strconv.Itoa(i))
	}
}

func TestPausedServerServesNothingStale(t *testing.T) {
	s := newRig(t, "init --servers 1 --insecure")
	paused, others := s.serve("a-1"), []*running{s.serve("b-1"), s.serve("c-1")}
	s.do("put k old").want(t, 0)
	signal := func(signal syscall.Signal, servers ...*running) {
		for _, server := range servers {
			must(t, server.Process.Signal(signal))
		}
	}
	signal(syscall.SIGSTOP, paused)
	s.do("put k new --endpoints %s", endpoint(s.port+1)).want(t, 0)
	eventually(t, "a data center down", func() bool {
		return strings.Contains(s.do("status --endpoints %s", endpoint(s.port+1)).stdout, "0 of 1")
	})
	signal(syscall.SIGSTOP, others...)
	signal(syscall.SIGCONT, paused)
	s.do("get k --timeout 1s").want(t, cli.NoAnswer)
	eventually(t, "a server that is not ready", func() bool { code, _ := s.fetch(nil, "/readyz"); return code == http.StatusServiceUnavailable })
	s.wantPage(nil, "/livez", http.StatusOK)
	signal(syscall.SIGCONT, others...)
	s.do("get k --timeout 1m").want(t, 0, "new")
}

func TestTerminationDrains(t *testing.T) {
	s, ctx := newRig(t, alone), t.Context()
	server := s.serve("a-1", "--log-format", "json")
	s.do("put k 1").want(t, 0)
	s.wantPage(nil, "/metrics", http.StatusOK, `consus_commit_seconds_count{outcome="committed"} 1`, `consus_ballots_total{kind="fast"} 1`,
		`consus_aborts_total{cause="conflict"} 0`, "consus_lock_waits_total", "consus_sync_seconds_count", "consus_peer_round_trip_seconds", "consus_peer_lag_seconds")
	txn, err := s.connect(0).Begin(ctx)
	must(t, errors.Join(err, txn.Put(ctx, []byte("k"), []byte("2")), server.Process.Signal(syscall.SIGTERM)))
	eventually(t, "a draining server", func() bool { _, text := s.fetch(nil, "/readyz"); return strings.Contains(text, "shutting down") })
	s.do("get k --timeout 2s").want(t, cli.NoAnswer, "shutting down")
	must(t, txn.Commit(ctx))
	server.ending(t).want(t, 0, `"msg":"stopped"`)
	s.serve("a-1")
	s.do("get k").want(t, 0, "2")
}

func TestFilesFromOtherEditorsReadTheSame(t *testing.T) {
	s := newRig(t, "init")
	want, err := readConfig(s.path("a-1.toml"))
	must(t, err)
	clean, _ := os.ReadFile(s.path("a-1.toml"))
	crlf := bytes.ReplaceAll(clean, []byte("\n"), []byte("\r\n"))
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(crlf)
	for _, text := range [][]byte{crlf, append([]byte("\ufeff"), clean...), wide} {
		must(t, os.WriteFile(s.path("a-1.toml"), text, 0o600))
		if got, err := readConfig(s.path("a-1.toml")); err != nil || got.Cert != want.Cert || !slices.Equal(got.Servers, want.Servers) {
			t.Errorf("got %+v, %v", got, err)
		}
	}
}

func TestTheManualsCurlExample(t *testing.T) {
	if _, err := exec.LookPath("curl"); err != nil {
		t.Skip("there is no curl")
	}
	s := newRig(t, alone)
	s.serve("a-1")
	manual, err := os.ReadFile("../../docs/clients.md")
	must(t, err)
	_, script, _ := strings.Cut(string(manual), "```sh\ncall()")
	script, _, _ = strings.Cut("call()"+script, "```")
	out, err := exec.Command("sh", "-c", strings.ReplaceAll(script, "127.0.0.1:7400", endpoint(s.port))).CombinedOutput()
	if err != nil || !bytes.Contains(out, []byte("OUTCOME_COMMITTED")) {
		t.Fatalf("%s: %v", out, err)
	}
	s.do("get hi").want(t, 0, "there")
}
