package txman

import (
	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// entries is the log as the gateway numbers it. With a single proposer no two
// entries can claim one index, so keeping them needs no Paxos.
type entries struct {
	byIndex []*wire.Entry // nil where one is missing
	wrote   bool
	held    int // the first missing index
}

// add stores an entry, and reports whether it is new.
func (e *entries) add(entry *wire.Entry) bool {
	for len(e.byIndex) <= int(entry.Index) {
		e.byIndex = append(e.byIndex, nil)
	}
	if known := e.byIndex[entry.Index]; known != nil {
		protocol.Assert(known.Kind == entry.Kind, "a transaction has one log")
		return false
	}
	e.byIndex[entry.Index] = entry
	for e.held < len(e.byIndex) && e.byIndex[e.held] != nil {
		e.held++
	}
	return true
}

func (e *entries) last() *wire.Entry {
	if len(e.byIndex) == 0 {
		return nil
	}
	return e.byIndex[len(e.byIndex)-1]
}

// sealed returns the log that others re-execute, once every entry is here.
func (e *entries) sealed() *wire.Log {
	end := e.last()
	if end.GetKind() != wire.Entry_COMMIT || e.held < len(e.byIndex) {
		return nil
	}
	log, place := &wire.Log{Reads: end.Reads, Ranges: end.Ranges}, map[string]int{}
	for _, entry := range e.byIndex {
		if entry.Kind != wire.Entry_WRITE || end.Version == 0 {
			continue
		}
		r := entry.Record
		write := &wire.Record{Key: r.Key, Version: end.Version, Present: r.Present, Value: r.Value, Ttl: r.Ttl}
		if i, ok := place[r.Key]; ok {
			log.Writes[i] = write
		} else {
			place[r.Key] = len(log.Writes)
			log.Writes = append(log.Writes, write)
		}
	}
	return log
}

func (t *txn) onAppend(m *wire.Append) {
	t.staysCheapIf(!m.Again)
	if t.decided() {
		t.tellGateway()
		return
	}
	if t.log == nil {
		t.renew()
	}
	for _, entry := range m.Entries {
		if !t.add(entry) {
			continue
		}
		// The gateway never commits a log that it has ended, so no member can
		// report success, and the outcome needs no Synod.
		switch entry.Kind {
		case wire.Entry_ABORT:
			t.outcome = wire.Outcome_ABORTED
		case wire.Entry_READ_ONLY:
			t.outcome = wire.Outcome_READ_ONLY
		default:
			t.takeEntry(entry)
		}
	}
	gap := t.held < len(t.byIndex)
	if gap {
		t.env.Out.Probe(role.ProbeLogGap)
	}
	if (gap || m.Again) && !t.decided() {
		t.tellAppended(&wire.Appended{Gap: gap})
	}
	t.awaitAll(m)
}

// takeEntry starts the side effects of an entry.
func (t *txn) takeEntry(entry *wire.Entry) {
	if entry.Record != nil {
		t.locks.want(entry.Record.Key, entry.Kind == wire.Entry_WRITE)
		t.size += cluster.SizeOf(entry.Record)
		t.wrote = t.wrote || entry.Kind == wire.Entry_WRITE
	}
	if t.log == nil {
		t.receiveLog(t.sealed())
	}
}

func sizeOfLog(log *wire.Log) int {
	size := cluster.SizeOf(log.Reads...) + cluster.SizeOf(log.Writes...)
	for _, scanned := range log.Ranges {
		size += cluster.SizeOf(scanned.Seen...)
	}
	return size
}

// takeLog starts re-execution. The origin does it too: its members may have
// read different things, and only the log says what the client saw.
func (t *txn) takeLog(log *wire.Log) {
	size := sizeOfLog(log)
	t.log, t.size = log, max(t.size, size)
	t.manager.logged += size
	t.env.HearVersion(t.header.Version)
	t.expires += t.env.Allowance(t.size)
	for _, write := range log.Writes {
		n := t.locks.want(write.Key, true)
		n.allow(write.Version - 1)
		n.writes = write.Version
	}
	for _, read := range log.Reads {
		n := t.locks.want(read.Key, false)
		if n.allow(read.Version); n.writes == 0 && t.header.Version != 0 {
			t.locks.wantMark(n, t.header.Version)
		}
	}
	t.locks.wantRanges(log.Ranges, t.env.Now)
	t.locks.recheck()
}

// receiveLog takes a whole log, from the gateway or from another data center. Until
// then a member has promised nothing, so its entries need not outlive it.
func (t *txn) receiveLog(log *wire.Log) {
	if log != nil && t.log == nil {
		t.takeLog(log)
	}
}
