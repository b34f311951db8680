package consus

import (
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	api "example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/role"
)

// scan goes through every page, and returns the keys and the number of pages.
func (t *testTxn) scan(r *api.ScanRequest) (keys []string, pages int) {
	t.Helper()
	for r.Id, r.Table = t.id, t.table; ; {
		page := t.do(&api.Call{Request: &api.Call_Scan{Scan: r}}).GetScan()
		for _, pair := range page.Pairs {
			keys = append(keys, string(pair.Key))
		}
		if pages++; !page.More {
			return keys, pages
		} else if r.Reverse {
			r.End = page.Next
		} else {
			r.Start = page.Next
		}
	}
}

func TestScansMatchASortedMap(t *testing.T) {
	bytes := func(least int) *rapid.Generator[[]byte] {
		return rapid.SliceOfN(rapid.SampledFrom([]byte{0, 1, 0x7f, 0xfe, 0xff}), least, 3)
	}
	rapid.Check(t, func(rt *rapid.T) {
		s := newStage(t, 1, 3, small, func(c *Config) {
			table := &api.Table{Name: "t", Replication: 1, Ordered: rapid.Bool().Draw(rt, "ordered")}
			c.Schema = []*api.ChangeRequest{createTable(&api.Table{Name: "before"}), createTable(table), createTable(&api.Table{Name: "after"})}
		})
		s.begin("a").in("before").put("\xff\xff\xff\xff", "v").in("after").put("\x00", "v").commit().ends(committed)
		model := map[string]bool{}
		write := func() *testTxn {
			txn := s.begin("a").in("t")
			for _, key := range rapid.SliceOfN(bytes(1), 0, 15).Draw(rt, "keys") {
				if model[string(key)] = rapid.Bool().Draw(rt, "put"); model[string(key)] {
					txn.put(string(key), "v")
				} else {
					txn.del(string(key))
				}
			}
			return txn
		}
		write().commit().ends(committed)
		s.wait(wan)
		txn := write()
		for range 10 {
			r := &api.ScanRequest{Start: bytes(0).Draw(rt, "start"), End: bytes(0).Draw(rt, "end"), Reverse: rapid.Bool().Draw(rt, "reverse"), Limit: rapid.Uint32Range(1, 4).Draw(rt, "limit")}
			if rapid.Bool().Draw(rt, "by prefix") {
				r.Prefix, r.Start, r.End = r.Start, nil, nil
			}
			want := slices.DeleteFunc(slices.Sorted(maps.Keys(model)), func(key string) bool {
				return !model[key] || key < string(r.Start) || len(r.End) > 0 && key >= string(r.End) || !strings.HasPrefix(key, string(r.Prefix))
			})
			if r.Reverse {
				slices.Reverse(want)
			}
			if got, _ := txn.scan(r); !slices.Equal(got, want) {
				rt.Fatalf("got %q, want %q", got, want)
			}
		}
		txn.commit().ends(committed)
	})
}

func TestInsertIntoAScannedEmptyRangeAbortsTheScan(t *testing.T) {
	for _, writes := range []bool{false, true} {
		for key, want := range map[string]api.Outcome{"m": aborted, "m\xff": aborted, "l\xff": committed, "n": committed} {
			s := newStage(t, 3, 3)
			txn := s.begin("b")
			if txn.scan(&api.ScanRequest{Prefix: []byte("m")}); writes {
				txn.put("count", "0")
			}
			s.begin("a").put(key, "v").commit().ends(committed)
			txn.commit().ends(want)
			s.wantProbe(role.ProbePhantom, want == aborted)
			s.drain()
		}
	}
}

func TestTwoScansCannotBothFillTheSameGap(t *testing.T) {
	s := newStage(t, 3, 1)
	first, second := s.begin("a"), s.begin("b")
	first.scan(&api.ScanRequest{})
	second.scan(&api.ScanRequest{})
	first.put("x", "v").commit()
	second.put("y", "v").commit()
	if a, b := first.ending(time.Minute).GetEnded(), second.ending(time.Minute).GetEnded(); a.GetOutcome() != committed || b.GetOutcome() != aborted {
		t.Errorf("they ended %v and %v", a, b)
	}
	s.drain()
}

func TestPagesOfLargeValuesAreCut(t *testing.T) {
	s := newStage(t, 1, 1)
	txn := s.begin("a")
	for _, key := range []string{"a", "b", "c", "d", "e"} {
		txn.put(key, strings.Repeat("v", 1<<20))
	}
	for _, reader := range []func() *testTxn{func() *testTxn { return txn }, func() *testTxn { return txn.commit().ends(committed).begin("a") }} {
		if keys, pages := reader().scan(&api.ScanRequest{Reverse: true}); strings.Join(keys, "") != "edcba" || pages < 3 {
			t.Errorf("got %q in %d pages", keys, pages)
		}
	}
}

func TestReaderUnderLocksWaitsLongOnlyForALiveGroup(t *testing.T) {
	for _, groupLives := range []bool{true, false} {
		s := newStage(t, 3, 3, func(c *Config) { c.Idle = time.Second })
		txn := &testTxn{actor: s.the("a1")}
		txn.id = txn.do(&api.Call{Request: &api.Call_Begin{Begin: &api.BeginRequest{Retries: 3}}}).GetBegin().Id
		txn.scan(&api.ScanRequest{})
		if groupLives {
			s.isolate("a")
		} else {
			s.crash("a2")
			s.crash("a3")
		}
		ended := txn.commit().ending(2 * time.Second).GetEnded()
		if waits := ended == nil; waits != groupLives || ended.GetOutcome() != unknown {
			t.Errorf("the group lives: %v; after twice the idle time, the reader has heard %v", groupLives, ended)
		}
	}
}
