package main

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.com/consus/internal/cli"
)

// piped runs the real binary in a folder, with pipes for its input and output.
func piped(t *testing.T, dir, stdin string, args ...string) output {
	var stdout, stderr bytes.Buffer
	cmd := process(t, args...)
	cmd.Dir, cmd.Stdin, cmd.Stdout, cmd.Stderr = dir, strings.NewReader(stdin), &stdout, &stderr
	_ = cmd.Run() // the exit code tells
	return output{cmd.ProcessState.ExitCode(), stdout.String(), stderr.String()}
}

func (s rig) read(name string) string {
	text, err := os.ReadFile(s.path(name))
	must(s.T, err)
	return string(text)
}

func TestHostsInEveryUsualForm(t *testing.T) {
	s := rig{T: t, dir: t.TempDir()}
	invoke(t, "init", "--dir", s.dir, "--datacenters", "a, b", "--servers", "2",
		"--hosts", "https://db1:9000/, [2001:db8::1],2001:db8::2,[fe80::1%eth0]:9000").want(t, 0)
	s.edit("a-1.toml", "'db1:9100'", "' https://db1:9100 '", "wan =", "bind = '[::]'\nwan =")
	c, err := readConfig(s.path("a-1.toml"))
	must(t, err)
	const want = "[{a-1 a db1:9000 db1:9100} {a-2 a [2001:db8::1]:7401 [2001:db8::1]:7501} " +
		"{b-1 b [2001:db8::2]:7402 [2001:db8::2]:7502} {b-2 b [fe80::1%eth0]:9000 [fe80::1%eth0]:9100}] ::"
	if got := fmt.Sprint(c.Servers, " ", c.Bind); got != want {
		t.Errorf("got %s", got)
	}
}

func TestServerAndClientTakeLinksAndPipes(t *testing.T) {
	s := newRig(t, "init --datacenters a --servers 1")
	link := filepath.Join(t.TempDir(), "consus.toml")
	must(t, os.Symlink(s.path("a-1.toml"), link))
	daemon(t, "serve", "--config", link)()
	server := process(t, "serve", "--config", "-")
	server.Dir, server.Stdin = s.dir, strings.NewReader(s.read("a-1.toml"))
	launch(t, server).serving(t)

	endpoints := fmt.Sprintf(" https://localhost:%d/ ,\n", s.port)
	piped(t, s.dir, s.read("admin.key")+s.read("admin.crt"),
		"put", "k", "v", "--timeout", "1m", "--cert", "-", "--cacert", "ca.crt", "--endpoints", endpoints).want(t, 0)
	s.do("get k --endpoints http://%s", endpoint(s.port)).want(t, cli.BadUsage, "is plaintext, but a certificate is given")
	t.Setenv("CONSUS_CERT", tempFile(t, "anything", s.read("admin.crt")))
	t.Setenv("CONSUS_KEY", s.path("admin.key"))
	t.Setenv("CONSUS_CA", s.path("ca.crt"))
	consusWith(t, "\ufeff# it's a \"script\r\nget k\r\ncommit", "txn").want(t, 0, "\"v\"\ncommitted")
	consusWith(t, "# no line feeds\rget k\rcommit\r", "txn").want(t, cli.BadUsage, "CR alone")
}

func TestSimulatorAndCheckerTakePipes(t *testing.T) {
	dir := t.TempDir()
	scenario, err := os.ReadFile("../../scenarios/example-bug.toml")
	must(t, err)
	history := piped(t, dir, string(scenario), "sim", "run", "-", "--seed", "4", "--history", "-").want(t, cli.Negative)
	piped(t, dir, history.stdout, "check", "-", "--model", "rw-register").want(t, cli.Negative, "judged by")
	replay, err := os.ReadFile("testdata/format1/example-bug.replay")
	must(t, err)
	small := piped(t, dir, string(replay), "sim", "shrink", "-", "--out", "-").want(t, 0)
	piped(t, dir, small.stdout, "sim", "replay", "-").want(t, cli.Negative)
	if left, _ := os.ReadDir(dir); len(left) > 0 {
		t.Errorf("they left %v", left)
	}
}

func TestBackupAndRestoreTakePipes(t *testing.T) {
	s, large := newRig(t, "init --datacenters a --servers 1 --insecure"), strings.Repeat("v", spoolMemory)
	s.serve("a-1")
	for _, key := range []string{"k1", "k2"} {
		consusWith(t, large, "put", key, "--stdin", "--timeout", "1m").want(t, 0)
	}
	backup := piped(t, s.dir, "", "admin", "backup", "-", "--timeout", "1m").want(t, 0, "wrote 2 keys").stdout
	piped(t, s.dir, backup[:len(backup)-1], "admin", "restore", "-", "--check").want(t, cli.BadUsage)

	restored := rig{t, t.TempDir(), freePorts(t)}
	piped(t, restored.dir, backup, "admin", "restore", "/dev/stdin", "--dir", ".", "--datacenters", "a,b", "--servers", "1",
		"--insecure", "--port", fmt.Sprint(restored.port)).want(t, 0)
	restored.serve("a-1")
	restored.serve("b-1")
	if got := restored.do("get k2 --raw --timeout 1m --endpoints %s", endpoint(restored.port)); got.stdout != large {
		t.Errorf("got %d bytes, and %s", len(got.stdout), got.stderr)
	}
}
