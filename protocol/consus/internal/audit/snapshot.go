package audit

import (
	"bytes"
	"cmp"
	"iter"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
)

// tableOf returns the table that an answer speaks of, by its name and the epoch that created it.
func (a *Auditor) tableOf(name string, created uint64) uint32 {
	if c := a.configs[created]; c != nil {
		if table := cluster.TableNamed(c.Config, cmp.Or(name, cluster.Default)); table != nil && table.Born == created {
			return table.Id
		}
	}
	a.fail("bad snapshot: epoch %d created no table %q", created, name)
	return 0
}

// keysOf yields the keys in a range of a table that any log or disk has known.
func (a *Auditor) keysOf(table uint32, r *consusv1.KeyRange) iter.Seq[*key] {
	return func(yield func(*key) bool) {
		first := max(cluster.StoredKey(table, r.GetStart()), cluster.StoredKey(table, r.GetPrefix()))
		for k := range a.keysIn(first, cluster.StoredKey(table+1, nil)) {
			if !within(r, cluster.ClientKey(k.name)) || !yield(k) {
				return
			}
		}
	}
}

func within(r *consusv1.KeyRange, key string) bool {
	return key >= string(r.GetStart()) && (len(r.GetEnd()) == 0 || key < string(r.End)) && strings.HasPrefix(key, string(r.GetPrefix()))
}

// recalled checks a page of a snapshot against the commits up to its version: rule 27.
func (a *Auditor) recalled(asked call, page *consusv1.SnapshotResponse) {
	a.close(page.Version)
	request := asked.GetSnapshot()
	switch {
	case request == nil:
		return
	case request.At != 0 && page.Version != request.At, request.At == 0 && page.Version < request.After:
		a.fail("bad snapshot: at version %d, which its client did not ask for", page.Version)
	case request.Fresh && page.Version < asked.acknowledged:
		a.fail("stale snapshot: a fresh one is at version %d, and %d was acknowledged before it", page.Version, asked.acknowledged)
	}
	table, next := a.tableOf(request.Table, page.TableCreated), string(page.Next)
	var keys []*key
	if request.Range != nil {
		keys = slices.Collect(a.keysOf(table, request.Range))
	}
	for _, name := range request.Keys {
		keys = append(keys, a.key(cluster.StoredKey(table, name)))
	}
	slices.SortFunc(keys, func(a, b *key) int { return strings.Compare(a.name, b.name) })
	reverse := request.Reverse && request.Range != nil
	keys = slices.DeleteFunc(slices.Compact(keys), func(k *key) bool { return page.More && cluster.ClientKey(k.name) >= next != reverse })
	if reverse {
		slices.Reverse(keys)
	}
	a.checkPairs(keys, page.Pairs, page.Version, request.KeysOnly)
}

// checkPairs sees that pairs are just those of some keys that were present at a version.
func (a *Auditor) checkPairs(keys []*key, pairs []*consusv1.Pair, version uint64, keysOnly bool) {
	for _, k := range keys {
		var got *consusv1.Pair
		if len(pairs) > 0 && cluster.ClientKey(k.name) == string(pairs[0].Key) {
			got, pairs = pairs[0], pairs[1:]
		}
		want := k.asOf(version)
		if (got != nil) != want.GetPresent() || got != nil && (got.Version != want.Version || !keysOnly && string(got.Value) != want.Value) {
			a.fail("bad snapshot: at version %d, key %s is at %d and not %d", version, k, got.GetVersion(), want.GetVersion())
		}
	}
	if len(pairs) > 0 {
		a.fail("bad snapshot: key %.100q was never written, or is out of place", pairs[0].Key)
	}
}

// checkBackup sees that a backup's version is above all that had been acknowledged when its order was taken.
func (s step) checkBackup() {
	was, next := s.was, s.next
	began := next.Backup != was.Backup
	s.require(was.Backup <= next.Backup && was.Generation == next.Generation, "backups count up, and start no generation")
	s.require(!began || next.BackupAt == next.Epoch && s.closes(), "a backup closes the epochs before it")
	s.require(began || next.BackupAt == 0 || next.BackupAt == was.BackupAt, "a backup has a number of its own")
	if _, known := s.backups[next.Backup]; began && !known {
		s.backups[next.Backup] = s.acknowledged
	}
}

// dumped checks a page of a backup: rule 19. Without the request, it goes from the page's first key.
func (a *Auditor) dumped(asked call, page *consusv1.DumpResponse) {
	request := asked.GetDump()
	if page.Snapshot == 0 || request == nil && len(page.Keys) == 0 {
		return
	}
	a.close(page.Version)
	if page.Version < a.backups[page.Snapshot] {
		a.fail("stale snapshot: a backup is at version %d, and %d was acknowledged before it", page.Version, a.backups[page.Snapshot])
	}
	covered := &consusv1.KeyRange{Start: request.GetStart(), End: page.Next}
	if request == nil {
		covered.Start = page.Keys[0].Key
	}
	pairs := make([]*consusv1.Pair, len(page.Keys))
	for i, k := range page.Keys {
		pairs[i] = &consusv1.Pair{Key: k.Key, Value: k.Value, Version: k.Version}
	}
	a.checkPairs(slices.Collect(a.keysOf(page.TableId, covered)), pairs, page.Version, false)
}

// watched checks that an answer has just the commits in its interval that wrote in its range, each whole and in order: rule 27.
func (a *Auditor) watched(asked call, m *consusv1.ChangesResponse) {
	request := asked.GetChanges()
	switch {
	case request == nil:
		return
	case m.Version < request.After || request.After == 0 && m.Version < asked.acknowledged:
		a.fail("bad watch: it goes back to version %d", m.Version)
	case m.Version > request.After:
		a.close(m.Version)
	}
	table := a.tableOf(request.Table, m.TableCreated)
	var want []*consusv1.Transaction
	for _, t := range a.between(cmp.Or(request.After, m.Version), m.Version) {
		commit := &consusv1.Transaction{Version: t.header.Version}
		for _, write := range t.log.GetWrites() {
			name := cluster.ClientKey(write.Key)
			if cluster.TableOf(write.Key) == table && within(request.Range, name) && (len(request.Key) == 0 || name == string(request.Key)) {
				commit.Changes = append(commit.Changes, &consusv1.KeyChange{Key: []byte(name), Value: []byte(write.Value), Deleted: !write.Present})
			}
		}
		if slices.SortFunc(commit.Changes, func(a, b *consusv1.KeyChange) int { return bytes.Compare(a.Key, b.Key) }); len(commit.Changes) > 0 {
			want = append(want, commit)
		}
	}
	if !slices.EqualFunc(want, m.Transactions, func(a, b *consusv1.Transaction) bool { return proto.Equal(a, b) }) {
		a.fail("bad watch: its %d transactions from version %d to %d are not the %d that committed", len(m.Transactions), request.After, m.Version, len(want))
	}
}
