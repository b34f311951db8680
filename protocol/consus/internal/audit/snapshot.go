package audit

import (
	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/wire"
)

// firstVersionOf returns the bound between a generation's versions and all earlier ones.
func firstVersionOf(generation uint32) uint64 { return wire.VersionAt(generation, 0) - 1 }

// dumped checks a page of a snapshot: rule 19. Without the request, it goes from the page's first key.
func (a *Auditor) dumped(s *server, asked call, page *consusv1.DumpResponse) {
	request := asked.GetDump()
	if page.Snapshot == 0 || request == nil && len(page.Keys) == 0 {
		return
	}
	if a.configs[a.latest.Closed].Generation < page.Snapshot {
		a.fail("bad snapshot: generation %d is read while the epochs before it are open", page.Snapshot)
	}
	keys, start := page.Keys, request.GetStart()
	if request == nil {
		start = keys[0].Key
	}
	end := cluster.StoredKey(page.TableId+1, nil)
	if len(page.Next) > 0 {
		end = cluster.StoredKey(page.TableId, page.Next)
	}
	covered := &wire.Range{From: cluster.StoredKey(page.TableId, start), To: end}
	hadQuorum := func(c *config) bool {
		return a.inMostSites(func(site int) bool {
			return a.rangesMet(c, site, []*wire.Range{covered}, s.heardSince(browsed, asked.moment))
		})
	}
	if request != nil && !s.inAnyConfigSince(asked.moment, hadQuorum) {
		a.fail("snapshot without a quorum: a page of table %d", page.TableId)
	}
	for k := range a.keysIn(covered.From, covered.To) {
		var got *consusv1.DumpedKey
		if len(keys) > 0 && cluster.ClientKey(k.name) == string(keys[0].Key) {
			got, keys = keys[0], keys[1:]
		}
		want := k.lastBefore(page.Snapshot)
		if (got != nil) != want.GetPresent() || got != nil && (got.Version != want.Version || string(got.Value) != want.Value) {
			a.fail("bad snapshot: key %s is at version %d, not %d", k, got.GetVersion(), want.GetVersion())
		}
	}
	if len(keys) > 0 {
		a.fail("bad snapshot: key %.100q was never written, or is out of place", keys[0].Key)
	}
}

// lastBefore returns the last write of the generations before one, or nil.
func (k *key) lastBefore(generation uint32) (last *wire.Record) {
	for _, r := range k.values {
		if r.Version < firstVersionOf(generation) {
			last = r
		}
	}
	return last
}

// checkKept checks that a replica which overwrites a key keeps the version that a backup may ask for.
func (a *Auditor) checkKept(s *server, k *key, r *replica, record *wire.Record) {
	c, generation := s.config(), record.Generation()
	due := r.kept
	if was := r.now().version; was < firstVersionOf(generation) {
		due = was
	}
	r.kept = record.Before.GetVersion()
	wanted := generation > c.Generation || generation == c.Generation && c.BackupAt != 0
	if wanted && r.kept < due {
		a.fail("snapshot not kept: version %d of key %s", due, k)
	}
}
