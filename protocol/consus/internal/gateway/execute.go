package gateway

import (
	"cmp"
	"fmt"
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/ordered"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// use returns a table, or aborts the transaction if it has none of that name. A name
// keeps its meaning for the whole transaction.
func (t *txn) use(name string) *wire.Table {
	name = cmp.Or(name, cluster.Default)
	i := slices.IndexFunc(t.tables, func(table *wire.Table) bool { return table.Name == name })
	if i < 0 {
		table := cluster.TableNamed(t.env.Config, name)
		if table == nil {
			t.abort(role.AbortRequest, consusv1.Refusal_CAUSE_INVALID, fmt.Sprintf("there is no table %.100q", name))
			return nil
		}
		i, t.tables = len(t.tables), append(t.tables, table)
	}
	if !t.permitted(t.tables[i]) {
		return nil
	}
	return t.tables[i]
}

// permitted aborts the transaction unless its tenant may use some tables now. A grant can end at any time.
func (t *txn) permitted(tables ...*wire.Table) bool {
	for _, used := range tables {
		table := cmp.Or(t.env.Table(used.Id), used)
		if t.confined && !granted(table, t.tenant) {
			t.abort(role.AbortRequest, consusv1.Refusal_CAUSE_DENIED, notGranted(table, t.tenant))
			return false
		}
	}
	return true
}

func granted(table *wire.Table, tenant string) bool {
	return table.Tenant == tenant || slices.Contains(table.Granted, tenant)
}

func notGranted(table *wire.Table, tenant string) string {
	return fmt.Sprintf("table %s has not been granted to tenant %s", table.Name, tenant)
}

// ttlOf returns that of a write in milliseconds, or aborts the transaction.
func (t *txn) ttlOf(w *consusv1.Mutation) (ttl uint64, ok bool) {
	switch ttl, err := millisecondsOf(w.Ttl); {
	case err != nil:
		t.abort(role.AbortRequest, consusv1.Refusal_CAUSE_INVALID, err.Error())
	case ttl != 0 && w.Delete:
		t.abort(role.AbortRequest, consusv1.Refusal_CAUSE_INVALID, "a delete takes no time to live")
	case ttl != 0 && !t.env.Ordered():
		t.abort(role.AbortConfiguration, consusv1.Refusal_CAUSE_UNAVAILABLE, notOrdered)
	default:
		return ttl, true
	}
	return 0, false
}

// admit returns the stored form of a key, or aborts the transaction.
func (t *txn) admit(name string, key, value []byte) (stored string, ok bool) {
	switch table := t.use(name); {
	case table == nil:
	case len(key) == 0:
		t.abort(role.AbortRequest, consusv1.Refusal_CAUSE_INVALID, "the key is empty")
	case len(key) > t.env.Limits.Key:
		t.abort(role.AbortLimit, consusv1.Refusal_CAUSE_TOO_LARGE, fmt.Sprintf("the key has %d bytes, and the limit is %d", len(key), t.env.Limits.Key))
	case len(value) > t.env.Limits.Value:
		t.abort(role.AbortLimit, consusv1.Refusal_CAUSE_TOO_LARGE, fmt.Sprintf("the value has %d bytes, and the limit is %d", len(value), t.env.Limits.Value))
	default:
		return cluster.StoredKey(table.Id, key), true
	}
	return "", false
}

func (t *txn) grow(bytes int) bool {
	t.size, t.gateway.size = t.size+bytes, t.gateway.size+bytes
	if t.size > t.env.Limits.Txn {
		t.abort(role.AbortLimit, consusv1.Refusal_CAUSE_TOO_LARGE, fmt.Sprintf("the transaction reads and writes more than the limit of %d bytes", t.env.Limits.Txn))
	} else if t.gateway.size > t.env.Limits.OpenSize {
		t.makeRoom()
	}
	return t.phase == executing
}

// makeRoom takes memory from the youngest transactions, and in the end from this one. If
// whichever grew next had to go, a crowd of large ones could all be stopped half way for ever.
func (t *txn) makeRoom() {
	g := t.gateway
	victims := slices.DeleteFunc(g.txns.Values(), func(other *txn) bool {
		return other.phase != executing || other.size == 0 || other.header.Age <= t.header.Age
	})
	slices.SortStableFunc(victims, func(a, b *txn) int { return cmp.Compare(b.header.Age, a.header.Age) })
	const why = "the server's open transactions hold all the memory that they may"
	limit := t.env.Limits.OpenSize
	for ; len(victims) > 0 && g.size > limit-limit/16; victims = victims[1:] { // the margin spares a call of many keys a search for each
		victims[0].abort(role.AbortOverload, consusv1.Refusal_CAUSE_ABORTED, why)
	}
	if g.size > limit {
		t.abort(role.AbortOverload, consusv1.Refusal_CAUSE_ABORTED, why)
	}
}

// read reads keys, all at once.
func (t *txn) read(c caller, keys []*consusv1.Key, then func([]*consusv1.GetResponse)) {
	t.callers = append(t.callers, c)
	stored := make([]string, len(keys))
	for i, k := range keys {
		var ok bool
		if stored[i], ok = t.admit(k.Table, k.Key, nil); !ok {
			return
		}
		if t.known(stored[i]) == nil && t.awaited[stored[i]] == nil {
			if !t.grow(cluster.EntryOverhead + len(k.Key)) {
				return
			}
			t.add(&wire.Entry{Kind: wire.Entry_READ, Record: &wire.Record{Key: stored[i]}, Awaited: true})
			t.gateway.gate.want(t, stored[i], false)
		}
	}
	t.await(func() {
		values, size := make([]*consusv1.GetResponse, len(keys)), 0
		for i, key := range stored {
			if size += len(t.known(key).Value); size > t.env.Limits.Txn { // one key, many times over
				t.grow(size)
				return
			}
			values[i] = t.found(t.known(key))
		}
		t.answered()
		then(values)
	})
}

// known returns what a get of a key must return, or nil if that has yet to be read.
func (t *txn) known(key string) *wire.Record {
	if own, ok := t.written.Get(key); ok {
		return own
	}
	return t.seen[key]
}

// found gives a key with no record a version that its last delete cannot be above.
func (t *txn) found(r *wire.Record) *consusv1.GetResponse {
	found := &consusv1.GetResponse{Found: r.Present, Value: []byte(r.Value), Version: r.Version}
	if _, own := t.written.Get(r.Key); !own && r.Version == 0 {
		found.Version = t.header.Swept
	}
	return found
}

// write waits only for the keys whose versions it has yet to learn. The commit waits
// for all the locks.
func (t *txn) write(c caller, writes []*consusv1.Mutation, then func()) {
	t.callers = append(t.callers, c)
	for _, w := range writes {
		stored, ok := t.admit(w.Table, w.Key, w.Value)
		if !ok || !t.grow(cluster.EntryOverhead+len(w.Key)+len(w.Value)) {
			return
		}
		record := &wire.Record{Key: stored}
		if record.Ttl, ok = t.ttlOf(w); !ok {
			return
		}
		if !w.Delete {
			record.Present, record.Value = true, string(w.Value)
		}
		t.add(&wire.Entry{Kind: wire.Entry_WRITE, Record: record, Awaited: t.known(stored) == nil})
		if !t.wrote {
			t.wrote, t.written = true, ordered.New[string, *wire.Record]()
		}
		t.written.Set(stored, record)
		t.gateway.gate.want(t, stored, true)
	}
	t.await(then)
}

// answered ends an operation. The transaction then waits for its client.
func (t *txn) answered() {
	t.callers, t.named, t.touched = nil, true, t.env.Now
	t.gateway.gate.rest(t)
}

func (t *txn) await(then func()) {
	if len(t.awaited) > 0 {
		t.then = then
		t.gateway.gate.start(t, t.fetch)
		return
	}
	if then(); t.phase == executing && !t.asked && !t.unlocked() && t.sent < len(t.entries) && t.last().Kind == wire.Entry_WRITE {
		t.flush()
		t.rest()
	}
}

// expect takes the sizes of values that are on their way. It reports whether the transaction goes on.
func (t *txn) expect(withheld []*wire.Record) bool {
	bytes := 0
	for _, r := range withheld {
		if t.awaited[r.Key] != nil {
			bytes += int(r.Size)
		}
	}
	if t.size+bytes > t.env.Limits.Txn {
		return t.grow(bytes)
	}
	t.resend.Allow(t.env, t.env.Allowance(bytes))
	return true
}

// onAppended takes the first member's word for each key. Members may read different
// things, so the commit entry says which the client saw.
func (t *txn) onAppended(from protocol.Addr, m *wire.Appended) {
	if t.confirm(from, m); t.phase != executing || t.then == nil {
		return
	}
	if len(m.Withheld) > 0 && !t.expect(m.Withheld) {
		return
	}
	t.take(m.Read, m.Written)
}

// take notes what reads and writes have found, and goes on if nothing more is awaited.
func (t *txn) take(read, written []*wire.Record) {
	awaited := len(t.awaited)
	for _, r := range written {
		if t.awaited[r.Key].GetKind() == wire.Entry_WRITE {
			delete(t.awaited, r.Key)
			t.version = max(t.version, r.Version+1)
		}
	}
	for _, r := range read {
		if t.awaited[r.Key].GetKind() == wire.Entry_READ {
			if !t.grow(len(r.Value)) {
				return
			}
			delete(t.awaited, r.Key)
			t.version, t.seen[r.Key], t.reads = max(t.version, r.Version+1), r, append(t.reads, r)
		}
	}
	if len(t.awaited) < awaited {
		t.touched = t.env.Now
		t.resend.Postpone(t.env)
	}
	if then := t.then; len(t.awaited) == 0 {
		t.then = nil
		if t.endWait(); t.sent == 0 {
			t.endPeek()
		} else {
			t.rest()
		}
		then()
	}
}
