package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"example.com/consus/cmd/consus/internal/bench"
	"example.com/consus/node/client"
)

const (
	sites    = 3
	basePort = 27400
)

// setting is how a store is run.
type setting struct {
	delay   time.Duration
	tls     bool
	servers int           // in each data center, if more than one
	history time.Duration // if not the default
}

// rig is a store's processes on loopback. With a delay, all their traffic to each other goes
// through relays that hold it back, the same for either store.
type rig struct {
	ctx context.Context
	dir string
	setting
	env       []string
	processes []*exec.Cmd
	relays    []net.Listener
}

// store is a running cluster.
type store struct {
	endpoints map[string]bench.Endpoint
	loadBatch int
	leader    func() (string, error) // nil if it has none
}

func address(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }

func (r *rig) clientAddress(i int) string { return address(basePort + i) }

func (r *rig) listenAddress(i int) string { return address(basePort + 100 + i) }

func (r *rig) peerAddress(i int) string {
	if r.delay > 0 {
		return address(basePort + 200 + i)
	}
	return r.listenAddress(i)
}

func (r *rig) start(program string, args ...string) error {
	cmd := exec.CommandContext(r.ctx, program, args...)
	cmd.Env = append(os.Environ(), r.env...)
	if err := cmd.Start(); err != nil {
		return err
	}
	r.processes = append(r.processes, cmd)
	return nil
}

// withRig runs a store for as long as use does.
func withRig(ctx context.Context, how setting, start func(*rig) (*store, error), use func(*rig, *store) error) (err error) {
	ctx, cancel := context.WithCancel(ctx)
	r := &rig{ctx: ctx, setting: how}
	defer func() {
		cancel()
		for _, cmd := range r.processes {
			_ = cmd.Wait() // it was killed
		}
		for _, relay := range r.relays {
			err = errors.Join(err, relay.Close())
		}
		err = errors.Join(err, os.RemoveAll(r.dir))
	}()
	if r.dir, err = os.MkdirTemp("", "eval"); err != nil {
		return err
	}
	for i := 0; i < sites && r.delay > 0; i++ {
		if err := r.relay(r.peerAddress(i), r.listenAddress(i)); err != nil {
			return err
		}
	}
	s, err := start(r)
	if err != nil {
		return err
	}
	return use(r, s)
}

func (r *rig) relay(from, to string) error {
	listener, err := net.Listen("tcp", from)
	if err != nil {
		return err
	}
	r.relays = append(r.relays, listener)
	go func() {
		for in, err := listener.Accept(); err == nil; in, err = listener.Accept() {
			if out, err := net.Dial("tcp", to); err == nil {
				go r.carry(in, out)
				go r.carry(out, in)
			} else {
				_ = in.Close() // the sender tries again
			}
		}
	}()
	return nil
}

func (r *rig) carry(from io.Reader, to io.WriteCloser) {
	type chunk struct {
		data []byte
		due  time.Time
	}
	chunks := make(chan chunk, 1<<14)
	go func() {
		defer close(chunks)
		buffer := make([]byte, 64<<10)
		for n, err := from.Read(buffer); err == nil; n, err = from.Read(buffer) {
			chunks <- chunk{append([]byte(nil), buffer[:n]...), time.Now().Add(r.delay)}
		}
	}()
	for c := range chunks {
		time.Sleep(time.Until(c.due))
		_, _ = to.Write(c.data) // the other direction sees a broken connection too
	}
	_ = to.Close()
}

func (r *rig) startConsus(binary string) (*store, error) {
	each, cert := max(r.servers, 1), filepath.Join(r.dir, "admin.crt")
	flags := []string{"init", "--dir", r.dir, "--servers", strconv.Itoa(each), "--port", strconv.Itoa(basePort)}
	if !r.tls {
		flags, cert = append(flags, "--insecure"), ""
	}
	if out, err := exec.Command(binary, flags...).CombinedOutput(); err != nil {
		return nil, fmt.Errorf("%w: %s", err, out)
	}
	s := &store{endpoints: map[string]bench.Endpoint{}, loadBatch: 500}
	for i := range sites * each {
		path := filepath.Join(r.dir, fmt.Sprintf("%c-%d.toml", 'a'+i/each, 1+i%each))
		text, err := os.ReadFile(path)
		for peer := range sites {
			if peer != i {
				text = []byte(strings.ReplaceAll(string(text), r.listenAddress(peer), r.peerAddress(peer)))
			}
		}
		if r.history != 0 {
			text = fmt.Appendf(nil, "keep_history = '%v'\n%s", r.history, text)
		}
		c, unusable := client.New(client.Config{Endpoints: []string{r.clientAddress(i)}, Cert: cert})
		if err := errors.Join(err, unusable, os.WriteFile(path, text, 0o600), r.start(binary, "serve", "--config", path)); err != nil {
			return nil, err
		}
		s.endpoints[r.clientAddress(i)] = bench.Consus(c, "")
	}
	return s, nil
}

// most returns the highest figure that any of the processes has in a file below /proc.
// It needs Linux, and is zero elsewhere.
func (r *rig) most(file, label string) (most float64) {
	for _, cmd := range r.processes {
		text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/%s", cmd.Process.Pid, file))
		_, after, _ := strings.Cut(string(text), label)
		var figure float64
		_, _ = fmt.Sscan(after, &figure)
		most = max(most, figure)
	}
	return most
}

// processorTime returns all that the store's processes and this one, which runs the clients, have used.
func (r *rig) processorTime() (used time.Duration) {
	const tick, userField = 10 * time.Millisecond, 11
	pids := []int{os.Getpid()}
	for _, cmd := range r.processes {
		pids = append(pids, cmd.Process.Pid)
	}
	for _, pid := range pids {
		text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
		_, after, _ := strings.Cut(string(text), ") ")
		if fields := strings.Fields(after); len(fields) > userField+1 {
			user, _ := strconv.Atoi(fields[userField])
			system, _ := strconv.Atoi(fields[userField+1])
			used += time.Duration(user+system) * tick
		}
	}
	return used
}

// stored returns the size of all the files, but for those that vanish meanwhile.
func (r *rig) stored() (bytes int64) {
	_ = filepath.Walk(r.dir, func(_ string, info fs.FileInfo, err error) error {
		if err == nil && !info.IsDir() {
			bytes += info.Size()
		}
		return nil
	})
	return bytes
}

// moveTo swaps the rig's folder, which is still empty, for one below parent.
func (r *rig) moveTo(parent string) error {
	dir, err := os.MkdirTemp(parent, "eval")
	if err == nil {
		err, r.dir = os.Remove(r.dir), dir
	}
	return err
}
