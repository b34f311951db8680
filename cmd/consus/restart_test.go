package main

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"example.com/consus/internal/cli"
)

// With this variable set, the server's state machine panics at its first step.
const brokenClock = "CONSUS_TEST_BROKEN_CLOCK"

func init() {
	if os.Getenv(brokenClock) != "" {
		wallClock = func() time.Time { panic("the clock is broken") }
	}
}

// limited runs cmd where no file can grow past so many blocks, which is how a full disk looks.
func limited(cmd *exec.Cmd, blocks int) *exec.Cmd {
	cmd.Path, cmd.Args = "/bin/sh", append([]string{"sh", "-c", fmt.Sprintf(`ulimit -f %d; exec "$@"`, blocks), "sh"}, cmd.Args...)
	return cmd
}

func TestWhatARestartCanMendDoesNotExitWithTwo(t *testing.T) {
	s := newRig(t, alone)
	for _, port := range []int{s.port, s.port + peerOffset} {
		busy, err := net.Listen("tcp", endpoint(port))
		must(t, err)
		launch(t, s.command("a-1")).ending(t).want(t, cli.NoAnswer, "address already in use")
		must(t, busy.Close())
	}
	launch(t, limited(s.command("a-1"), 0)).ending(t).want(t, cli.NoAnswer, "file too large")

	cmd := s.command("a-1")
	cmd.Dir, cmd.Env = t.TempDir(), append(cmd.Env, brokenClock+"=1") // a core file would land in Dir
	said := launch(t, cmd).ending(t).stderr
	if status := cmd.ProcessState.Sys().(syscall.WaitStatus); status.Signal() != syscall.SIGABRT || !strings.Contains(said, "is broken") {
		t.Errorf("a panic ended in %v: %.300s", cmd.ProcessState, said)
	}

	s.serve("a-1")
	launch(t, s.command("a-1")).ending(t).want(t, cli.NoAnswer, "in use by another process")
	s.do("put k v").want(t, 0)
}

func TestFailedInitOrRestoreCanBeTriedAgain(t *testing.T) {
	s := newRig(t, alone)
	s.serve("a-1")
	s.do("put k %s", strings.Repeat("v", 500_000)).want(t, 0)
	s.do("admin backup %s", s.path("backup")).want(t, 0)
	var hosts []string
	for i := range 12 {
		hosts = append(hosts, strings.Repeat(strings.Repeat("h", 50)+".", 4)+"x"+strconv.Itoa(i)+".example")
	}
	for name, try := range map[string]struct {
		command string
		blocks  int
	}{
		"no room at all":            {"init", 0},
		"no room for the databases": {"init", 1},
		"no room for the rest":      {"init --servers 4 --hosts " + strings.Join(hosts, ","), 10},
		"no room for the data":      {"admin restore --servers 1 " + s.path("backup"), 100},
	} {
		t.Run(name, func(t *testing.T) {
			dir := filepath.Join(t.TempDir(), "new")
			args := append(strings.Fields(try.command), "--dir", dir)
			launch(t, limited(process(t, args...), try.blocks)).ending(t).want(t, cli.BadUsage, "nothing was written", "file too large")
			if left, _ := os.ReadDir(dir); len(left) > 0 {
				t.Fatalf("it left %v", left)
			}
			invoke(t, args...).want(t, 0)
		})
	}
}
