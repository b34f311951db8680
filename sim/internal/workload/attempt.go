package workload

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"example.com/consus/checker"
	"example.com/consus/sim/internal/engine"
)

// garbage stands for a value that cannot be parsed, and so that nobody wrote.
const garbage checker.Value = -1

// attempt is one try at a job. A register holds a number that is written once;
// an account holds that, a slash and its balance; a list holds such numbers
// between commas.
type attempt struct {
	worker     *worker
	ledger     *ledger
	txn        checker.Txn
	id         string
	began      time.Duration
	commitAt   time.Duration
	follows    int // the commits that were decided by then, if the auditor counts them
	committing bool
	deleted    map[int]checker.Value // by this attempt, and not since put back
	tombstones []tombstone
	balances   map[int]int
	ahead      []Request
}

func newAttempt(w *worker) *attempt {
	l := &w.load.ledger
	return &attempt{worker: w, ledger: l, began: w.load.world.Now, txn: checker.Txn{Process: w.thread, Call: l.stamp()}}
}

func (a *attempt) run(id string) {
	a.announce(id)
	a.step(a.worker.job.ops)
}

func (a *attempt) announce(id string) {
	a.id = id
	a.txn.Name = cmp.Or(id, fmt.Sprintf("%s#%d", a.worker.Name, a.txn.Call))
	if a.worker.load.world.Observe != nil {
		a.note(engine.TxnBegan, formatOps(a.worker.job.ops))
	}
}

func (a *attempt) note(kind engine.EventKind, note string) {
	a.worker.load.world.Note(engine.Event{Kind: kind, Where: a.worker.Name, Txn: a.txn.Name, Note: note})
}

// do goes on to then, unless the reply ends the attempt.
func (a *attempt) do(r Request, then func(Reply)) {
	if place := a.worker.load.Place; place != nil && (r.Kind == Commit || r.Kind == Abort) {
		_, a.follows = place("")
	}
	if r.Kind != Commit {
		a.worker.Reach(engine.AtCall, "", 0)
	}
	a.worker.do(r, func(reply Reply) {
		switch reply.Status {
		case OK:
			then(reply)
		case Failed:
			a.end(checker.Aborted, r.Kind == Abort)
		case Unknown:
			a.end(checker.Unknown, false)
		}
	})
}

func (a *attempt) step(ops []op) {
	if len(ops) == 0 {
		a.committing, a.commitAt = true, a.worker.load.world.Now
		a.do(Request{Kind: Commit}, func(Reply) { a.end(checker.Committed, false) })
		return
	}
	o := ops[0]
	next := func(Reply) { a.step(ops[1:]) }
	if o.scans() {
		a.scan(o.request(), cmp.Or(o.most, MaxScanKeys), func() { next(Reply{}) })
		return
	}
	o.key += a.worker.tenancy.firstKey
	table, key := a.worker.load.place(o.key)
	get := Request{Kind: Get, Table: table, Key: key}
	load := &a.worker.load.Workload
	put := func(value string) {
		a.do(Request{Kind: Put, Table: table, Key: key, Value: load.padValue(value)}, next)
	}
	switch o.verb {
	case verbAbort:
		a.do(Request{Kind: Abort}, a.aborted)
	case verbGet:
		get.Ahead = a.getsAfter(ops)
		a.do(get, func(reply Reply) {
			a.read(o.key, reply)
			next(reply)
		})
	case verbPut:
		put(a.write(checker.Write, o.key))
	case verbDelete:
		a.delete(o.key)
		a.do(Request{Kind: Delete, Table: table, Key: key}, next)
	case verbAppend:
		a.do(get, func(reply Reply) {
			put(strings.TrimPrefix(load.unpadValue(reply.Value)+","+a.write(checker.Append, o.key), ","))
		})
	case verbAdd:
		a.do(get, func(reply Reply) {
			a.read(o.key, reply)
			a.balances[o.key] += o.amount
			put(a.write(checker.Write, o.key) + "/" + strconv.Itoa(a.balances[o.key]))
		})
	}
}

// getsAfter returns the gets that follow the first of ops. It is called for each in turn.
func (a *attempt) getsAfter(ops []op) []Request {
	if len(a.ahead) > 0 {
		a.ahead = a.ahead[1:]
		return a.ahead
	}
	a.ahead = a.leadingGets(ops[1:])
	return a.ahead
}

// firstGets returns those that are sure to follow the begin.
func (a *attempt) firstGets() []Request {
	ops := a.worker.job.ops
	if first := ops[0]; first.verb == verbAppend || first.verb == verbAdd {
		ops = []op{{verb: verbGet, key: first.key}}
	}
	return a.leadingGets(ops)
}

func (a *attempt) leadingGets(ops []op) (gets []Request) {
	for i := 0; i < len(ops) && ops[i].verb == verbGet; i++ {
		table, key := a.worker.load.place(ops[i].key + a.worker.tenancy.firstKey)
		gets = append(gets, Request{Kind: Get, Table: table, Key: key})
	}
	return gets
}

// aborted ends an attempt that chose to. If its reads were confirmed, the history holds them
// as a commit, apart from those that saw its own writes.
func (a *attempt) aborted(reply Reply) {
	if !reply.Validated {
		a.end(checker.Aborted, true)
		return
	}
	var reads []checker.Op
	var tombstones []tombstone
	written := map[checker.Key]bool{}
	for i, o := range a.txn.Ops {
		written[o.Key] = written[o.Key] || o.Kind == checker.Write || o.Kind == checker.Append
		if written[o.Key] {
			continue
		}
		if j := slices.IndexFunc(a.tombstones, func(t tombstone) bool { return t.op == i }); j >= 0 {
			tombstones = append(tombstones, tombstone{len(reads), a.tombstones[j].version})
		}
		reads = append(reads, o)
	}
	a.txn.Ops, a.tombstones, a.deleted = reads, tombstones, nil
	a.record(checker.Committed)
	a.worker.ended(checker.Aborted, true)
}

func parseValue(text string) checker.Value {
	if n, err := strconv.ParseInt(text, 10, 64); err == nil && n > 0 {
		return checker.Value(n)
	}
	return garbage
}

func (a *attempt) read(key int, reply Reply) {
	o := checker.Op{Kind: checker.Read, Key: checker.Key(key)}
	reply.Value = a.worker.load.Workload.unpadValue(reply.Value)
	number, balance, _ := strings.Cut(reply.Value, "/")
	switch kind := a.worker.load.Workload.Kind; {
	case kind == "append":
		o.Kind = checker.ReadList
		for element := range strings.FieldsFuncSeq(reply.Value, func(c rune) bool { return c == ',' }) {
			o.List = append(o.List, parseValue(element))
		}
	case reply.Found:
		o.Value = parseValue(number)
	case a.deleted[key] != checker.Nil:
		o.Value = a.deleted[key]
	case reply.Version != 0:
		a.tombstones = append(a.tombstones, tombstone{op: len(a.txn.Ops), version: reply.Version})
	}
	if a.worker.load.Workload.Kind == "bank" {
		if a.balances == nil {
			a.balances = map[int]int{}
		}
		a.balances[key], _ = strconv.Atoi(balance) // an absent account is empty
	}
	a.txn.Ops = append(a.txn.Ops, o)
}

// write records a write before it is sent, and returns its new value.
func (a *attempt) write(kind checker.OpKind, key int) string {
	value := a.ledger.newValue(key)
	a.txn.Ops = append(a.txn.Ops, checker.Op{Kind: kind, Key: checker.Key(key), Value: value})
	delete(a.deleted, key)
	return strconv.FormatInt(int64(value), 10)
}

// delete is recorded as the write of a new value, if versions can tell later
// which delete a read saw. Otherwise, as with scans, it is a write of nil.
func (a *attempt) delete(key int) {
	a.write(checker.Write, key)
	last := &a.txn.Ops[len(a.txn.Ops)-1]
	if a.worker.load.Version == nil || a.worker.load.Kind.Scans() {
		last.Value = checker.Nil
	}
	if a.deleted == nil {
		a.deleted = map[int]checker.Value{}
	}
	a.deleted[key] = last.Value
}

// statusIfAbandoned allows for stores where a lone operation needs no commit.
func (a *attempt) statusIfAbandoned() checker.Status {
	if a.committing || len(a.worker.job.ops) == 1 {
		return checker.Unknown
	}
	return checker.Aborted
}

func (a *attempt) end(status checker.Status, byChoice bool) {
	a.record(status)
	if status == checker.Committed && a.balances != nil {
		a.checkBalances()
	}
	a.worker.ended(status, byChoice)
}

func (a *attempt) checkBalances() {
	total, l := 0, a.worker.load
	for _, balance := range a.balances {
		total += balance
	}
	if a.worker.isReader && !a.worker.job.once {
		a.ledger.balance += total
	} else if len(a.balances) == l.Workload.Keys {
		l.checkBalance(total, a.txn.Name)
	}
}

func (a *attempt) record(status checker.Status) {
	w, l := a.worker, a.worker.load
	a.txn.Status, a.txn.Return = status, a.ledger.stamp()
	entry := entry{attempt: a, site: w.Site, tenant: cmp.Or(w.tenancy.Name, DefaultTenant), commitTime: l.world.Now - a.commitAt, txnTime: l.world.Now - w.job.began}
	entry.counts = !w.isReader && (a.began < l.Duration || l.Workload.Finish)
	a.ledger.entries = append(a.ledger.entries, entry)
	a.note(engine.TxnEnded, statusNames[status])
	if status == checker.Unknown {
		w.thread = a.ledger.newThread()
	}
}

var statusNames = map[checker.Status]string{checker.Committed: "committed", checker.Aborted: "aborted", checker.Unknown: "unknown"}
