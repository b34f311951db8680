package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"example.com/consus/node/client"
)

// TCP's attempts come 13 and 26 seconds into a silence, so one of 14 seconds shows whether a connection waits for them.
var blackout = flag.Duration("blackout", 14*time.Second, "how long packets vanish in TestCommitsResumeSoonAfterABlackout")

// With this variable set to an endpoint, the test binary commits there for ever, and prints a line each time.
const beWriter = "CONSUS_TEST_BE_WRITER"

func init() {
	if at := os.Getenv(beWriter); at != "" {
		c, err := client.New(client.Config{Endpoints: []string{at}, Plaintext: true})
		for ctx := context.Background(); err == nil; time.Sleep(20 * time.Millisecond) {
			if c.Update(ctx, func(txn *client.Txn) error { return txn.Put(ctx, []byte(at), nil) }) == nil {
				fmt.Println("committed")
			}
		}
		panic(err)
	}
}

// hosts are network namespaces around a router. The router drops the packets, since a
// kernel that sees its own packets dropped does not back off.
type hosts struct {
	*testing.T
	ip     string
	prefix string
	count  int
}

func newHosts(t *testing.T, count int) hosts {
	ip, err := exec.LookPath("ip")
	if err != nil || os.Geteuid() != 0 {
		t.Skip("network namespaces need root, and the command ip")
	}
	h := hosts{t, ip, fmt.Sprintf("consus-%d-", os.Getpid()), count}
	if out, err := exec.Command(ip, "netns", "add", h.prefix+"router").CombinedOutput(); err != nil {
		t.Skipf("this machine makes no network namespaces: %s", out)
	}
	t.Cleanup(func() { h.run("netns delete @router") })
	forward := exec.Command(ip, "netns", "exec", h.prefix+"router", "sh", "-c", "echo 1 >/proc/sys/net/ipv4/ip_forward")
	if out, err := forward.CombinedOutput(); err != nil {
		t.Skipf("this machine lets no namespace forward packets: %s", out)
	}
	for i := range count {
		h.run("netns add @%d", i)
		t.Cleanup(func() { h.run("netns delete @%d", i) })
		h.run("-n @router link add port%d type veth peer name eth0 netns @%d", i, i)
		h.run("-n @router address add 10.77.%d.1/24 dev port%d", i, i)
		h.run("-n @router link set port%d up", i)
		h.run("-n @%d address add %s/24 dev eth0", i, h.address(i))
		h.run("-n @%d link set eth0 up", i)
		h.run("-n @%d link set lo up", i)
		h.run("-n @%d route add default via 10.77.%d.1", i, i)
	}
	return h
}

func (hosts) address(host int) string { return fmt.Sprintf("10.77.%d.2", host) }

// run runs ip. An @ begins the name of a namespace.
func (h hosts) run(format string, args ...any) {
	h.Helper()
	line := strings.ReplaceAll(fmt.Sprintf(format, args...), "@", h.prefix)
	if out, err := exec.Command(h.ip, strings.Fields(line)...).CombinedOutput(); err != nil {
		h.Fatalf("ip %s: %v: %s", line, err, out)
	}
}

func (h hosts) launch(host int, cmd *exec.Cmd) *running {
	cmd.Path, cmd.Args = h.ip, append([]string{"ip", "netns", "exec", fmt.Sprint(h.prefix, host)}, cmd.Args...)
	return launch(h.T, cmd)
}

// blackHoles takes "add" or "delete".
func (h hosts) blackHoles(verb string) {
	for i := range h.count {
		h.run("-n @router route %s blackhole %s/32", verb, h.address(i))
	}
}

func TestCommitsResumeSoonAfterABlackout(t *testing.T) {
	const promised = 5 * time.Second
	h := newHosts(t, 4)
	servers := strings.Join([]string{h.address(0), h.address(1), h.address(2)}, ",")
	s := newRig(t, "init --servers 1 --insecure --plaintext-beyond-loopback --hosts "+servers)
	for i, name := range []string{"a-1", "b-1", "c-1"} {
		h.launch(i, s.command(name)).serving(t)
	}
	writer := func(host, server int) *running {
		cmd := process(t)
		cmd.Env = append(cmd.Env, fmt.Sprintf("%s=%s:%d", beWriter, h.address(server), s.port+server))
		return h.launch(host, cmd)
	}
	writers := map[string]*running{"beside its server": writer(0, 0), "beyond the router": writer(3, 1)}
	for _, w := range writers {
		eventually(t, "a commit", func() bool { return strings.Count(w.said(), "committed") > 3 })
	}
	h.blackHoles("add")
	time.Sleep(*blackout / 2)
	before := map[string]int{}
	for name, w := range writers {
		before[name] = strings.Count(w.said(), "committed")
	}
	time.Sleep(*blackout / 2)
	for name, w := range writers {
		if strings.Count(w.said(), "committed") > before[name] {
			t.Fatalf("the client %s committed in the blackout", name)
		}
	}
	h.blackHoles("delete")
	healed := time.Now()
	for name, w := range writers {
		eventually(t, "a commit after the heal", func() bool { return strings.Count(w.said(), "committed") > before[name] })
		took := time.Since(healed)
		if t.Logf("the client %s had committed %v after the heal", name, took); took > promised {
			t.Errorf("that is more than %v", promised)
		}
	}
}
