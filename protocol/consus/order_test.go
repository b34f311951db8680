package consus

import (
	"strconv"
	"testing"
	"time"

	"example.com/consus/protocol"
	api "example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// version is that of a transaction which has committed.
func (t *testTxn) version() uint64 {
	t.Helper()
	ended := t.ends(committed).ending(0).GetEnded()
	return max(ended.Version, ended.ReadVersion)
}

// holdBack stops the commits of a data center from leaving it, though its heartbeats do.
func (s *stage) holdBack(name string) {
	s.lose = func(from, _ string, m protocol.Message) bool { return from[:1] == name && is[*wire.SiteReport](m) }
}

// A writer of x in c takes its version, and is held back. Then y is written at a later version, and somebody sees that with the old x.
func TestWriterCannotComeBeforeAReaderThatMissedIt(t *testing.T) {
	for name, read := range map[string]func(*stage){
		"under locks":   func(s *stage) { s.begin("a").sees("x", "").put("z", "1").commit().ends(committed) },
		"by validation": func(s *stage) { s.begin("a").sees("x", "").sees("y", "1").commit().ends(committed) },
		"in a range":    func(s *stage) { s.begin("a").first(false, "y").put("z", "1").commit().ends(committed) },
		"a range alone": func(s *stage) { s.begin("a").first(false, "y").commit().ends(committed) },
		"and a restart": func(s *stage) {
			s.begin("a").sees("x", "").sees("y", "1").commit().ends(committed)
			for _, name := range []string{"a", "b"} {
				s.crash(name)
				s.start(name)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStage(t, 3, 1, newest)
			s.wait(time.Second)
			s.holdBack("c")
			writer := s.begin("c").put("x", "late").commit()
			s.wait(2 * wan)
			s.begin("a").put("y", "1").commit().ends(committed)
			s.wait(3 * wan)
			read(s)
			s.heal()
			writer.ends(aborted)
			s.drain()
		})
	}
}

func TestReadOfOneKeyFailsNoWriterOfAnother(t *testing.T) {
	s := newStage(t, 3, 1, newest)
	s.wait(time.Second)
	s.holdBack("c")
	writer := s.begin("c").put("x", "late").commit()
	s.wait(2 * wan)
	s.begin("a").sees("other", "").put("y", "1").commit().ends(committed)
	s.heal()
	writer.ends(committed)
}

// Readers in a and b keep seeing x beside the latest write of another key, so each try of the writer in c arrives below their marks.
func TestReadersDoNotStarveAFarWriter(t *testing.T) {
	s := newStage(t, 3, 1, newest, func(c *Config) { c.Wide = 4 * wan })
	s.wait(time.Second)
	s.lose = func(from, to string, m protocol.Message) bool {
		far := from == "c1" || to == "c1"
		if far {
			s.after(4*wan, func() { s.the(to).hear(s.the(from).addr, m) })
		}
		return far
	}
	var write func(time.Duration) *api.Answer
	for i := 0; write == nil || write(0) == nil; i++ {
		if i == 600 {
			t.Fatal("the writer has not committed")
		}
		s.the("a").startDo(&api.DoRequest{Then: ops(opPut(strconv.Itoa(i), "1", 0))})
		for _, name := range []string{"a", "b"} {
			latest := i
			for latest > 0 && !s.the(name).stored(strconv.Itoa(latest)).Present {
				latest--
			}
			s.the(name).startDo(&api.DoRequest{Then: ops(opGet("x"), opGet(strconv.Itoa(latest)))})
		}
		if s.wait(wan / 4); i == 120 {
			write = s.the("c").startDo(&api.DoRequest{Then: ops(opPut("x", "1", 0))})
		}
	}
	if write(0).GetDo() == nil {
		t.Fatalf("the writer got %v", write(0))
	}
	s.wantProbe(role.ProbeGuarded, true)
}

func TestVersionsRiseThroughRestartsAndWrongClocksAndFitInJSON(t *testing.T) {
	s := newStage(t, 3, 1, func(c *Config) { c.Format, c.Probation = 1, 0 })
	s.the("a").skew, s.the("b").skew = 200*365*24*time.Hour, -time.Hour
	s.wait(3 * time.Second)
	var last uint64
	for i := range 12 {
		name := s.actors[i%3].name
		s.crash(name)
		s.start(name)
		version := s.the(name).done(&api.DoRequest{After: last, Then: ops(opPut(strconv.Itoa(i), "v", 0))}).Version
		if version <= last || version >= 1<<53 {
			t.Fatalf("version %d follows %d", version, last)
		}
		last = version
	}
}

func TestNoTwoServersShareAVersion(t *testing.T) {
	owners := map[uint64]protocol.Addr{}
	for server := range protocol.Addr(1400) {
		for version := uint64(1 << 44); version < 1<<44+1<<17; {
			version = wire.VersionAbove(version, server)
			if other, taken := owners[version]; taken {
				t.Fatalf("servers %d and %d share version %d", other, server, version)
			}
			owners[version] = server
		}
	}
}

func TestClientsVersionNeverMovesAClock(t *testing.T) {
	s := newStage(t, 3, 1, newest)
	a := s.the("a")
	before := s.begin("a").put("x", "1").commit().version()
	if got := a.startDo(&api.DoRequest{After: 1 << 60, Then: ops(opPut("x", "2", 0))})(time.Minute); got.GetRefusal().GetCause() != api.Refusal_CAUSE_ABORTED {
		t.Errorf("a commit after a version that is far off got %v", got)
	}
	a.refusesSnapshot(&api.SnapshotRequest{After: 1 << 60}, api.Refusal_CAUSE_UNAVAILABLE)
	soon := s.begin("a").put("x", "3").commit().version() + wire.Ticks(wan)*5
	if got := a.done(&api.DoRequest{After: soon, Then: ops(opPut("x", "4", 0))}).Version; got <= soon || got > before+wire.Ticks(time.Minute) {
		t.Errorf("version %d follows %d, for a client that has seen %d", got, before, soon)
	}
}

func TestSlowCommitHoldsTheClosedVersionBackAndIsNotFenced(t *testing.T) {
	s := newStage(t, 3, 1, newest)
	s.wait(time.Second)
	s.holdBack("c")
	writer := s.begin("c").put("x", "slow").commit()
	s.wait(1500 * time.Millisecond)
	meanwhile := s.the("a").snapshot(&api.SnapshotRequest{}).Version
	s.heal()
	if version := writer.version(); version <= meanwhile {
		t.Errorf("it committed at %d, after a snapshot at %d", version, meanwhile)
	}
}

func TestCommitOfASilentGatewayIsFenced(t *testing.T) {
	for name, restarted := range map[string][]string{"at once": nil, "after a restart": {"a", "b"}} {
		t.Run(name, func(t *testing.T) {
			s := newStage(t, 3, 1, newest)
			s.wait(time.Second)
			s.lose = func(from, _ string, _ protocol.Message) bool { return from == "c1" }
			writer := s.begin("c").put("x", "slow").commit()
			s.wait(1700 * time.Millisecond)
			s.the("a").seesAt(0, "x", "")
			for _, name := range restarted {
				s.crash(name)
				s.start(name)
			}
			s.heal()
			writer.ends(aborted)
			s.wantProbe(role.ProbeVersionFenced, true)
			s.wantProbe(role.ProbeBelowReadMark, false) // which would stop it too, if the replicas had restarted with the members
			s.drain()
		})
	}
}

func TestIdleClusterAdvancesAndStaysIdle(t *testing.T) {
	s := newStage(t, 3, 3, newest)
	s.wait(time.Second)
	first, messages, writes := s.the("a1").status().SnapshotVersion, 0, s.the("b2").writes
	s.wait(time.Second) // for the commit that the status has started
	s.lose = func(from, _ string, _ protocol.Message) bool {
		if from == "b2" {
			messages++
		}
		return false
	}
	const seconds, beats = 60, 4 * 60
	s.wait(seconds * time.Second)
	status := s.the("a1").status()
	if status.SnapshotVersion-first < wire.Ticks(seconds*time.Second) || status.StaleMs > 1000 {
		t.Errorf("the version has gone from %d to %d, and is %d ms stale", first, status.SnapshotVersion, status.StaleMs)
	}
	if writes = s.the("b2").writes - writes; messages > beats*10 || writes > seconds {
		t.Errorf("one server sent %d messages, and wrote %d times", messages, writes)
	}
}

// b and c never hear of a's new groups, and go on closing versions by the old ones.
func TestNewGroupWaitsUntilOthersHaveHeardOfIt(t *testing.T) {
	s := newStage(t, 3, 1, newest, small)
	s.wait(time.Second)
	s.lose = func(_, to string, m protocol.Message) bool {
		config, ok := m.(*wire.Config)
		return ok && to[0] != 'a' && len(config.Groups) > 3
	}
	s.add("a2", "")
	s.until(time.Minute, func() bool { return len(s.auditor.checks.Config().Groups) > 3 })
	s.wait(wan)
	txn := s.begin("a1").put("x", "1").commit()
	s.wait(5 * wan)
	if s.wantProbe(role.ProbeSealHeld, true); s.the("a1").count(wire.TxnPrefix) > 0 {
		t.Error("the transaction was sealed")
	}
	s.heal()
	txn.ends(committed)
}

// c does not know of the new table, and so has none of its partitions. It must not take itself for complete past a write there.
func TestServerThatLacksAConfigurationClosesNothingByIt(t *testing.T) {
	s := newStage(t, 3, 1, newest)
	s.wait(time.Second)
	s.lose = func(_, to string, m protocol.Message) bool { return to == "c1" && !is[*wire.Heartbeat](m) }
	s.the("a").order(createTable(&api.Table{Name: "t"}), "")
	s.wait(wan)
	version := s.begin("a").in("t").put("x", "1").commit().version()
	s.wait(2 * time.Second)
	if closed := s.the("c").machine.(*server).timeline.Closed; closed >= version {
		t.Errorf("c has closed version %d, past a commit at %d", closed, version)
	}
}
