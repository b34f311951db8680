package gateway

import (
	"cmp"
	"slices"
	"time"

	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// gate starts only as much work as is finishing. A transaction passes it twice: before its first
// operation leaves the server, and before it is sealed. In between it may hold locks that those at work
// are waiting for, so it is held back only for its turn at a scan. A sealed one waits for none that is not.
type gate struct {
	window
	working, sealed int
	starting        []*txn // oldest first
	sealing         []*txn
	keys            map[string]*keyUse
	round           uint64 // counts the walks along the line
	waitedAt        uint64 // the wall clock when one was last seen to wait, for its turn or for a lock
	opening         bool
}

// pass is a transaction's standing at the gate.
type pass struct {
	admitted bool
	waited   time.Duration // for other transactions, in all
	next     func()        // what it is going to do, while it is in a line
	since    time.Duration // when it joined the line, or last went to work
	// working and sealed say that it has a place in the window.
	working, sealed bool
	keys            []*keyUse
}

// keyUse is what this gateway's transactions want of one key. Those that would
// only fight over it in the cluster take turns here.
type keyUse struct {
	key     string
	txns    int    // in line or admitted
	users   []*txn // admitted
	written bool   // by the last of them, as far as is known
	wanted  uint64 // the round in which an older one was left waiting for it
}

func (u *keyUse) usedByOlder(t *txn) bool {
	return slices.ContainsFunc(u.users, func(user *txn) bool { return user.header.Age < t.header.Age })
}

// want notes one of a transaction's first few keys.
func (g *gate) want(t *txn, key string, writes bool) {
	if len(t.keys) < g.env.Limits.Tracked || slices.Contains(t.keys, g.keys[key]) {
		g.track(t, key, writes)
	}
}

func (g *gate) track(t *txn, key string, writes bool) {
	use := g.keys[key]
	if !slices.Contains(t.keys, use) {
		if use == nil {
			use = &keyUse{key: key}
			g.keys[key] = use
		}
		use.txns, t.keys = use.txns+1, append(t.keys, use)
		if t.admitted {
			use.users = append(use.users, t)
		}
	}
	use.written = use.written || writes
}

// freeKeys ends a transaction's turn at its keys. After one that only read them, readers go together.
func (g *gate) freeKeys(t *txn, onlyRead bool) {
	for _, use := range t.keys {
		use.users = slices.DeleteFunc(use.users, func(user *txn) bool { return user == t })
		use.written = use.written && !onlyRead
		if use.txns--; use.txns == 0 {
			delete(g.keys, use.key)
		}
	}
	t.keys = nil
}

// collides never makes an older transaction wait for a younger: replicas may be keeping the key for it.
func (g *gate) collides(t *txn) bool {
	return slices.ContainsFunc(t.keys, func(use *keyUse) bool { return use.written && (use.wanted == g.round || use.usedByOlder(t)) })
}

// awaited reports whether a transaction at work may be waiting for this one: it
// is a retry, and replicas keep its keys from younger ones. It then needs no place.
func (g *gate) awaited(t *txn) bool {
	younger := func(user *txn) bool { return user.header.Age > t.header.Age }
	return t.retries > 0 && slices.ContainsFunc(t.keys, func(use *keyUse) bool { return slices.ContainsFunc(use.users, younger) })
}

// start runs an operation: in its turn if it is the transaction's first, and otherwise at once.
func (g *gate) start(t *txn, operation func()) {
	if t.admitted {
		g.work(t)
		operation()
	} else {
		g.await(t, operation)
	}
}

// startScan has those that keep losing scan a table one at a time. A scan takes no locks, so many could
// run side by side, each slowing the rest, only for the first that commits to fail all the others.
// An older one takes the turn from a younger between two of its pages.
func (g *gate) startScan(t *txn, table uint32, operation func()) {
	whole := cluster.StoredKey(table, nil) // no client's key is empty
	hasTurn := slices.Contains(t.keys, g.keys[whole]) && !g.keys[whole].usedByOlder(t)
	if t.retries < patientAttempts || hasTurn {
		g.start(t, operation)
		return
	}
	g.track(t, whole, true)
	g.await(t, operation)
}

// await puts a transaction in line. A full line loses its youngest.
func (g *gate) await(t *txn, operation func()) {
	g.starting = g.join(g.starting, t, operation)
	g.open()
	if len(g.starting) > g.env.Limits.Line {
		g.starting[len(g.starting)-1].shed()
	}
}

func (g *gate) seal(t *txn) {
	g.work(t)
	g.sealing = g.join(g.sealing, t, t.seal)
	g.open()
}

func (g *gate) join(line []*txn, t *txn, next func()) []*txn {
	t.next, t.since = next, g.env.Now
	place, _ := slices.BinarySearchFunc(line, t, func(a, b *txn) int { return cmp.Compare(a.header.Age, b.header.Age) })
	return slices.Insert(line, place, t)
}

func (g *gate) work(t *txn) {
	if t.since = g.env.Now; !t.working {
		t.working = true
		g.working++
	}
}

// rest gives up a transaction's place in the window.
func (g *gate) rest(t *txn) {
	if t.working {
		g.working--
	}
	if t.sealed {
		g.sealed--
	}
	t.working, t.sealed = false, false
}

// leave is for a transaction that has ended.
func (g *gate) leave(t *txn) {
	if t.next != nil {
		is := func(other *txn) bool { return other == t }
		t.next, g.starting, g.sealing = nil, slices.DeleteFunc(g.starting, is), slices.DeleteFunc(g.sealing, is)
	}
	g.rest(t)
	g.freeKeys(t, false)
}

// open lets in all that there is room for.
func (g *gate) open() {
	if g.opening {
		return
	}
	g.opening = true
	for t := g.nextUp(); t != nil; t = g.nextUp() {
		next := t.next
		g.discount(t, 0)
		t.next = nil
		g.work(t)
		next()
	}
	g.opening = false
}

func (g *gate) nextUp() *txn {
	if len(g.sealing) > 0 && g.sealed < g.size {
		t := g.sealing[0]
		g.sealing, t.sealed = slices.Delete(g.sealing, 0, 1), true
		g.sealed++
		return t
	}
	line, full := g.starting, g.working >= g.size
	g.tight = g.tight || 2*g.working > g.size
	if full {
		line = line[:min(len(line), g.env.Limits.Spared)]
	}
	g.round++
	for i, t := range line {
		if g.collides(t) || full && !t.admitted && !g.awaited(t) {
			for _, use := range t.keys {
				use.wanted = g.round
			}
			continue
		}
		for _, use := range t.keys {
			if !t.admitted {
				use.users = append(use.users, t)
			}
		}
		g.starting, t.admitted = slices.Delete(g.starting, i, i+1), true
		return t
	}
	return nil
}

func (g *gate) congested() bool { return len(g.starting)+len(g.sealing) > 0 }

func (g *gate) noteWait() { g.waitedAt = uint64(max(g.env.Clock, 0)) }

// discount ends a step that should have taken some time at most. The rest of it was a wait for other transactions.
func (g *gate) discount(t *txn, due time.Duration) {
	if waited := g.env.Now - t.since - due; waited > 0 {
		t.waited += waited
		g.noteWait()
	}
}

// tick turns away those that have waited too long, but for the oldest few, which are about to go.
func (g *gate) tick() {
	if g.congested() {
		g.noteWait()
	}
	for _, line := range [][]*txn{g.starting, g.sealing} {
		for _, t := range slices.Backward(slices.Clone(line[min(len(line), g.env.Limits.Spared):])) {
			if g.env.Now-t.since >= g.env.Patience() {
				t.shed()
			}
		}
	}
}

// expire takes the place and the keys from a transaction that waits for something
// other than its turn: a lock, a dead server, or its own client.
func (g *gate) expire(t *txn) {
	switch {
	case t.next != nil || !t.admitted:
	case t.working && g.env.Now-t.since >= max(2*g.goal(), g.env.WideWait())+g.env.Allowance(t.size):
		g.hear(g.env.Now - t.since) // when nothing finishes, this is all that the window has to go by
		g.leave(t)
	case !t.working && g.env.Now-t.touched >= g.env.LocalWait():
		g.freeKeys(t, false)
	}
}

// shed refuses a transaction for want of room. A Begin that waited for keys is told that it aborted,
// which has its client get an age before it tries again, and so a place in the line.
func (t *txn) shed() {
	t.env.Out.Probe(role.ProbeShed)
	t.gateway.gate.noteWait()
	cause := consusv1.Refusal_CAUSE_ABORTED
	if !t.named && !t.gateway.gate.collides(t) {
		cause = consusv1.Refusal_CAUSE_UNAVAILABLE
	}
	t.abort(role.AbortOverload, cause, overloaded)
}

// finished takes the outcome of a commit. One that aborts may be quick only because it stopped half way.
func (g *gate) finished(t *txn, outcome wire.Outcome) {
	if took := g.env.Now - t.since; t.admitted && (outcome == wire.Outcome_COMMITTED || took > g.goal()) {
		g.hear(took)
	}
	g.leave(t)
}
