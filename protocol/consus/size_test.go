package consus

import (
	"strconv"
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

const large = 100 << 10

// tenthSize makes a transaction hold ten large values.
func tenthSize(c *Config) { c.Limits = map[string]int{"txn": 1 << 20, "answer": 400 << 10} }

func numbered(n int) []string {
	keys := make([]string, n)
	for i := range keys {
		keys[i] = strconv.Itoa(i)
	}
	return keys
}

// preload puts values on every server, as if they had been committed.
func (s *stage) preload(keys []string, value string) {
	var records []*wire.Record
	for _, key := range keys {
		records = append(records, &wire.Record{Key: cluster.StoredKey(0, []byte(key)), Version: 1, Present: true, Value: value})
	}
	s.plant("", records)
	s.wait(time.Second)
}

// traffic counts from now on.
type traffic struct{ bytes, grants, read int }

func (s *stage) meter() *traffic {
	t := &traffic{}
	s.lose = func(_, _ string, m protocol.Message) bool {
		if t.bytes += proto.Size(m); is[*wire.Grant](m) {
			t.grants++
		}
		return false
	}
	s.the("a").onRead = func(_ protocol.Read, items []protocol.Item) {
		bytes := 0
		for _, item := range items {
			bytes += len(item.Value)
		}
		t.read = max(t.read, bytes)
	}
	return t
}

func (t *testTxn) writeAll(keys []string, value string) *api.Call {
	r := &api.WriteRequest{Id: t.id}
	for _, key := range keys {
		r.Writes = append(r.Writes, &api.Mutation{Key: []byte(key), Value: []byte(value), Delete: value == ""})
	}
	return &api.Call{Request: &api.Call_Write{Write: r}}
}

func TestDeletingLargeValuesLoadsNoneOfThemWithoutAHistory(t *testing.T) {
	s := newStage(t, 3, 3, tenthSize, locking)
	s.preload(numbered(300), strings.Repeat("v", large))
	moved, txn := s.meter(), s.begin("a")
	txn.do(txn.writeAll(numbered(300), ""))
	txn.commit().ends(committed)
	s.drain()
	if s.wantStored("", "299", ""); moved.read > large {
		t.Errorf("one read held %d bytes", moved.read)
	}
}

func TestDeletingLargeValuesKeepsThemAStrideAtATime(t *testing.T) {
	s := newStage(t, 1, 1, newest, func(c *Config) { c.Limits, c.History = map[string]int{"stride_bytes": large}, time.Hour })
	value := strings.Repeat("v", large)
	s.preload(numbered(30), value)
	before, moved := s.the("a").snapshot(&api.SnapshotRequest{}).Version, s.meter()
	for _, next := range []string{"", "again"} {
		txn := s.begin("a")
		txn.do(txn.writeAll(numbered(30), next))
		txn.commit().ends(committed)
		s.wait(time.Second)
	}
	if s.the("a").seesAt(before, "29", value); moved.read > 2*large {
		t.Errorf("one read held %d bytes", moved.read)
	}
}

func TestReadOverTheLimitIsRefusedBeforeAnyValueMoves(t *testing.T) {
	s := newStage(t, 1, 5, tenthSize)
	s.preload(numbered(100), strings.Repeat("v", large))
	moved := s.meter()
	s.wantRefusal(s.the("a1").send(beginCall(numbered(100)...))(time.Second), api.Refusal_CAUSE_TOO_LARGE)
	if s.wait(time.Second); moved.bytes > 2*large {
		t.Errorf("%d bytes were sent", moved.bytes)
	}
	s.drain()
}

func TestLargeValuesAreReadEvenIfTheReplicaThatWasAskedDies(t *testing.T) {
	s := newStage(t, 1, 9, tenthSize)
	value := strings.Repeat("v", large)
	s.preload(numbered(9), value)
	dead := ""
	s.lose = func(from, to string, m protocol.Message) bool {
		if lock, ok := m.(*wire.Lock); ok && !lock.Frugal && dead == "" && to > "a3" {
			dead = to
		}
		return from == dead || to == dead
	}
	values := s.the("a1").send(beginCall(numbered(9)...))(time.Second).GetBegin().GetValues()
	s.wantProbe(role.ProbeWithheld, true)
	for i := range 9 {
		if len(values) != 9 || string(values[i].Value) != value || dead == "" {
			t.Fatalf("value %d of %d is wrong, with %q dead", i, len(values), dead)
		}
	}
}

func TestWaiterBehindABulkWriteHearsOfItsLocksTogether(t *testing.T) {
	s := newStage(t, 1, 3)
	first, second := s.begin("a1"), s.begin("a2")
	first.do(first.writeAll(numbered(2000), "1"))
	moved, written := s.meter(), second.send(second.writeAll(numbered(2000), "2"))
	s.wait(time.Millisecond)
	first.commit().ends(committed)
	if answer := written(time.Second); answer == nil || answer.GetRefusal() != nil || moved.grants > 20 {
		t.Errorf("got %v, after %d grants", answer, moved.grants)
	}
}

func TestLargeValuesCountOnceHoweverLongTheReadWaits(t *testing.T) {
	s := newStage(t, 1, 3, tenthSize)
	s.preload(numbered(6), strings.Repeat("v", large))
	holder := s.begin("a1").put("5", "small")
	read := s.the("a2").send(beginCall(numbered(6)...))
	s.wait(time.Second)
	holder.commit().ends(committed)
	if answer := read(time.Second); len(answer.GetBegin().GetValues()) != 6 {
		t.Errorf("got %v", answer.GetRefusal())
	}
}

func TestRequestsThatWaitedForOneReadDoNotAllRunInOneStep(t *testing.T) {
	s := newStage(t, 1, 1, func(c *Config) { c.Limits = map[string]int{"txn": 4 << 10} })
	a, keys := s.the("a"), numbered(2000)
	for i, key := range keys {
		if a.readTime = 0; i == 0 {
			a.readTime = time.Millisecond
		}
		a.hear(a.addr, &wire.Repair{Records: []*wire.Record{{Key: cluster.StoredKey(0, []byte(key)), Version: 1, Present: true, Value: "v"}}})
	}
	s.wait(time.Second)
	if s.wantStored("", keys[len(keys)-1], "v"); a.largest > len(keys)/4 {
		t.Errorf("one step made %d writes", a.largest)
	}
}

func TestVerdictsGoASliceAtATimeAndAlsoAfterARestart(t *testing.T) {
	s := newStage(t, 1, 1, func(c *Config) { c.Limits = map[string]int{"slice": 20} })
	a := s.the("a")
	for range 200 {
		s.begin("a").put("x", "1").commit().ends(committed)
	}
	s.wait(time.Second)
	s.crash("a") // after which they are all of one age
	s.start("a")
	a.readTime = time.Second
	s.until(2*retention, func() bool { return a.count(wire.VerdictPrefix) < 200 })
	if s.wait(10 * time.Millisecond); a.count(wire.VerdictPrefix) != 180 {
		t.Fatalf("the first step left %d", a.count(wire.VerdictPrefix))
	}
	s.crash("a")
	a.readTime = 0
	s.start("a")
	if s.wait(time.Second); a.count(wire.VerdictPrefix) > 0 {
		t.Errorf("%d are left", a.count(wire.VerdictPrefix))
	}
}

func TestLostValidationIsRepeatedAsSoonForLargeValuesAsForSmall(t *testing.T) {
	s, value := newStage(t, 3, 1), strings.Repeat("v", 1<<20)
	s.preload(numbered(9), value)
	txn := s.begin("a")
	for _, key := range numbered(9) {
		txn.sees(key, value)
	}
	s.lose = func(_, _ string, m protocol.Message) bool { return is[*wire.Inspect](m) }
	s.after(wan, s.heal)
	asked := s.now
	if txn.commit().ends(committed); s.now-asked < 4*wan || s.now-asked > 10*wan {
		t.Errorf("it took %v", s.now-asked)
	}
}
