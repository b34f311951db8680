package gateway

import (
	"cmp"
	"math/bits"
	"slices"
	"strings"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/kvs"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// walk reads one stride of a table's past in this data center. Each partition comes from
// one complete replica, which is this server's own wherever that will do.
type walk struct {
	table    *wire.Table
	question *wire.Recall // with no token and no partitions
	wanted   func() bool
	// then gets the records in order, and where the stride ended if that was early. lost is for a version that is too old.
	then func(records []*wire.Record, next string)
	lost func()

	partitions uint64 // a bit for each that it needs
	token      uint64
	asked      []asked // and yet to answer
	shunned    []protocol.Addr
	resend     role.Backoff
	records    []*wire.Record
	next       string
}

type asked struct {
	replica protocol.Addr
	*wire.Recall
}

// walks are in one of three places. Only a few ask at once, since each answer may be large.
type walks struct {
	line   []*walk
	asking []*walk
	behind []*walk // that no replica here can serve yet
}

func (g *Gateway) walk(w *walk) {
	g.timeline.Want(w.question.Version)
	w.partitions = w.findPartitions(g.env)
	g.walks.line = append(g.walks.line, w)
}

// retryWalks passes over those whose version no replica here has got to, since there may be thousands.
func (g *Gateway) retryWalks() {
	ws := &g.walks
	if len(ws.behind) == 0 {
		return
	}
	var reached uint64
	for _, server := range g.env.Everyone() {
		if m := g.timeline.Live(server); m != nil && g.env.DatacenterOf(server) == g.env.Datacenter {
			reached = max(reached, m.Complete, m.Oldest)
		}
	}
	ws.behind = slices.DeleteFunc(ws.behind, func(w *walk) bool {
		if w.question.Version <= reached {
			ws.line = append(ws.line, w)
		}
		return w.question.Version <= reached
	})
}

func (g *Gateway) startWalks() {
	for ws := &g.walks; len(ws.line) > 0 && len(ws.asking) < g.env.Limits.Callers; {
		w := ws.line[0]
		ws.line[0], ws.line = nil, ws.line[1:]
		if !w.wanted() {
			continue
		}
		switch plan, tooOld := g.plan(w); {
		case tooOld:
			g.env.Out.Probe(role.ProbeVersionTooOld)
			w.lost()
		case plan == nil:
			w.shunned, ws.behind = nil, append(ws.behind, w)
		case w.question.Range == nil && len(w.question.Keys) == 0: // it only waits for the version
			w.then(nil, "")
		default:
			w.resend, ws.asking = g.env.Resend(g.env.LocalWait()), append(ws.asking, w)
			g.follow(w, plan)
		}
	}
}

func (w *walk) partitionOf(env *role.Env, key string) uint64 {
	return 1 << cluster.PartitionAt(env.Position(w.table, key))
}

func (w *walk) findPartitions(env *role.Env) (partitions uint64) {
	q := w.question
	for _, key := range q.Keys {
		partitions |= w.partitionOf(env, key)
	}
	if partitions == 0 {
		return env.PartitionsOf(w.table, cmp.Or(q.Range, rangeOf(w.table.Id, &consusv1.ScanRequest{})))
	}
	return partitions
}

// plan shares a walk's partitions out among as few replicas as come to hand. It returns none if some partition has no replica to serve it.
func (g *Gateway) plan(w *walk) (plan []asked, tooOld bool) {
	q, first := w.question, w.question.Version
	if q.Changes != "" {
		first = kvs.Before(q.Changes)
	}
	serves := func(replica protocol.Addr) bool {
		return g.timeline.Serves(replica, first, q.Version) && !slices.Contains(w.shunned, replica)
	}
	for left := w.partitions; left != 0; left &= left - 1 {
		partition := bits.TrailingZeros64(left)
		replicas := g.env.Current.Holders(g.env.Datacenter, w.table, partition).Resident
		i := slices.IndexFunc(plan, func(a asked) bool { return slices.Contains(replicas, a.replica) })
		if i < 0 {
			place := slices.Index(replicas, g.env.Self)
			if place < 0 || !serves(g.env.Self) {
				place = slices.IndexFunc(replicas, serves)
			}
			if place < 0 {
				return nil, g.tooOld(replicas, first)
			}
			i, plan = len(plan), append(plan, asked{replicas[place], &wire.Recall{
				Epoch: g.env.Epoch, Table: w.table.Id, Version: q.Version, Range: q.Range, Reverse: q.Reverse, Limit: q.Limit, KeysOnly: q.KeysOnly, Changes: q.Changes,
			}})
		}
		plan[i].Partitions |= 1 << partition
	}
	return plan, false
}

// tooOld reports whether a version is before the history of all the live ones among some replicas.
func (g *Gateway) tooOld(replicas []protocol.Addr, version uint64) (old bool) {
	for _, replica := range replicas {
		if m := g.timeline.Live(replica); m != nil && m.Oldest <= version {
			return false
		} else if m != nil {
			old = true
		}
	}
	return old
}

// follow starts the stride over, by a plan.
func (g *Gateway) follow(w *walk, plan []asked) {
	w.token, w.asked, w.records, w.next = g.env.Rand.Uint64(), plan, nil, ""
	for _, a := range plan {
		for _, key := range w.question.Keys {
			if a.Partitions&w.partitionOf(g.env, key) != 0 {
				a.Keys = append(a.Keys, key)
			}
		}
		a.Token = w.token
		g.env.Out.Send(a.replica, a.Recall)
	}
}

func (g *Gateway) onRecalled(from protocol.Addr, m *wire.Recalled) {
	ws := &g.walks
	place := slices.IndexFunc(ws.asking, func(w *walk) bool { return w.token == m.Token })
	if place < 0 {
		return
	}
	w := ws.asking[place]
	i := slices.IndexFunc(w.asked, func(a asked) bool { return a.replica == from })
	if i < 0 {
		return
	}
	w.asked, w.records = slices.Delete(w.asked, i, i+1), append(w.records, m.Records...)
	if m.Next != "" && (w.next == "" || m.Next < w.next != w.question.Reverse) {
		w.next = m.Next
	}
	switch {
	case m.Declined:
		g.env.Out.Probe(role.ProbeRecallMoved)
		w.shunned, ws.asking, ws.line = append(w.shunned, from), slices.Delete(ws.asking, place, place+1), append(ws.line, w)
	case len(w.asked) == 0:
		if ws.asking = slices.Delete(ws.asking, place, place+1); w.wanted() {
			w.then(w.merged(), w.next)
		}
	}
}

// merged returns the records in order, as far as every answer goes.
func (w *walk) merged() []*wire.Record {
	q := w.question
	records := slices.DeleteFunc(w.records, func(r *wire.Record) bool {
		if w.next != "" && q.Changes != "" {
			return kvs.PlaceOf(r) >= w.next
		}
		return w.next != "" && r.Key >= w.next != q.Reverse
	})
	slices.SortFunc(records, func(a, b *wire.Record) int {
		switch {
		case q.Changes != "":
			return byVersion(a, b)
		case q.Reverse:
			return byKey(b, a)
		}
		return byKey(a, b)
	})
	return records
}

func byKey(a, b *wire.Record) int { return strings.Compare(a.Key, b.Key) }

func byVersion(a, b *wire.Record) int { return cmp.Or(cmp.Compare(a.Version, b.Version), byKey(a, b)) }

// tickWalks turns from a silent replica to another, if there is one, and otherwise asks again.
func (g *Gateway) tickWalks() {
	ws := &g.walks
	ws.asking = slices.DeleteFunc(ws.asking, func(w *walk) bool {
		if !w.wanted() || !w.resend.Due(g.env) {
			return !w.wanted()
		}
		down := false
		for _, a := range w.asked {
			if down = down || !g.env.Alive(a.replica); a.replica != g.env.Self {
				w.shunned = cluster.With(w.shunned, a.replica)
			}
		}
		elsewhere := slices.DeleteFunc(slices.Clone(w.asked), func(a asked) bool { return a.replica == g.env.Self })
		switch plan, _ := g.plan(w); {
		case len(elsewhere) > 0 && plan != nil:
			g.env.Out.Probe(role.ProbeRecallMoved)
			g.follow(w, plan)
		case down:
			ws.line = append(ws.line, w)
			return true
		default:
			for _, a := range elsewhere {
				g.env.Out.Send(a.replica, a.Recall)
			}
		}
		return false
	})
	ws.behind = slices.DeleteFunc(ws.behind, func(w *walk) bool { return !w.wanted() })
	g.retryWalks()
}
