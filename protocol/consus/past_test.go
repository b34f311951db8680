package consus

import (
	"slices"
	"strconv"
	"testing"
	"time"

	"example.com/consus/protocol"
	api "example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

func longHistory(c *Config) { c.History = time.Hour }

func (a *actor) askSnapshot(r *api.SnapshotRequest) *api.Answer {
	return a.send(&api.Call{Request: &api.Call_Snapshot{Snapshot: r}})(time.Minute)
}

func (a *actor) snapshot(r *api.SnapshotRequest) *api.SnapshotResponse {
	a.Helper()
	answer := a.askSnapshot(r)
	if answer.GetSnapshot() == nil {
		a.Fatalf("%v got %v", r, answer)
	}
	return answer.GetSnapshot()
}

func (a *actor) refusesSnapshot(r *api.SnapshotRequest, cause api.Refusal_Cause) {
	a.Helper()
	if answer := a.askSnapshot(r); answer.GetRefusal() == nil || answer.GetRefusal().Cause != cause {
		a.Fatalf("%v got %v, want %v", r, answer, cause)
	}
}

// seesAt gets a key at a version, or at the newest. The empty value stands for none.
func (a *actor) seesAt(version uint64, key, want string) {
	a.Helper()
	page := a.snapshot(&api.SnapshotRequest{At: version, Keys: [][]byte{[]byte(key)}})
	if len(page.Pairs) > 0 != (want != "") || want != "" && string(page.Pairs[0].Value) != want {
		a.Fatalf("%s read %.200v in %s, want %.20q", a.name, page, key, want)
	}
}

// rewrite commits each value in turn, where the empty one deletes, and returns the versions.
func (s *stage) rewrite(at, key string, values ...string) (versions []uint64) {
	s.Helper()
	for _, value := range values {
		txn := s.begin(at)
		txn.do(txn.writeAll([]string{key}, value))
		versions = append(versions, txn.commit().version())
		s.wait(3 * wan)
	}
	return versions
}

// seesEach reads x at each version.
func (a *actor) seesEach(versions []uint64, values ...string) {
	a.Helper()
	for i, version := range versions {
		a.seesAt(version, "x", values[i])
	}
}

func TestSnapshotShowsEachVersionInEachDataCenter(t *testing.T) {
	s := newStage(t, 3, 4, newest, longHistory)
	versions := s.rewrite("a1", "x", "1", "2", "", "4")
	for _, a := range s.actors {
		a.seesEach(versions, "1", "2", "", "4")
		a.seesAt(versions[0]-1, "x", "")
	}
}

func TestSnapshotIsLocalAndPassesALock(t *testing.T) {
	s := newStage(t, 3, 3, newest)
	s.rewrite("a1", "x", "1")
	s.wait(time.Second)
	s.holdBack("a")
	s.begin("a1").put("x", "2").commit()
	s.wait(wan)
	began := s.now
	if s.the("a1").seesAt(0, "x", "1"); s.now-began > 5*lan {
		t.Errorf("it took %v", s.now-began)
	}
}

func TestCutOffDataCenterGoesOnServingAndSaysHowStaleItIs(t *testing.T) {
	s := newStage(t, 3, 4, newest)
	s.fill(20)
	s.wait(time.Second)
	s.isolate("c")
	s.rewrite("a1", "0", "new")
	s.wait(time.Minute) // which is many lengths of the history
	s.crash("c2")
	s.start("c2")
	s.wait(time.Second)
	for _, a := range s.all("c") {
		if page := a.snapshot(&api.SnapshotRequest{Range: &api.KeyRange{}}); len(page.Pairs) != 20 || page.StaleMs < 60_000 {
			t.Errorf("%s has %d pairs, which are %d ms stale", a.name, len(page.Pairs), page.StaleMs)
		}
	}
	s.the("c1").refusesSnapshot(&api.SnapshotRequest{Fresh: true}, api.Refusal_CAUSE_UNAVAILABLE)
}

func TestFreshSnapshotHasAllThatWasAcknowledged(t *testing.T) {
	s := newStage(t, 3, 1, newest)
	s.lose = func(from, to string, m protocol.Message) bool {
		return from == "a1" && to == "c1" && !is[*wire.Polled](m)
	}
	for i := range 5 {
		s.the("a").ahead += 100 * time.Millisecond
		version := s.begin("a").put("x", strconv.Itoa(i)).commit().version()
		if got := s.the("c").snapshot(&api.SnapshotRequest{Fresh: true}).Version; got < version {
			t.Fatalf("a fresh snapshot is at %d, after a commit at %d", got, version)
		}
	}
}

func TestReplicaGetsTheVersionsThatItMissed(t *testing.T) {
	s := newStage(t, 3, 3, newest, longHistory)
	s.crash("c")
	versions := s.rewrite("a1", "x", "1", "2", "3")
	s.wait(2 * retention)
	s.lose = func(_, _ string, m protocol.Message) bool { return is[*wire.Mend](m) }
	s.start("c")
	s.until(time.Minute, func() bool { return s.the("c1").stored("x").Value == "3" })
	s.the("c1").refusesSnapshot(&api.SnapshotRequest{At: versions[1]}, api.Refusal_CAUSE_UNAVAILABLE)
	s.heal()
	s.the("c1").seesEach(versions, "1", "2", "3")
	s.wantProbe(role.ProbeLateInSnapshot, true)
}

func TestReplicaThatWasDownForLongerThanTheHistoryDoesNotServeWhatItSkipped(t *testing.T) {
	s := newStage(t, 3, 1, newest, func(c *Config) { c.History = 10 * time.Second })
	s.rewrite("a", "x", "0")
	s.wait(2 * time.Second)
	s.crash("c")
	versions := s.rewrite("a", "x", "1", "2")
	s.wait(2 * retention)
	s.start("c")
	s.the("c").refusesSnapshot(&api.SnapshotRequest{At: versions[0], Keys: [][]byte{[]byte("x")}}, api.Refusal_CAUSE_TOO_OLD)
	s.wait(time.Second)
	s.the("c").seesAt(0, "x", "2")
}

// A source that restarts forgets what it has skipped, so its answers may show a longer history than its standing did.
func TestReplicaSkipsWhatItsSourceHadSkippedWhenItVouched(t *testing.T) {
	s := newStage(t, 3, 1, newest, func(c *Config) { c.History = 10 * time.Second })
	s.rewrite("a", "x", "0")
	s.wait(2 * time.Second)
	s.crash("c")
	versions := s.rewrite("a", "x", "1", "2")
	s.wait(2 * retention)
	s.lose = func(_, _ string, m protocol.Message) bool {
		if answer, ok := m.(*wire.Mended); ok {
			answer.Oldest = 0
		}
		return false
	}
	s.start("c")
	s.the("c").refusesSnapshot(&api.SnapshotRequest{At: versions[0], Keys: [][]byte{[]byte("x")}}, api.Refusal_CAUSE_TOO_OLD)
}

func TestReplicaThatIsFarBehindTurnsFromASourceThatDoesNotHearIt(t *testing.T) {
	s := newStage(t, 3, 1, newest, longHistory)
	s.wait(time.Second)
	s.crash("c")
	version := s.rewrite("a", "x", "1")[0]
	s.wait(10 * time.Second)
	deaf := ""
	s.lose = func(from, to string, m protocol.Message) bool {
		if from == "c1" && is[*wire.Mend](m) && deaf == "" {
			deaf = to
		}
		return from == "c1" && to == deaf
	}
	s.start("c")
	s.wait(5 * time.Second)
	s.the("c").seesAt(version, "x", "1")
}

func TestHistoryIsKeptForItsTimeWhateverAnotherServersClock(t *testing.T) {
	s := newStage(t, 3, 1, newest, func(c *Config) { c.History = 10 * time.Second })
	versions := s.rewrite("a", "x", "1", "2")
	for range 80 {
		s.the("c").ahead += 200 * time.Millisecond
		s.wait(100 * time.Millisecond)
	}
	s.the("a").seesAt(versions[0], "x", "1")
	s.wait(5 * time.Second)
	s.the("a").refusesSnapshot(&api.SnapshotRequest{At: versions[0]}, api.Refusal_CAUSE_TOO_OLD)
	if a := s.the("a"); a.count(wire.OlderPrefix)+a.count(wire.ReapPrefix) > 0 || a.count(wire.ChangePrefix) != 1 {
		t.Errorf("%d older versions are left, and %d changes", a.count(wire.OlderPrefix), a.count(wire.ChangePrefix))
	}
}

func TestScanKeepsItsVersionBeyondTheHistory(t *testing.T) {
	s := newStage(t, 3, 3, newest)
	s.fill(5)
	r := &api.SnapshotRequest{Range: &api.KeyRange{}, Limit: 1, Fresh: true}
	for i := range 5 {
		page := s.actors[i].snapshot(r)
		if len(page.Pairs) != 1 || string(page.Pairs[0].Value) != "v" {
			t.Fatalf("page %d is %v", i, page)
		}
		r = &api.SnapshotRequest{Range: &api.KeyRange{Start: page.Next}, Limit: 1, At: page.Version}
		s.rewrite("b1", strconv.Itoa(i+1), "new")
		s.wait(2 * time.Second)
	}
}

func TestMoveTakesTheHistoryAlong(t *testing.T) {
	s := newStage(t, 3, 1, newest, small, longHistory)
	versions := s.rewrite("a", "x", "1", "", "3")
	s.wait(time.Second)
	s.add("c2", "c1")
	s.untilStill()
	s.crash("c1")
	s.isolate("c")
	s.the("c2").seesEach(versions, "1", "", "3")
}

// c2 copies x's last version first, so its put and its delete both stay until that one is old. A backup
// holds the history back until the tombstone has been dropped, and the partition has moved again.
func TestDeletedValueDoesNotReturnWithAHistoryThatMoves(t *testing.T) {
	s := newStage(t, 3, 1, newest, small, func(c *Config) { c.History, c.Burial = 15*time.Second, time.Second })
	s.rewrite("a", "x", "1", "")
	s.rewrite("a", "y", "")
	s.the("a").order(&api.ChangeRequest{Change: &api.ChangeRequest_BeginBackup{BeginBackup: true}}, "")
	s.wait(time.Second)
	again := s.rewrite("a", "x", "3")[0]
	s.add("c2", "c1")
	s.untilStill()
	s.until(time.Minute, func() bool { return s.probes[role.ProbeTombstoneDropped] > 0 })
	s.add("c3", "c2")
	s.untilStill()
	s.the("c3").seesAt(s.auditor.checks.Config().BackupVersion, "x", "")
	s.the("c3").seesAt(again, "x", "3")
}

func TestWatchCanStartWhereAReadOfAColdKeyWas(t *testing.T) {
	s := newStage(t, 3, 1, newest)
	s.rewrite("a", "x", "1")
	s.wait(time.Minute)
	read := s.the("b").done(&api.DoRequest{Then: ops(opGet("x"), opGet("missing"))}).Version
	written := s.rewrite("a", "missing", "now")[0]
	if got := s.watched(s.all("b"), read, written); len(got) != 1 {
		t.Errorf("the watch from %d has %d transactions", read, len(got))
	}
}

func TestTableThatIsCreatedAsABackupBeginsComesAfterItsVersion(t *testing.T) {
	s := newStage(t, 3, 1, newest)
	s.the("a").order(&api.ChangeRequest{Change: &api.ChangeRequest_BeginBackup{BeginBackup: true}}, "")
	s.the("a").order(createTable(&api.Table{Name: "t"}), "")
	if s.auditor.checks.Config().BackupVersion == 0 {
		t.Error("the table is there, and the backup has no version yet")
	}
}

// Only what was synced outlives a crash, so this tries one at each sync of the migration.
func TestRecordsOfTheFirstFormatAreListedThroughACrashAtAnyPoint(t *testing.T) {
	const keys = 40
	for crashAt := 0; crashAt <= keys; crashAt += 4 {
		s := newStage(t, 3, 1, func(c *Config) { c.Format, c.Probation, c.Limits = 1, 5*time.Second, map[string]int{"erase": 4} })
		s.isolate("c")
		s.fill(keys)
		s.the("a").readTime, s.lose = time.Millisecond, noSync
		s.until(time.Minute, func() bool {
			return s.the("a").count(protocol.FormatKey) > 0 && s.the("a").count(wire.ChangePrefix) >= crashAt
		})
		s.crash("a")
		s.start("a")
		s.wait(10 * time.Second)
		for _, a := range s.actors {
			if page := a.snapshot(&api.SnapshotRequest{Range: &api.KeyRange{}}); len(page.Pairs) != keys || a.count(wire.ChangePrefix) != keys {
				t.Fatalf("after a crash at %d, %s shows %d keys and lists %d", crashAt, a.name, len(page.Pairs), a.count(wire.ChangePrefix))
			}
		}
	}
}

func TestBackupIsOneVersionThroughAMove(t *testing.T) {
	s := newStage(t, 3, 1, newest, small)
	s.fill(200)
	begin := &api.ChangeRequest{Change: &api.ChangeRequest_BeginBackup{BeginBackup: true}}
	number := s.the("b").send(&api.Call{Request: &api.Call_Change{Change: begin}})(time.Minute).GetChange().Snapshot
	s.add("b2", "b1")
	var keys int
	for r, at := (&api.DumpRequest{Snapshot: number}), "b1"; r != nil; at = "b2" {
		page := s.the(at).send(&api.Call{Request: &api.Call_Dump{Dump: r}})(time.Minute).GetDump()
		if keys += len(page.GetKeys()); page == nil || slices.ContainsFunc(page.Keys, func(k *api.DumpedKey) bool { return string(k.Value) != "v" }) {
			t.Fatalf("the page from %q is %v", r.Start, page)
		}
		s.rewrite("a", "99", "new", "")
		s.untilStill()
		if r = (&api.DumpRequest{Snapshot: number, Start: page.Next}); page.Next == nil {
			r = nil
		}
	}
	if keys != 200 {
		t.Errorf("the backup has %d keys", keys)
	}
}

func (a *actor) changes(r *api.ChangesRequest) func(time.Duration) *api.Answer {
	return a.send(&api.Call{Request: &api.Call_Changes{Changes: r}})
}

// watched returns the size of each transaction from one version to another. It goes to the next server at each call.
func (s *stage) watched(servers []*actor, after, upTo uint64) (sizes []int) {
	s.Helper()
	for i := 0; after < upTo; i++ {
		answer := servers[i%len(servers)].changes(&api.ChangesRequest{After: after})(time.Minute)
		if answer.GetChanges() == nil {
			s.Fatalf("the watch got %v", answer)
		}
		for _, transaction := range answer.GetChanges().Transactions {
			sizes = append(sizes, len(transaction.Changes))
		}
		after = answer.GetChanges().Version
	}
	return sizes
}

func TestWatchHasWholeTransactionsAtAnyServer(t *testing.T) {
	s := newStage(t, 3, 4, newest, longHistory, func(c *Config) { c.Limits = map[string]int{"stride": 3} })
	start, want := s.the("b1").changes(&api.ChangesRequest{})(time.Minute).GetChanges().Version, []int{20, 1, 7, 1}
	var last uint64
	for i, keys := range want {
		txn := s.begin(s.actors[3*i].name)
		txn.do(txn.writeAll(numbered(keys), "v"))
		last = txn.commit().version()
		s.wait(5 * wan)
	}
	s.wait(time.Second)
	for _, servers := range [][]*actor{s.actors, s.all("c2")} {
		if got := s.watched(servers, start, last); !slices.Equal(got, want) {
			t.Errorf("the transactions have %v changes, want %v", got, want)
		}
	}
}

func TestWatchersOfOneTableShareItsReads(t *testing.T) {
	s := newStage(t, 3, 1, newest)
	a, after := s.the("a"), s.rewrite("a", "x", "0")[0]
	a.seesAt(after, "x", "0")
	var waiting []func(time.Duration) *api.Answer
	for range 500 {
		waiting = append(waiting, a.changes(&api.ChangesRequest{Key: []byte("x"), After: a.snapshot(&api.SnapshotRequest{}).Version}))
	}
	cost := a.meter()
	s.rewrite("b", "x", "1")
	for _, answer := range waiting {
		if got := answer(time.Second).GetChanges(); len(got.GetTransactions()) != 1 {
			t.Fatalf("a watcher got %v", got)
		}
	}
	cost.want(t, 40, 20)
}

func TestRevokedGrantEndsAWatch(t *testing.T) {
	grant := &api.Grant{Table: Default, Tenant: "t"}
	s := newStage(t, 1, 3, newest, func(c *Config) {
		c.Schema = []*api.ChangeRequest{
			{Change: &api.ChangeRequest_CreateTenant{CreateTenant: &api.CreateTenant{Name: "t"}}}, {Change: &api.ChangeRequest_Grant{Grant: grant}},
		}
	})
	s.wait(time.Second)
	a := s.the("a2")
	request := &api.ChangesRequest{After: a.snapshot(&api.SnapshotRequest{Tenant: "t"}).Version}
	watch := a.send(&api.Call{Request: &api.Call_Changes{Changes: request}, Tenant: "t", Confined: true})
	a.order(&api.ChangeRequest{Change: &api.ChangeRequest_Revoke{Revoke: grant}}, "")
	s.rewrite("a1", "x", "secret")
	if got := watch(time.Minute); got.GetRefusal().GetCause() != api.Refusal_CAUSE_DENIED {
		t.Errorf("the watch got %v", got)
	}
	a.refusesSnapshot(&api.SnapshotRequest{Tenant: "t"}, api.Refusal_CAUSE_DENIED)
}
