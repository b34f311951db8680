package audit

import (
	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/wire"
)

// firstVersionOf returns the bound between a generation's versions and all earlier ones.
func firstVersionOf(generation uint32) uint64 { return wire.VersionAt(generation, 0) - 1 }

// dumped checks a page of a snapshot: rule 19. Without the request, it goes from the page's first key.
func (a *Auditor) dumped(request *consusv1.DumpRequest, page *consusv1.DumpResponse) {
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
	for k := range a.keysIn(cluster.StoredKey(page.TableId, start), end) {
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
