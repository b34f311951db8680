package disk

import (
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"example.com/consus/protocol"
)

var rows = flag.Int("rows", 50_000, "how many keys the tests of reclaiming load")

// room returns the bytes that the folder takes, as du counts them.
func (s *story) room() (bytes int64) {
	s.disk.db.TestOnlyWaitForCleaning()
	must(s.T, filepath.Walk(s.dir, func(_ string, info fs.FileInfo, err error) error {
		if err == nil { // or Pebble has just removed it
			bytes += info.Sys().(*syscall.Stat_t).Blocks * 512
		}
		return nil
	}))
	return bytes
}

func cpu(t *testing.T) time.Duration {
	var usage syscall.Rusage
	must(t, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// openByHand leaves the rounds of reclaiming to the test.
func (s *story) openByHand() {
	s.open()
	s.disk.stop()
	s.disk.chores.Wait()
}

func (s *story) each(count int, write func(i int) protocol.Write) {
	for i := range count {
		must(s.T, s.disk.Write([]protocol.Write{write(i)}))
	}
	must(s.T, s.disk.Sync())
}

// scattered returns the keys of a table in no order.
func scattered(table string, i int) string {
	return fmt.Sprintf("d%s/%08x", table, uint32(i)*2654435761)
}

func (s *story) load(table string, count, size int) {
	s.each(count, func(i int) protocol.Write {
		return protocol.Write{Key: scattered(table, i), Value: noise(s.chance, size)}
	})
}

func (s *story) deleteEach(table string, count int) {
	s.each(count, func(i int) protocol.Write { return protocol.Write{Key: scattered(table, i), Delete: true} })
}

func (s *story) drop(table string) {
	s.each(1, func(int) protocol.Write {
		return protocol.Write{Key: "d" + table + "/", Delete: true, To: "d" + table + "0"}
	})
}

func (s *story) restart() {
	must(s.T, s.disk.Close())
	s.openByHand()
	for !s.disk.db.Metrics().Table.InitialStatsCollectionComplete {
		time.Sleep(time.Millisecond)
	}
	must(s.T, s.disk.recall())
}

func TestIdleDiskGivesRoomBack(t *testing.T) {
	for name, c := range map[string]struct {
		count, size int
		remove      func(s *story, count int)
	}{
		"a range":               {*rows, 200, func(s *story, _ int) { s.drop("gone") }},
		"many keys":             {*rows, 200, func(s *story, count int) { s.deleteEach("gone", count) }},
		"tombstones for values": {*rows, 200, func(s *story, count int) { s.load("gone", count, 10) }},
		"a few large values":    {20, 1 << 20, func(s *story, count int) { s.deleteEach("gone", count) }},
		"a range, and a start":  {*rows, 200, func(s *story, _ int) { s.drop("gone"); s.restart() }},
		"keys, and a start":     {*rows, 200, func(s *story, count int) { s.deleteEach("gone", count); s.restart() }},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStory(t)
			s.openByHand()
			defer func() { must(t, s.disk.Close()) }()
			s.load("kept", *rows/5, 100)
			before, began := s.room(), cpu(t)
			s.load("gone", c.count, c.size)
			must(t, s.disk.db.Flush())
			loading, taken := cpu(t)-began, s.room()-before
			c.remove(s, c.count)
			began = cpu(t)
			for range 3 {
				must(t, s.disk.reclaim(t.Context()))
			}
			left := s.room() - before
			t.Logf("%d of %d kB are left; loading took %v of CPU, and reclaiming %v", left>>10, taken>>10, loading, cpu(t)-began)
			// The logs of the load are part of what it took, so the data's own size is the stricter measure.
			if left > int64(c.count*c.size/4) {
				t.Error("more than a quarter is left")
			}
			if kept, err := s.disk.Read(protocol.Read{From: "dkept", To: "\xff"}); err != nil || len(kept) != *rows/5 {
				t.Errorf("%d keys are left: %v", len(kept), err)
			}
		})
	}
}

func TestOrdinaryDeletesRewriteNothing(t *testing.T) {
	s := newStory(t)
	s.openByHand()
	s.load("kept", *rows, 200)
	for round := range 3 {
		// Transactions delete their own records, and now and then a key.
		s.each(40_000, func(i int) protocol.Write { return protocol.Write{Key: fmt.Sprint("s", round, i/2), Delete: i%2 == 1} })
		s.deleteEach("kept", *rows/100)
		must(t, errors.Join(s.disk.db.Flush(), s.disk.reclaim(t.Context())))
	}
	if rewritten := s.disk.db.Metrics().Total().TableBytesCompacted; rewritten > 0 {
		t.Errorf("%d bytes were rewritten", rewritten)
	}
	must(t, s.disk.Close())
}

func TestNewTinyValuesAreNotTakenForDeletions(t *testing.T) {
	s := newStory(t)
	s.openByHand()
	for _, table := range []string{"one", "two"} {
		s.load(table, *rows, tinyValue)
		must(t, errors.Join(s.disk.reclaim(t.Context()), s.disk.reclaim(t.Context())))
	}
	if m := s.disk.db.Metrics(); m.Compact.Count > 0 || m.Table.Local.LiveSize < 2*leastGain {
		t.Errorf("there were %d compactions of %d bytes", m.Compact.Count, m.Table.Local.LiveSize)
	}
	must(t, s.disk.Close())
}

func TestDeletionsAreRememberedInBoundedMemory(t *testing.T) {
	var d deletions
	for i := range 100 * maxSamples {
		d.add(sample{scattered("t", i), 1})
	}
	weight := 0
	for _, s := range d.samples["d"] {
		weight += s.weight
	}
	if len(d.samples["d"]) > maxSamples || weight != 100*maxSamples {
		t.Errorf("%d samples weigh %d", len(d.samples["d"]), weight)
	}
}
