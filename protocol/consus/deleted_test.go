package consus

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"example.com/consus/protocol"
	api "example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

func queueKey(i int) string { return fmt.Sprintf("q%06d", i) }

// numbered returns tombstones of a table's keys from 0 to n-1, deleted in that order.
func (s *stage) numbered(table string, n int) []*wire.Record {
	id := cluster.TableNamed(s.auditor.checks.Config(), table).Id
	records := make([]*wire.Record, n)
	for i := range records {
		records[i] = &wire.Record{Key: cluster.StoredKey(id, []byte(queueKey(i))), Version: uint64(i + 2)}
	}
	return records
}

// alive returns the records from before those tombstones.
func alive(tombstones []*wire.Record) (records []*wire.Record) {
	for _, r := range tombstones {
		records = append(records, &wire.Record{Key: r.Key, Version: 1, Present: true, Value: "v"})
	}
	return records
}

// plant gives some servers their share of records, as if those had been committed.
func (s *stage) plant(where string, records []*wire.Record) {
	for _, a := range s.all(where) {
		for some := range slices.Chunk(records, 256) {
			a.hear(a.addr, &wire.Repair{Records: some})
			s.wait(0)
		}
	}
}

// unswept keeps tombstones in sight, and replicas that are behind as they are.
func unswept(_, _ string, m protocol.Message) bool {
	if beat, ok := m.(*wire.Heartbeat); ok && beat.Progress != nil {
		beat.Progress.Swept = 0
	}
	return catchesUp(m)
}

// first makes one call for the first pair of a scan.
func (t *testTxn) first(reverse bool, want string) *testTxn {
	t.Helper()
	page := t.do(&api.Call{Request: &api.Call_Scan{Scan: &api.ScanRequest{Id: t.id, Table: t.table, Limit: 1, Reverse: reverse}}}).GetScan()
	if len(page.Pairs) != 1 || string(page.Pairs[0].Key) != want {
		t.Fatalf("the page is %v, want the key %s", page, want)
	}
	return t
}

func TestScanFindsTheHeadOfAQueueInOneCall(t *testing.T) {
	const deleted = 10_000
	for _, ordered := range []bool{false, true} {
		s := newStage(t, 1, 4, func(c *Config) {
			c.Limits = map[string]int{"txn": 16 << 10, "tombstone_bytes": 4 << 10}
			c.Schema = []*api.ChangeRequest{createTable(&api.Table{Name: "t", Ordered: ordered})}
		})
		browses, largest := 0, 0
		s.lose = func(from, to string, m protocol.Message) bool {
			switch m.(type) {
			case *wire.Browse:
				browses++
			case *wire.Append, *wire.Lock, *wire.Inspect:
				largest = max(largest, proto.Size(m))
			}
			return unswept(from, to, m)
		}
		s.plant("a", s.numbered("t", deleted))
		s.begin("a").in("t").put("head", "v").put("tail", "v").commit().ends(committed)
		s.begin("a").in("t").first(false, "head").del("head").commit().ends(committed)
		s.wait(wan)
		browses = 0
		s.begin("a").in("t").first(false, "tail").commit().ends(committed)
		s.begin("a").in("t").first(false, "tail").del("tail").put("head", "v").commit().ends(committed)
		s.wait(wan)
		s.begin("a").in("t").first(true, "head").commit().ends(committed)
		s.begin("a").in("t").first(true, "head").del("head").commit().ends(committed)
		if browses > 4*3*8 || largest > 4<<10 {
			t.Errorf("four scans took %d requests, and a message of their commits has %d bytes", browses, largest)
		}
	}
}

func TestLongTombstonesComeInBoundedMessagesAndCalls(t *testing.T) {
	const key, stride = 1 << 10, 8 << 10
	s := newStage(t, 1, 3, func(c *Config) {
		c.Limits = map[string]int{"txn": 4 << 10, "stride_bytes": stride, "strides": 10, "tombstone_bytes": 4 << 10}
	})
	largest := 0
	s.lose = func(from, to string, m protocol.Message) bool {
		largest = max(largest, proto.Size(m))
		return unswept(from, to, m)
	}
	tombstones := s.numbered(Default, 500)
	for _, r := range tombstones {
		r.Key += strings.Repeat("k", key)
	}
	s.plant("a", tombstones)
	s.wait(time.Second)
	held := func() int { return weigh(reflect.ValueOf(s.the("a1").machine.(*server).gateway), map[uintptr]bool{}) }
	before, txn := held(), s.begin("a1")
	keys, pages := txn.scan(&api.ScanRequest{})
	if grown := held() - before; len(keys) > 0 || pages < 2 || pages > 8 || largest > stride+2*key || grown > 32<<10 {
		t.Errorf("%d keys in %d pages; a message has %d bytes, and the gateway holds %d more", len(keys), pages, largest, grown)
	}
	txn.commit().ends(committed)
}

// fewListed has scans omit all but the newest few tombstones.
func fewListed(c *Config) { c.Limits = map[string]int{"tombstone_bytes": 1 << 10} }

// Versions are only ordered key by key, so a later write can have one below what a scan omitted.
func TestOmittedTombstonesHideNoChange(t *testing.T) {
	key := func(name string) string { return cluster.StoredKey(0, []byte(name)) }
	for name, story := range map[string]struct {
		change *wire.Record
		want   api.Outcome
	}{
		"a key comes":            {&wire.Record{Key: key("new"), Version: 5, Present: true}, aborted},
		"a deleted key returns":  {&wire.Record{Key: key(queueKey(0)), Version: 5, Present: true}, aborted},
		"the head goes":          {&wire.Record{Key: key("tail"), Version: 5}, aborted},
		"a later delete":         {&wire.Record{Key: key("new"), Version: 1 << 30}, aborted},
		"an absent key stays so": {&wire.Record{Key: key("new"), Version: 5}, committed},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStage(t, 3, 1, fewListed)
			s.lose = unswept
			s.plant("", append(s.numbered(Default, 100), &wire.Record{Key: key("tail"), Version: 1, Present: true}))
			txn := s.begin("a").first(false, "tail")
			s.plant("", []*wire.Record{story.change})
			txn.commit().ends(story.want)
			s.wantProbe(role.ProbeLockedRead, true)
		})
	}
}

func TestReplicaThatLacksOmittedTombstonesHoldsUpNoCommit(t *testing.T) {
	for _, down := range []bool{false, true} {
		s := newStage(t, 1, 3, fewListed)
		s.lose = unswept
		tombstones := s.numbered(Default, 5000)
		s.plant("a", alive(tombstones))
		s.plant("a2", tombstones)
		s.plant("a3", tombstones)
		if down {
			s.crash("a3")
		}
		s.begin("a1").put("tail", "v").commit().ends(committed)
		s.begin("a1").first(false, "tail").del("tail").commit().ends(committed)
		s.wantProbe(role.ProbeBehindOmitted, true)
	}
}

func TestNoTombstoneIsOmittedBesideAnEarlierRelease(t *testing.T) {
	s := newStage(t, 3, 1, fewListed)
	s.lose = func(from, to string, m protocol.Message) bool {
		if beat, ok := m.(*wire.Heartbeat); ok && from == "c1" && beat.Progress != nil {
			beat.Progress.Backlog = nil
		}
		return unswept(from, to, m)
	}
	s.plant("", s.numbered(Default, 1000))
	s.begin("a").put("tail", "v").commit().ends(committed)
	s.wait(time.Second)
	s.begin("a").first(false, "tail").commit().ends(committed)
	s.wantProbe(role.ProbeOmitted, false)
}

// readCost is what a server has asked of its disk, apart from its own state.
type readCost struct {
	reads, keys, bytes int
	from               map[string]int // how often a range was read from each key
}

func (a *actor) meter() *readCost {
	cost := &readCost{from: map[string]int{}}
	a.onRead = func(r protocol.Read, items []protocol.Item) {
		cost.reads, cost.keys = cost.reads+1, cost.keys+len(r.Keys)
		if len(r.Keys) == 0 && len(items) > 0 {
			cost.from[r.From]++
		}
		for _, item := range items {
			cost.bytes += len(item.Value)
		}
	}
	return cost
}

func TestCheckOfARangeReadsNoValues(t *testing.T) {
	s := newStage(t, 1, 1)
	s.begin("a").put("x", strings.Repeat("v", 1<<20)).commit().ends(committed)
	s.wait(time.Second)
	txn := s.begin("a").first(false, "x")
	cost := s.the("a").meter()
	if txn.commit().ends(committed); cost.bytes > 100 {
		t.Errorf("the commit read %d bytes", cost.bytes)
	}
}

func (a *actor) backlog() *api.ServerStatus {
	servers := a.send(&api.Call{Request: &api.Call_Status{Status: &api.StatusRequest{}}})(time.Second).GetStatus().Servers
	return servers[slices.IndexFunc(servers, func(s *api.ServerStatus) bool { return s.Name == a.name })]
}

func (a *actor) wantEntries(want int) {
	a.Helper()
	if got := a.count(wire.DataPrefix) + a.count(wire.TombstonePrefix) + a.count(wire.IndexPrefix); got != want {
		a.Errorf("%s has %d records and entries of indexes, want %d", a.name, got, want)
	}
}

func TestDroppedTableGoesWithoutAReadOfItsKeys(t *testing.T) {
	s := newStage(t, 1, 3, func(c *Config) {
		c.Schema = []*api.ChangeRequest{createTable(&api.Table{Name: "t"}), createTable(&api.Table{Name: "next"})}
		c.Limits = map[string]int{"stride": 1000}
	})
	s.lose = unswept
	tombstones := s.numbered("t", 10_000)
	s.plant("a", slices.Concat(alive(tombstones), tombstones[:3000], s.numbered(Default, 10), s.numbered("next", 10)))
	s.wait(time.Second)
	cost := s.the("a1").meter()
	s.the("a1").order(dropTable("t"), "")
	s.untilStill()
	if cost.keys > 0 {
		t.Errorf("%d keys were read", cost.keys)
	}
	for _, a := range s.actors {
		a.wantEntries(3 * 20)
		if got := a.backlog(); got.Tombstones != 20 || got.PartitionsToErase != 0 || a.count(wire.DigestPrefix) > 20 {
			t.Errorf("%v, with %d digests", got, a.count(wire.DigestPrefix))
		}
	}
}

func (c *readCost) want(t *testing.T, reads, keys int) {
	t.Helper()
	if c.reads > reads || c.keys > keys {
		t.Errorf("%d reads of the disk, of %d single keys; want at most %d and %d", c.reads, c.keys, reads, keys)
	}
}

func TestTombstonesGoInLargePages(t *testing.T) {
	const deleted = 10_000
	s := newStage(t, 3, 1, newest)
	s.lose = noSync
	s.wait(time.Second) // so that they do not pass for records of an earlier format
	s.plant("", s.numbered(Default, deleted))
	cost := s.the("a").meter()
	s.wait(time.Second)
	if got := s.the("a").backlog().Tombstones; got != deleted {
		t.Errorf("the backlog is %d", got)
	}
	s.wait(10 * time.Second)
	s.the("a").wantEntries(0)
	cost.want(t, 40, deleted)
	if front := cost.from[wire.TombstonePrefix]; front > 1 || s.the("a").backlog().Tombstones != 0 {
		t.Errorf("%d reads began at the front, and the backlog is %v", front, s.the("a").backlog())
	}
}

func TestOldCopiesGoInOnePass(t *testing.T) {
	const keys = 5000
	s := newStage(t, 1, 2, func(c *Config) { c.Partitions, c.Replication = 1, 1 })
	s.lose = noSync
	s.plant("a", alive(s.numbered(Default, keys)))
	owner := s.actors[slices.IndexFunc(s.actors, func(a *actor) bool { return a.count(wire.DataPrefix) > 0 })]
	owner.order(&api.ChangeRequest{Change: &api.ChangeRequest_FailServer{FailServer: owner.name}}, "")
	s.until(time.Minute, func() bool { return s.probes[role.ProbePurge] > 0 })
	cost := owner.meter()
	s.untilStill()
	owner.wantEntries(0)
	cost.want(t, 12, keys)
	for from, times := range cost.from {
		if times > 1 {
			t.Errorf("%d reads began at %q", times, from)
		}
	}
}

func TestBacklogIsCountedAfterARestartWhileItChanges(t *testing.T) {
	s := newStage(t, 1, 3, func(c *Config) { c.Limits = map[string]int{"stride": 7} })
	s.lose = unswept
	a, tombstones := s.the("a1"), s.numbered(Default, 300)
	s.plant("a1", tombstones[:200])
	s.wait(time.Second)
	s.crash("a1")
	next := 0
	a.onRead = func(r protocol.Read, _ []protocol.Item) {
		if strings.HasPrefix(r.From, wire.TombstonePrefix) && next < 100 {
			back := &wire.Record{Key: tombstones[next*11%200].Key, Version: 1000, Present: true}
			change := &wire.Repair{Records: []*wire.Record{back, tombstones[200+next], tombstones[299-next]}}
			s.after(0, func() { a.hear(a.addr, change) })
			next++
		}
	}
	s.start("a1")
	s.wait(time.Second)
	if got, want := a.backlog().Tombstones, a.count(wire.TombstonePrefix); int(got) != want || next < 20 {
		t.Errorf("the backlog is %d after %d changes, want %d", got, next, want)
	}
}

func TestReplicasDoNotRepairWhatTheyAreDropping(t *testing.T) {
	s := newStage(t, 1, 3, newest, func(c *Config) { c.Limits = map[string]int{"erase": 10} })
	s.plant("a", append(s.numbered(Default, 1000), alive(s.numbered(Default, 2000)[1000:])...))
	s.the("a1").readTime = 20 * time.Millisecond
	s.until(time.Minute, func() bool { return s.probes[role.ProbeTombstoneDropped] > 2100 })
	clear(s.probes)
	s.wait(10 * time.Second)
	s.wantProbe(role.ProbeTombstoneDropped, true)
	s.wantProbe(role.ProbeSyncRepair, false)
	s.the("a1").wantEntries(2 * 1000)
}
