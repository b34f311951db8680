package consus

import (
	"reflect"
	"strconv"
	"strings"
	"testing"
	"time"

	"example.com/consus/protocol"
	api "example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// weigh adds up the bytes that a value refers to.
func weigh(v reflect.Value, seen map[uintptr]bool) (bytes int) {
	switch v.Kind() {
	case reflect.Pointer:
		if !v.IsNil() && !seen[v.Pointer()] {
			seen[v.Pointer()] = true
			bytes = int(v.Type().Elem().Size()) + weigh(v.Elem(), seen)
		}
	case reflect.Interface:
		bytes = weigh(v.Elem(), seen)
	case reflect.String:
		bytes = v.Len()
	case reflect.Slice:
		bytes = v.Cap() * int(v.Type().Elem().Size())
		for i := range v.Len() {
			bytes += weigh(v.Index(i), seen)
		}
	case reflect.Map:
		for it := v.MapRange(); it.Next(); {
			bytes += int(it.Key().Type().Size()+it.Value().Type().Size()) + weigh(it.Key(), seen) + weigh(it.Value(), seen)
		}
	case reflect.Struct:
		for i := range v.NumField() {
			if v.Type().Field(i).Type.Name() != "MessageState" { // it leads to every message's descriptor
				bytes += weigh(v.Field(i), seen)
			}
		}
	default:
	}
	return bytes
}

// Each round overwrites the same keys, and passes a new one through a queue.
func TestSpaceStaysFlat(t *testing.T) {
	const rounds = 200
	for _, down := range []bool{false, true} {
		s := newStage(t, 3, 3, small, newest, func(c *Config) { c.Burial, c.History = time.Second, 100*time.Millisecond })
		if down {
			s.crash("c")
		}
		var memory, disk [2]int // the peaks of the first tenth, and of the rest
		for i := range 10 * rounds {
			s.begin([]string{"a1", "a2", "b3"}[i%3]).put(strconv.Itoa(i%20), "v").put("q"+strconv.Itoa(i+1), "v").del("q" + strconv.Itoa(i)).commit().ends(committed)
			// A configuration that is being chosen makes a brief peak, which sparse samples of one tenth can miss.
			if s.wait(3 * wan); i%10 != 0 && i >= rounds {
				continue
			}
			inMemory, onDisk, part := 0, 0, min(i/rounds, 1)
			for _, a := range s.actors[:6] {
				inMemory += weigh(reflect.ValueOf(a.machine), map[uintptr]bool{})
				for item := range a.disk.Scan("") {
					onDisk += len(item.Key) + len(item.Value)
				}
			}
			memory[part], disk[part] = max(memory[part], inMemory), max(disk[part], onDisk)
		}
		t.Logf("a data center down: %v; peak bytes in memory %v, on disk %v", down, memory, disk)
		if memory[1] > memory[0]*11/10 || !down && disk[1] > disk[0]*11/10 {
			t.Error("space grows")
		}
	}
}

func TestDeletedKeyNeverReturns(t *testing.T) {
	s := newStage(t, 3, 1, small, newest)
	s.begin("a").put("x", "old").commit().ends(committed)
	s.wait(time.Second)
	old := s.the("c").stored("x")
	old.Key = cluster.StoredKey(0, []byte("x"))
	s.crash("c")
	s.begin("a").del("x").commit().ends(committed)
	s.wait(time.Minute)
	s.wantProbe(role.ProbeTombstoneDropped, false) // c still has the old value

	s.lose = noSync
	s.start("c")
	s.wait(time.Minute)
	s.the("a").hear(s.the("c").addr, &wire.Repair{Records: []*wire.Record{old}})
	s.wait(time.Second)
	for _, a := range s.actors {
		if n := a.count(wire.DataPrefix) + a.count(wire.TombstonePrefix) + a.count(wire.IndexPrefix) + a.count(wire.DigestPrefix); n > 0 {
			t.Errorf("%s has %d records left", a.name, n)
		}
	}
	s.begin("c").sees("x", "").commit().ends(committed)
}

// If the partition came back to a copy that is still there, a key without its tombstone would come back too.
func TestNoTombstoneIsSweptBesideAnOldCopyOfItsKey(t *testing.T) {
	s := newStage(t, 1, 2, newest, func(c *Config) { c.Partitions, c.Replication = 1, 1 })
	s.rewrite("a1", "x", "old")
	old, other := s.the("a1"), s.the("a2")
	if !old.stored("x").Present {
		old, other = other, old
	}
	old.order(&api.ChangeRequest{Change: &api.ChangeRequest_FailServer{FailServer: old.name}}, "")
	old.onRead = func(r protocol.Read, _ []protocol.Item) {
		if old.readTime = 0; cluster.Still(s.config()) && strings.HasPrefix(r.From, wire.IndexPrefix) {
			old.readTime = time.Minute // so it is slow to erase
		}
	}
	s.await("a copy of x", func() bool { return other.stored("x").Present && cluster.Still(s.config()) })
	deleted := s.rewrite(other.name, "x", "")[0]
	if s.wait(30 * time.Second); !old.stored("x").Present || s.config().Swept >= deleted {
		t.Fatalf("the old copy has %v, and the sweep is at %d of %d", old.stored("x"), s.config().Swept, deleted)
	}
	old.onRead, old.readTime = nil, 0
	s.await("an end of the tombstone", func() bool { return other.stored("x").Version == 0 })
}

// A coordinator of the first release names a base before it sweeps up to there, and its clock may be ahead of ours.
func TestWriteGoesAboveTheBaseThatAnEarlierReleaseSet(t *testing.T) {
	s := newStage(t, 1, 1, locking)
	const base = 1 << 40
	s.crash("a")
	s.cluster.genesis.Base = base
	s.auditor, s.actors = s.cluster.NewAuditor(), nil
	s.cast("a1")
	s.start("a")
	s.begin("a").put("x", "new").commit().ends(committed)
	if version := s.the("a").stored("x").Version; version <= base {
		t.Errorf("the version is %d", version)
	}
}

func TestWriteAfterADroppedTombstoneTakesAHigherVersion(t *testing.T) {
	s := newStage(t, 1, 1, small, newest)
	const future = 1 << 42
	s.the("a").hear(protocol.Addr(0), &wire.Repair{Records: []*wire.Record{{Key: cluster.StoredKey(0, []byte("x")), Version: future}}})
	s.wait(time.Minute)
	s.wantProbe(role.ProbeTombstoneDropped, true)
	s.begin("a").put("x", "new").commit().ends(committed)
	if version := s.the("a").stored("x").Version; version <= future {
		t.Errorf("the version is %d", version)
	}
}
