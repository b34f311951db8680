package main

import (
	"bytes"
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"example.com/consus/node/client"
)

// running is a process of the real binary.
type running struct {
	*exec.Cmd
	exited chan struct{}
	mu     sync.Mutex
	log    bytes.Buffer
}

func (r *running) Write(text []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log.Write(text)
}

func (r *running) said() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log.String()
}

func (r *running) kill() {
	_ = r.Process.Kill()
	<-r.exited
}

func (r *running) over() bool {
	select {
	case <-r.exited:
		return true
	default:
		return false
	}
}

// ending waits for the process to exit.
func (r *running) ending(t *testing.T) output {
	t.Helper()
	eventually(t, "an exit", r.over)
	return output{code: r.ProcessState.ExitCode(), stderr: r.said()}
}

func launch(t *testing.T, cmd *exec.Cmd) *running {
	r := &running{Cmd: cmd, exited: make(chan struct{})}
	cmd.Stdout, cmd.Stderr = r, r
	must(t, cmd.Start())
	go func() {
		_ = cmd.Wait()
		close(r.exited)
	}()
	t.Cleanup(r.kill)
	return r
}

func (r *running) serving(t *testing.T) *running {
	t.Helper()
	up := func() bool {
		return strings.Contains(r.said(), " is running") || strings.Contains(r.said(), " is serving")
	}
	if eventually(t, "a first line", func() bool { return up() || r.over() }); !up() {
		t.Fatalf("%v said %q", r.Args, r.said())
	}
	return r
}

// daemon starts a server, and returns a way to kill -9 it.
func daemon(t *testing.T, args ...string) (kill func()) {
	t.Helper()
	return launch(t, process(t, args...)).serving(t).kill
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for began := time.Now(); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Since(began) > 2*time.Minute {
			t.Fatalf("there was never %s", what)
		}
	}
}

// rig is the folder of a cluster that a test runs.
type rig struct {
	*testing.T
	dir  string
	port int
}

// newRig runs init, or restore, and points the client commands at the first server.
func newRig(t *testing.T, command string) rig {
	t.Helper()
	s := rig{t, t.TempDir(), freePorts(t)}
	invoke(t, append(strings.Fields(command), "--dir", s.dir, "--port", strconv.Itoa(s.port), "--wan", "20ms")...).want(t, 0)
	t.Setenv("CONSUS_ENDPOINTS", endpoint(s.port))
	if t.Setenv("CONSUS_CERT", ""); !strings.Contains(command, "--insecure") {
		t.Setenv("CONSUS_CERT", s.path("admin.crt"))
	}
	return s
}

func (s rig) path(name string) string { return filepath.Join(s.dir, name) }

func (s rig) do(format string, args ...any) output {
	return invoke(s.T, strings.Fields(fmt.Sprintf(format, args...))...)
}

func (s rig) command(name string, flags ...string) *exec.Cmd {
	return process(s.T, append([]string{"serve", "--config", s.path(name + ".toml")}, flags...)...)
}

func (s rig) serve(name string, flags ...string) *running {
	s.Helper()
	return launch(s.T, s.command(name, flags...)).serving(s.T)
}

func (s rig) edit(name string, oldNew ...string) {
	text, err := os.ReadFile(s.path(name))
	must(s.T, err)
	must(s.T, os.WriteFile(s.path(name), []byte(strings.NewReplacer(oldNew...).Replace(string(text))), 0o600))
}

func (s rig) connect(servers ...int) *client.Client {
	config := client.Config{Cert: os.Getenv("CONSUS_CERT")}
	for _, number := range servers {
		config.Endpoints = append(config.Endpoints, endpoint(s.port+number))
	}
	c, err := client.New(config)
	must(s.T, err)
	s.Cleanup(c.Close)
	return c
}

// fetch gets a page from the first server.
func (s rig) fetch(config *tls.Config, path string, header ...string) (int, string) {
	scheme := map[bool]string{true: "http", false: "https"}[config == nil]
	request, err := http.NewRequest(http.MethodGet, scheme+"://"+endpoint(s.port)+path, nil)
	must(s.T, err)
	if len(header) > 0 {
		request.Header.Set(header[0], header[1])
		request.Host = request.Header.Get("Host")
	}
	response, err := (&http.Client{Transport: &http.Transport{TLSClientConfig: config, DisableKeepAlives: true}}).Do(request)
	if err != nil {
		return 0, err.Error()
	}
	text, err := io.ReadAll(response.Body)
	must(s.T, err)
	must(s.T, response.Body.Close())
	return response.StatusCode, string(text)
}

func (s rig) wantPage(config *tls.Config, path string, code int, texts ...string) {
	s.Helper()
	got, text := s.fetch(config, path)
	output{code: got, stdout: text}.want(s.T, code, texts...)
}
