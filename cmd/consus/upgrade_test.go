package main

import (
	"archive/zip"
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"example.com/consus/checker"
)

// lastRelease is the commit that a cluster must be able to upgrade from.
const lastRelease = "e2cddeb"

// buildLastRelease returns a folder with that release's consus, and with oldclient built on its Go client.
func buildLastRelease(t *testing.T) string {
	if said, err := exec.Command("git", "cat-file", "-e", lastRelease+"^{commit}").CombinedOutput(); err != nil {
		t.Skipf("it needs git, and a history that has the last release, %s: %v %s", lastRelease, err, said)
	}
	export := exec.Command("git", "archive", "--format=zip", "-0", lastRelease)
	export.Dir = filepath.Join("..", "..")
	archive, err := export.Output()
	must(t, err)
	files, err := zip.NewReader(bytes.NewReader(archive), int64(len(archive)))
	must(t, err)
	source, bin := t.TempDir(), t.TempDir()
	must(t, os.CopyFS(source, files))
	must(t, os.CopyFS(filepath.Join(source, "oldclient"), os.DirFS("testdata/oldclient")))
	build := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-s -w", "-o", bin, "./cmd/consus", "./oldclient")
	build.Dir = source
	if said, err := build.CombinedOutput(); err != nil {
		t.Fatalf("building %s: %v\n%s", lastRelease, err, said)
	}
	return bin
}

// transcript is the history that oldclient prints.
type transcript struct {
	checker.History
	load *running
	read int
}

// soFar returns the transactions of the whole lines that have been printed.
func (h *transcript) soFar(t *testing.T) []checker.Txn {
	for line := range strings.Lines(h.load.said()[h.read:]) {
		if !strings.HasSuffix(line, "\n") {
			break
		}
		var txn checker.Txn
		if json.Unmarshal([]byte(line), &txn) != nil {
			t.Fatalf("the old client said: %s", line)
		}
		h.Txns = append(h.Txns, txn)
		h.read += len(line)
	}
	return h.Txns
}

func TestUpgradeFromTheLastReleaseUnderLoad(t *testing.T) {
	const size, writesPerStep, holder = 9, 4, 7
	bin := buildLastRelease(t)
	old := func(args ...string) *running { return launch(t, exec.Command(filepath.Join(bin, "consus"), args...)) }
	s := rig{t, t.TempDir(), freePorts(t)}
	old("init", "--dir", s.dir, "--port", strconv.Itoa(s.port), "--wan", "20ms").ending(t).want(t, 0)
	name := func(i int) string { return fmt.Sprintf("%c-%d", 'a'+i/3, i%3+1) }
	var servers []*running
	var endpoints []string
	for i := range size {
		servers = append(servers, old("serve", "--config", s.path(name(i)+".toml")).serving(t))
		endpoints = append(endpoints, endpoint(s.port+i))
	}
	t.Setenv("CONSUS_CERT", s.path("admin.crt"))
	t.Setenv("CONSUS_ENDPOINTS", strings.Join(endpoints, ","))

	driver := exec.Command(filepath.Join(bin, "oldclient"), append([]string{s.path("admin.crt")}, endpoints...)...)
	input, err := driver.StdinPipe()
	must(t, err)
	load := launch(t, driver)
	history := transcript{load: load}
	everyServerCommits := func(when string) {
		before := len(history.soFar(t))
		eventually(t, "a run of commits at every server "+when, func() bool {
			if i := slices.IndexFunc(servers, (*running).over); i >= 0 {
				t.Fatalf("%s stopped by itself %s: %s", name(i), when, servers[i].said())
			}
			writes := make([]int, size+1)
			for _, txn := range history.soFar(t)[before:] {
				wrote := slices.ContainsFunc(txn.Ops, func(op checker.Op) bool { return op.Kind == checker.Append })
				if wrote && txn.Status == checker.Committed {
					writes[txn.Process]++
				}
			}
			return slices.Min(writes) >= writesPerStep
		})
	}

	everyServerCommits("before the upgrade")
	// This order mixes the groups of two data centers at once, and also sets a new data center beside an old one.
	for step, i := range []int{0, 3, 1, 2, 4, 6, 5, 7, 8} {
		if step%3 == 2 {
			servers[i].kill()
		} else {
			must(t, servers[i].Process.Signal(syscall.SIGTERM))
			servers[i].ending(t).want(t, 0)
		}
		if i == holder {
			servers[i] = s.serve(name(i), "--hold-format")
		} else {
			servers[i] = s.serve(name(i))
		}
		everyServerCommits("after the upgrade of " + name(i))
		if step%4 == 1 {
			old("admin", "create-table", "after-"+name(i), "--timeout", "1m").ending(t).want(t, 0)
		}
	}

	heldBackBy := func(names string) {
		eventually(t, "a format that is held back by "+names, func() bool {
			return strings.Contains(s.do("status").stdout, "stays at format 1 until these servers are up and offer a newer one: "+names+"\n")
		})
	}
	heldBackBy("c-2")
	servers[4].kill()
	heldBackBy("b-2 (down), c-2")
	servers[4] = old("serve", "--config", s.path(name(4)+".toml")).serving(t)
	everyServerCommits("after one has gone back")
	for _, i := range []int{4, holder} {
		servers[i].kill()
		servers[i] = s.serve(name(i))
		everyServerCommits("after the last restart of " + name(i))
	}

	eventually(t, "the new format", func() bool { return strings.Contains(s.do("status --json").stdout, `"format":3`) })
	everyServerCommits("in the new format")
	servers[4].kill()
	old("serve", "--config", s.path(name(4)+".toml")).ending(t).want(t, 2, "has format 3", "run a newer one")
	servers[4] = s.serve(name(4))
	everyServerCommits("after the last release was refused")

	must(t, input.Close())
	eventually(t, "a read-back", load.over)
	for i := range history.soFar(t) {
		history.Txns[i].Process = i // one whose outcome is unknown may overlap its client's next
	}
	load.ending(t).want(t, 0)
	t.Logf("%d transactions", len(history.Txns))
	if result := checker.Check(&history.History, checker.DefaultBudget); result.Verdict != checker.Pass {
		t.Errorf("%s: %+v", result.Verdict, result.Anomaly)
	}
	strict := s.do("scan --timeout 1m").want(t, 0).stdout
	for i := range size {
		if fresh := s.do("scan --fresh --timeout 1m --endpoints %s", endpoints[i]).want(t, 0).stdout; fresh != strict {
			t.Errorf("a snapshot at %s has %d bytes, and a transaction reads %d", name(i), len(fresh), len(strict))
		}
	}
	old("admin", "verify", "--grace", "1m", "--timeout", "1m").ending(t).want(t, 0)
}
