package gateway

import (
	"math"
	"slices"
	"strings"
	"time"

	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/kvs"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// quietBeats is how many heartbeats a watcher waits for a change, before it is told that there has been none.
const quietBeats = 8

// watcher is one call for changes. Between two calls a watch costs its gateway nothing, however slow its client is.
type watcher struct {
	*reader
	keys  *wire.Range
	after uint64
}

// feed reads the changes of one table once, for all its watchers, and keeps the latest for those who are about to call again.
type feed struct {
	table *wire.Table
	// Its batches have all the changes above start, and up to through.
	start, through uint64
	batches        []batch
	size           int
	reading        bool
	readAt         time.Duration
	usedAt         time.Duration
	watchers       []*watcher
}

type batch struct {
	changes []*wire.Record // by key
	through uint64
}

func (g *Gateway) watch(c caller, m *consusv1.ChangesRequest) {
	r := g.newReader(c, m.Tenant, m.Table, m.TableCreated)
	if r == nil {
		return
	}
	w := &watcher{reader: r, keys: r.within(m.Range), after: min(m.After, math.MaxInt64)}
	if len(m.Key) > 0 && m.Range != nil {
		r.fail(consusv1.Refusal_CAUSE_INVALID, "a watch is of either a key or a range")
	} else if len(m.Key) > 0 {
		key := r.stored(m.Key)
		w.keys = &wire.Range{From: key, To: key + "\x00"}
	}
	switch {
	case r.over:
	case m.After == 0:
		g.fresh(w.startAt)
	default:
		r.until, r.overdue = g.env.Now+min(quietBeats*g.env.Heartbeat, g.env.Idle/2), func() { w.tell(nil, w.after) }
		g.timeline.Want(0)
		w.join()
	}
}

// startAt waits until a version is closed, so that every commit which begins after the answer comes after it.
func (w *watcher) startAt(version uint64) {
	then := func([]*wire.Record, string) { w.tell(nil, version) }
	w.gateway.walk(&walk{table: w.table, question: &wire.Recall{Version: version}, wanted: w.wanted, lost: w.behind, then: then})
}

// join serves a watcher from its table's feed, or by itself if it is further back.
func (w *watcher) join() {
	g := w.gateway
	f, ok := g.feeds.Get(w.table.Id)
	if !ok {
		newest := g.newest(w.table.Tenant)
		if newest == 0 {
			w.behind()
			return
		}
		f = &feed{table: w.table, start: newest, through: newest}
		g.feeds.Set(w.table.Id, f)
	}
	if f.usedAt = g.env.Now; w.after < f.start && w.keys.From < w.keys.To {
		g.env.Out.Probe(role.ProbeWatchBehind)
		w.until, w.overdue = g.env.Now+g.env.Idle, w.behind
		g.readChanges(&walk{table: w.table, wanted: w.wanted, lost: func() { w.tooOld(w.after) }}, w.keys, w.after, f.through, w.tell)
	} else if !w.take(f.batches, f.through) {
		f.watchers = append(f.watchers, w)
	}
}

// take goes through batches that reach up to a version, and reports whether the call has had its answer.
func (w *watcher) take(batches []batch, through uint64) bool {
	var found []*wire.Record
	size := 0
	for _, b := range batches {
		if b.through <= w.after {
			continue
		}
		first, _ := slices.BinarySearchFunc(b.changes, w.keys.From, func(r *wire.Record, key string) int { return strings.Compare(r.Key, key) })
		for i := first; i < len(b.changes) && b.changes[i].Key < w.keys.To; i++ {
			if b.changes[i].Version > w.after {
				found, size = append(found, b.changes[i]), size+cluster.SizeOf(b.changes[i])
			}
		}
		if size >= w.env.PageBytes() {
			through = b.through
			break
		}
	}
	if w.after = max(w.after, through); len(found) > 0 {
		slices.SortFunc(found, byVersion)
		w.tell(found, through)
	}
	return w.over
}

// tell answers with all the changes up to a version, which are in order.
func (w *watcher) tell(changes []*wire.Record, through uint64) {
	g := w.gateway
	served := g.newest(w.table.Tenant)
	if f, ok := g.feeds.Get(w.table.Id); ok {
		served = f.through // which may be held up by a partition that has no live replica here
	}
	response := &consusv1.ChangesResponse{Version: through, TableCreated: w.table.Born, StaleMs: g.staleness(max(served, g.env.Dawn()))}
	var last *consusv1.Transaction
	for _, r := range changes {
		if r.Version != last.GetVersion() {
			last = &consusv1.Transaction{Version: r.Version}
			response.Transactions = append(response.Transactions, last)
		}
		last.Changes = append(last.Changes, &consusv1.KeyChange{Key: []byte(cluster.ClientKey(r.Key)), Value: []byte(r.Value), Deleted: !r.Present})
	}
	w.end(&consusv1.Answer{Response: &consusv1.Answer_Changes{Changes: response}})
}

// readChanges walks the changes above one version and up to another. It stops at the first stride that
// leaves it with no half of a transaction, or with some whole ones. It gives then the whole ones.
func (g *Gateway) readChanges(model *walk, keys *wire.Range, after, upTo uint64, then func(changes []*wire.Record, through uint64)) {
	var changes []*wire.Record
	var stride func(from string)
	stride = func(from string) {
		w := &walk{table: model.table, wanted: model.wanted, lost: model.lost, question: &wire.Recall{Version: upTo, Range: keys, Changes: from}}
		w.then = func(records []*wire.Record, next string) {
			through := upTo
			if changes = append(changes, records...); next != "" {
				through = kvs.Before(next)
			}
			whole, _ := slices.BinarySearchFunc(changes, &wire.Record{Version: through + 1}, byVersion)
			if whole == 0 && (len(changes) > 0 || through == after) {
				stride(next)
			} else {
				then(changes[:whole:whole], through)
			}
		}
		g.walk(w)
	}
	stride(kvs.PlaceAbove(after))
}

func (g *Gateway) advanceFeeds() {
	for _, f := range g.feeds.From(0) {
		if g.env.Now-f.readAt >= g.env.Local/4 { // several standings come at about the same time
			g.advance(f)
		}
	}
}

func (g *Gateway) advance(f *feed) {
	newest := g.newest(f.table.Tenant)
	if f.reading || newest <= f.through {
		return
	}
	f.reading, f.readAt = true, g.env.Now
	model := &walk{table: f.table, lost: func() { g.dropFeed(f) }}
	model.wanted = func() bool {
		current, _ := g.feeds.Get(f.table.Id)
		return current == f
	}
	g.readChanges(model, rangeOf(f.table.Id, &consusv1.ScanRequest{}), f.through, newest, func(changes []*wire.Record, through uint64) {
		slices.SortStableFunc(changes, byKey)
		var news []batch
		if f.reading, f.through = false, through; len(changes) > 0 {
			news = []batch{{changes, through}}
		}
		f.watchers = slices.DeleteFunc(f.watchers, func(w *watcher) bool { return w.over || w.take(news, through) })
		f.batches, f.size = append(f.batches, news...), f.size+cluster.SizeOf(changes...)
		g.trim(f)
		if through < newest {
			g.advance(f)
		}
	})
}

// trim bounds the memory of all feeds together, and the batches that a new call has to go through.
func (g *Gateway) trim(f *feed) {
	for len(f.batches) > 0 {
		first := f.batches[0]
		if f.size <= g.env.Limits.Answer/g.feeds.Len() && wire.TimeBetween(first.through, f.through) < 2*g.env.Patience() {
			return
		}
		f.batches[0] = batch{}
		f.start, f.size, f.batches = first.through, f.size-cluster.SizeOf(first.changes...), f.batches[1:]
	}
}

// dropFeed has its watchers call again.
func (g *Gateway) dropFeed(f *feed) {
	for _, w := range f.watchers {
		w.tell(nil, w.after)
	}
	g.feeds.Delete(f.table.Id)
}

// tickFeeds drops those that nobody has called for lately. It returns how many watchers are waiting.
func (g *Gateway) tickFeeds() (waiting int) {
	for _, f := range g.feeds.Values() {
		f.watchers = slices.DeleteFunc(f.watchers, func(w *watcher) bool { return w.over })
		if waiting += len(f.watchers); len(f.watchers) > 0 {
			f.usedAt = g.env.Now
		} else if g.env.Now-f.usedAt >= g.env.Patience() {
			g.dropFeed(f)
		}
	}
	return waiting
}
