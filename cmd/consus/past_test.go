package main

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"iter"
	"math/rand/v2"
	"net/http"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"example.com/consus/internal/cli"
	"example.com/consus/node/client"
)

func (s rig) version(command string) uint64 {
	s.Helper()
	return decode[answer](s.T, s.do("%s --json", command).want(s.T, 0).stdout).Version
}

func newDev(t *testing.T, flags ...string) rig {
	s := rig{t, t.TempDir(), freePorts(t)}
	daemon(t, append([]string{"dev", "--dir", s.dir, "--port", strconv.Itoa(s.port)}, flags...)...)
	t.Setenv("CONSUS_ENDPOINTS", endpoint(s.port))
	t.Setenv("CONSUS_CERT", "")
	return s
}

func TestCommandsReadThePast(t *testing.T) {
	s := newDev(t, "--wan", "2ms")
	elsewhere := endpoint(s.port + 2)
	first, second := s.version("put a/1 one"), s.version("put a/1 two")
	s.do("put a/2 x").want(t, 0)
	s.do("get a/1 --at %d --endpoints %s", first, elsewhere).want(t, 0, "one\n")
	s.do("get a/1 --at %d", first-1).want(t, cli.Negative, "not found")
	s.do("get a/1 --at 7").want(t, cli.NoAnswer, "older than the history")
	s.do("get a/1 --at %d --timeout 300ms", first+1<<40).want(t, cli.NoAnswer, "unavailable")
	s.do("get a/1 --at 1 --fresh").want(t, cli.BadUsage, "fresh")
	s.do("scan --fresh --keys-only --reverse --endpoints %s", elsewhere).want(t, 0, "a/2\na/1\n")
	s.do("scan --at %d --json", second).want(t, 0, fmt.Sprintf(`{"pairs":[{"key":"a/1","value":"two"}],"version":%d,`, second))
	s.do("scan --snapshot --prefix none --json").want(t, 0, `{"pairs":[],"version":`)
	s.do("scan --count --json").want(t, 0, `{"count":2}`)
	s.do("status").want(t, 0, "can go back 5m0s")

	watch := launch(t, process(t, "watch", "--prefix", "a/", "--json", "--after", strconv.FormatUint(first, 10), "--endpoints", elsewhere))
	s.do("add n 5").want(t, 0, "5\n")
	s.do("add n -7 --json").want(t, 0, `"value":"-2"`)
	s.do("add -1 5").want(t, cli.BadUsage, "-1")
	s.do("add a/1 1").want(t, cli.BadUsage, "not a 64-bit integer")
	s.do("add n 1.5").want(t, cli.BadUsage, "not a 64-bit integer")
	invoke(t, "del", "--prefix", "").want(t, cli.BadUsage, "--all")
	deleted := s.version("del --prefix a/")
	s.do("put a/3 brief --ttl 0s").want(t, cli.BadUsage, "time to live")
	brief := s.version("put a/3 brief --ttl 200ms")
	eventually(t, "an expiry", func() bool { return strings.Contains(watch.said(), `[{"key":"a/3","deleted":true}]`) })
	must(t, watch.Process.Signal(os.Interrupt))
	watch.ending(t).want(t, 0,
		fmt.Sprintf(`{"version":%d,"changes":[{"key":"a/1","value":"two"}]}`, second),
		fmt.Sprintf(`{"version":%d,"changes":[{"key":"a/1","deleted":true},{"key":"a/2","deleted":true}]}`, deleted),
		fmt.Sprintf(`{"version":%d,"changes":[{"key":"a/3","value":"brief"}]}`, brief))
	s.do("bench --snapshot --workload ycsb-b --keys 100 --duration 200ms").want(t, 0)
}

func TestRangeThatIsTooLargeForATransactionGoesInBatches(t *testing.T) {
	const keys = 1200
	s := newDev(t, "--datacenters", "a")
	c := s.connect(0)
	for some := range slices.Chunk(rand.Perm(keys), 100) {
		var do client.Do
		for _, i := range some {
			do.Then = append(do.Then, client.OpPut(fmt.Appendf(nil, "%d%s", i, strings.Repeat("k", 10_000)), nil))
		}
		_, err := c.Do(t.Context(), do)
		must(t, err)
	}
	s.do("scan --count").want(t, cli.BadUsage, "--snapshot")
	s.do("scan --count --fresh").want(t, 0, "1200\n")
	s.do("del --start 0 --timeout 1m").want(t, 0, "in batches", "deleted 1200 keys")
	s.do("scan --count").want(t, 0, "0\n")
}

func TestDoAndWatchSpeakJSON(t *testing.T) {
	s := newDev(t)
	post := func(method, kind string, body []byte) io.Reader {
		response, err := http.Post("http://"+endpoint(s.port)+"/consus.v1.Store/"+method, kind, bytes.NewReader(body))
		must(t, err)
		t.Cleanup(func() { must(t, response.Body.Close()) })
		return response.Body
	}
	request := []byte(`{"key": "bg=="}`)
	stream := post("Watch", "application/connect+json", append([]byte{0, 0, 0, 0, byte(len(request))}, request...))
	next := func() string {
		head := make([]byte, 5)
		_, err := io.ReadFull(stream, head)
		message := make([]byte, binary.BigEndian.Uint32(head[1:]))
		_, rest := io.ReadFull(stream, message)
		must(t, errors.Join(err, rest))
		return strings.ReplaceAll(string(message), " ", "")
	}
	next() // which marks the start
	const lock = `{"if": [{"key": "bG9jaw==", "absent": true}],
		"then": [{"put": {"key": "bG9jaw==", "value": "bWU=", "ttl": "10s"}}, {"add": {"key": "bg==", "amount": 1}}],
		"else": [{"get": {"key": "bG9jaw=="}}]}`
	for _, step := range [][2]string{{lock, `"succeeded":true`}, {lock, `"value":"bWU="`}, {`{"then": [{}]}`, "an operation needs"}, {`{"than": []}`, "than"}} {
		answer, err := io.ReadAll(post("Do", "application/json", []byte(step[0])))
		must(t, err)
		output{stdout: strings.ReplaceAll(string(answer), `": `, `":`)}.want(t, 0, step[1])
	}
	eventually(t, "the add in the watch", func() bool { return strings.Contains(next(), `"changes":[{"key":"bg==","value":"MQ=="}]`) })
}

func TestWatchGoesOnThroughDeathsAndAClientSeesItsOwnWrites(t *testing.T) {
	s := newRig(t, "init --servers 1")
	names := []string{"a-1", "b-1", "c-1"}
	var servers []*running
	for _, name := range names {
		servers = append(servers, s.serve(name))
	}
	c, key := s.connect(0, 1, 2), []byte("n")
	ctx, cancel := contextFor(t, 2*time.Minute)
	defer cancel()
	next, stop := iter.Pull2(s.connect(0, 1, 2).Watch(ctx, client.Watch{Key: key}))
	defer stop()
	_, err, _ := next()
	must(t, err)
	for i := range 9 {
		if i%3 == 1 {
			servers[i/3].kill()
		}
		want := strconv.Itoa(i)
		must(t, c.Update(ctx, func(txn *client.Txn) error { return txn.Put(ctx, key, []byte(want)) }))
		own, _, err := c.Snapshot().Get(ctx, key)
		var event client.Event
		for err == nil && len(event.Changes) == 0 {
			event, err, _ = next()
		}
		if must(t, err); string(own) != want || string(event.Changes[0].Value) != want {
			t.Fatalf("after a put of %s, a snapshot has %s and the watch %+v", want, own, event)
		}
		if i%3 == 2 {
			servers[i/3] = s.serve(names[i/3])
		}
	}
}
