package consus

import (
	"cmp"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/consus/disksim"
	"example.com/consus/protocol"
	api "example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/wire"
)

// The stories run on a stage where a test decides the fate of each message.
// Servers are named a1, a2, … b1, …, and a bare letter is a whole data center.

const (
	lan, wan  = 100 * time.Microsecond, 10 * time.Millisecond
	retention = 30 * time.Second
	theClient = protocol.Addr(1000)

	committed, aborted, unknown = api.Outcome_OUTCOME_COMMITTED, api.Outcome_OUTCOME_ABORTED, api.Outcome_OUTCOME_UNKNOWN
)

var fullPathOnly bool

// Every story is told twice: in the newest format, and in the first, which has only the full path.
func TestMain(m *testing.M) {
	if code := m.Run(); code != 0 {
		os.Exit(code)
	}
	fullPathOnly = true
	if code := m.Run(); code != 0 {
		fmt.Println("Those failed in the first format.")
		os.Exit(code)
	}
}

// locking is for a story about the locks that a transaction takes as it executes.
func locking(c *Config) { c.Format, c.Probation = 1, 1000*time.Hour }

func newest(c *Config) { c.Format, c.Probation = NewestFormat, 0 }

type stage struct {
	*testing.T
	cluster *Cluster
	auditor *Auditor
	actors  []*actor
	now     time.Duration
	cues    []cue
	// lose decides which messages between servers never arrive.
	lose func(from, to string, m protocol.Message) bool
	// watch, if set, sees each message as it is sent.
	watch   func(from, to protocol.Addr, m protocol.Message)
	answers map[uint64]*api.Answer
	serial  uint64
	probes  map[string]int
}

type cue struct {
	at time.Duration
	do func()
}

type actor struct {
	*stage
	addr     protocol.Addr
	name     string
	disk     *disksim.Disk
	machine  protocol.Machine
	host     *protocol.Host
	notice   *api.Notice // the latest
	writes   int
	largest  int  // the most that one step has written
	stalled  bool // its syncs never finish
	onRead   func(protocol.Read, []protocol.Item)
	readTime time.Duration
	syncTime time.Duration // beyond the usual
	// Its monotonic clock is so far ahead, and its wall clock so much further.
	ahead, skew time.Duration
}

func newStage(t *testing.T, datacenters, servers int, adjust ...func(*Config)) *stage {
	config := Config{Local: 5 * time.Millisecond, Wide: wan, Retention: retention, Burial: 5 * time.Second, History: time.Second, Format: NewestFormat}
	if fullPathOnly {
		locking(&config)
	}
	for i := range datacenters * servers {
		name := string([]byte{byte('a' + i/servers), byte('1' + i%servers)})
		config.Servers = append(config.Servers, Server{Name: name, Datacenter: name[:1]})
	}
	for _, f := range adjust {
		f(&config)
	}
	c, err := NewCluster(config)
	if err != nil {
		t.Fatal(err)
	}
	s := &stage{T: t, cluster: c, auditor: c.NewAuditor(), answers: map[uint64]*api.Answer{}, probes: map[string]int{}}
	for _, server := range config.Servers {
		s.cast(server.Name)
	}
	s.heal()
	s.start("")
	return s
}

func (s *stage) cast(name string) *actor {
	a := &actor{stage: s, addr: protocol.Addr(len(s.actors)), name: name}
	a.disk = disksim.New(1, func(w protocol.Write) { s.must(s.auditor.Durable(a.addr, w)) })
	s.actors = append(s.actors, a)
	return a
}

func (s *stage) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s *stage) all(name string) []*actor {
	return slices.DeleteFunc(slices.Clone(s.actors), func(a *actor) bool { return !strings.HasPrefix(a.name, name) })
}

func (s *stage) the(name string) *actor { return s.all(name)[0] }

func (s *stage) heal() { s.lose = func(string, string, protocol.Message) bool { return false } }

func (s *stage) isolate(name string) {
	s.lose = func(from, to string, _ protocol.Message) bool {
		return strings.HasPrefix(from, name) != strings.HasPrefix(to, name)
	}
}

func (s *stage) start(name string) {
	for _, a := range s.all(name) {
		a.machine = s.cluster.NewServer(a.addr)
		a.host = protocol.NewHost(a.addr, a.machine, a)
		a.step(protocol.Event{Kind: protocol.Started, Seed: uint64(s.now)})
	}
	s.wait(time.Millisecond)
}

func (s *stage) crash(name string) {
	for _, a := range s.all(name) {
		a.host = nil
		a.disk.Crash()
	}
}

func (s *stage) after(d time.Duration, do func()) {
	i, _ := slices.BinarySearchFunc(s.cues, s.now+d+1, func(c cue, at time.Duration) int { return cmp.Compare(c.at, at) })
	s.cues = slices.Insert(s.cues, i, cue{s.now + d, do})
}

// until runs until something holds, or time is up.
func (s *stage) until(limit time.Duration, holds func() bool) {
	end := s.now + limit
	for !holds() {
		if len(s.cues) == 0 || s.cues[0].at > end {
			s.now = end
			return
		}
		next := s.cues[0]
		s.cues, s.now = s.cues[1:], next.at
		next.do()
	}
}

func (s *stage) wait(d time.Duration) { s.until(d, func() bool { return false }) }

func (a *actor) step(ev protocol.Event) {
	if ev.Now, ev.Clock = a.now+a.ahead, a.now+a.ahead+a.skew; a.host != nil {
		a.host.Step(ev)
	}
}

func (a *actor) inThisLife(d time.Duration, do func()) {
	host := a.host
	a.after(d, func() {
		if a.host == host {
			do()
		}
	})
}

// hear delivers a message at once.
func (a *actor) hear(from protocol.Addr, m protocol.Message) {
	a.auditor.Received(from, a.addr, m)
	a.step(protocol.Event{Kind: protocol.Received, From: from, Message: m})
}

func (a *actor) Send(to protocol.Addr, m protocol.Message) {
	a.must(a.auditor.SentTo(a.addr, to, m))
	if a.watch != nil {
		a.watch(a.addr, to, m)
	}
	if notice, ok := m.(*api.Notice); ok {
		a.notice = notice
		return
	}
	if answer, ok := m.(*api.Answer); ok {
		a.answers[answer.Serial] = answer
		return
	}
	peer, delay := a.actors[to], wan
	if peer.name[0] == a.name[0] {
		delay = lan
	}
	if !a.lose(a.name, peer.name, m) {
		a.after(delay, func() { peer.hear(a.addr, m) })
	}
}

func (a *actor) SetTimer(d time.Duration, tag uint64) {
	a.inThisLife(d, func() { a.step(protocol.Event{Kind: protocol.TimerFired, Tag: tag}) })
}

func (a *actor) Write(batch []protocol.Write) {
	a.writes, a.largest = a.writes+1, max(a.largest, len(batch))
	a.disk.Write(batch)
}

func (a *actor) Sync() {
	a.disk.StartSync()
	a.inThisLife(lan+a.syncTime, func() {
		if !a.stalled {
			a.disk.FinishSync()
			a.host.Synced()
		}
	})
}

func (a *actor) Read(r protocol.Read) {
	items := a.disk.Read(r)
	if a.onRead != nil {
		a.onRead(r, items)
	}
	a.inThisLife(a.readTime, func() { a.step(protocol.Event{Kind: protocol.ReadDone, Tag: r.Tag, Items: items}) })
}

func (a *actor) Probe(name string) { a.probes[name]++ }

func (a *actor) Locate(protocol.Addr, string) {}

func (a *actor) count(prefix string) (n int) {
	for range a.disk.Scan(prefix) {
		n++
	}
	return n
}

func (a *actor) stored(key string) *wire.Record {
	for item := range a.disk.Scan(wire.DataPrefix + cluster.StoredKey(0, []byte(key))) {
		return wire.Unmarshal(item.Value, &wire.Record{})
	}
	return &wire.Record{}
}

func (s *stage) wantStored(where, key, want string) {
	s.Helper()
	for _, a := range s.all(where) {
		if got := a.stored(key).Value; got != want {
			s.Fatalf("%s stores %q in %s, want %q", a.name, got, key, want)
		}
	}
}

func (s *stage) wantLocks(where string, want int) {
	s.Helper()
	for _, a := range s.all(where) {
		if got := a.count(wire.LockPrefix); got != want {
			s.Fatalf("%s holds %d locks, want %d", a.name, got, want)
		}
	}
}

func (s *stage) wantProbe(name string, reached bool) {
	s.Helper()
	if (s.probes[name] > 0) != reached {
		s.Fatalf("probe %s was reached %d times", name, s.probes[name])
	}
}

// drain heals the network, and checks that nothing is left over in the end.
func (s *stage) drain() {
	s.Helper()
	s.heal()
	s.wait(15 * time.Second)
	var live []protocol.Addr
	for _, a := range s.actors {
		if a.host != nil {
			s.must(s.auditor.Unfinished(a.machine, a.disk.Scan))
			live = append(live, a.addr)
		}
	}
	s.must(s.auditor.Diverged(live, false))
}

func is[M protocol.Message](m protocol.Message) bool {
	_, ok := m.(M)
	return ok
}

// catchesUp picks out the messages by which a replica finds what it has missed.
func catchesUp(m protocol.Message) bool { return is[*wire.Compare](m) || is[*wire.Mend](m) }

// missWrite commits x = new without one data center, and turns off
// the background synchronisation that would tell it.
func (s *stage) missWrite(missing string) {
	s.Helper()
	s.isolate(missing)
	s.begin("a").put("x", "new").commit().ends(committed)
	s.wait(3 * wan)
	s.lose = func(_, _ string, m protocol.Message) bool { return catchesUp(m) }
}
