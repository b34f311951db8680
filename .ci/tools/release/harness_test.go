package main

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"
)

const checkout = "../../.."

var asReleased = flag.Bool("as-released", false, "build with a release's own flags, which takes minutes the first time")

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, path ...string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(path...))
	must(t, err)
	return string(text)
}

// shell runs commands in a folder, with some more variables.
type shell struct {
	*testing.T
	dir string
	env []string
}

func (s shell) command(program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(s.Context(), program, args...)
	cmd.Dir = s.dir
	cmd.Env = append(cmd.Environ(), s.env...)
	return cmd
}

func (s shell) run(program string, args ...string) string {
	s.Helper()
	return outputOf(s.T, s.command(program, args...))
}

func outputOf(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	var stderr strings.Builder
	cmd.Stderr = &stderr
	stdout, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %v\n%s%s", cmd.Args, err, stdout, &stderr)
	}
	return strings.TrimSpace(string(stdout))
}

// freePort returns the first of the ports for three servers, below the range that outgoing connections use.
func freePort(t *testing.T) int {
	for {
		base, free := 10_000+rand.IntN(20_000), true
		for _, offset := range []int{0, 1, 2, 100, 101, 102} {
			l, err := net.Listen("tcp", endpoint(base+offset))
			if err != nil {
				free = false
				break
			}
			must(t, l.Close())
		}
		if free {
			return base
		}
	}
}

func endpoint(port int) string { return fmt.Sprintf("127.0.0.1:%d", port) }

// putAndGet makes a cluster with certificates in the working folder, writes in one data center and reads in another.
func putAndGet(t *testing.T, consus func(args ...string) *exec.Cmd) {
	if got := outputOf(t, consus("--version")); got != "consus version "+version {
		t.Errorf("it says %q", got)
	}
	port := freePort(t)
	configs := outputOf(t, consus("init", "--dir", "cluster", "--servers", "1", "--wan", "10ms", "--port", strconv.Itoa(port)))
	for _, config := range strings.Fields(configs) {
		server := consus("serve", "--config", config)
		server.Stderr = t.Output()
		must(t, server.Start())
		t.Cleanup(func() { _ = server.Wait() }) // the end of the test's context has killed it
	}
	client := func(port int, args ...string) string {
		flags := []string{"--cert", "cluster/admin.crt", "--endpoints", endpoint(port), "--timeout", time.Minute.String()}
		return outputOf(t, consus(append(args, flags...)...))
	}
	client(port, "put", "greeting", "hello")
	if got := client(port+2, "get", "greeting"); got != "hello" {
		t.Errorf("got %q", got)
	}
}
