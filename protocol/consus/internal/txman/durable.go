package txman

import (
	"strings"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

func (t *txn) logKey() string { return wire.TxnPrefix + t.header.Id + wire.LogSuffix }

// save writes a report, and first the log if that is new.
func (t *txn) save(report *wire.GroupReport) {
	if t.log != nil && !t.logSaved {
		t.logSaved = true
		t.env.Save(t.logKey(), t.log)
	}
	if t.saved = true; t.reportKey == "" {
		t.reportKey = wire.TxnPrefix + t.header.Id + wire.ReportSuffix
	}
	t.env.Save(t.reportKey, report)
}

// saveLog sees that a log gets to the disk, and with it the report that holds its header.
func (t *txn) saveLog() {
	if t.log != nil && (!t.saved || !t.logSaved) && !t.over && !t.keepsQuiet() {
		t.save(t.groupReport(false))
	}
}

// erase removes a running transaction from memory and from the disk.
func (t *txn) erase() {
	t.over = true
	t.manager.running.Delete(t.header.ID())
	if t.reportKey != "" {
		t.env.Out.Delete(t.reportKey)
	}
	if t.logSaved {
		t.env.Out.Delete(t.logKey())
	}
	if t.log != nil {
		t.manager.logged -= sizeOfLog(t.log)
	}
}

// Restore takes back a durable record, if it belongs to this role. Records
// come in key order.
func (m *Manager) Restore(item protocol.Item) {
	if strings.HasPrefix(item.Key, wire.StreamPrefix) {
		m.horizon.Restore(item.Value)
	} else if strings.HasPrefix(item.Key, wire.VetoPrefix) {
		m.horizon.RestoreVeto(wire.TxnID(item.Value))
	} else if id, ok := strings.CutPrefix(item.Key, wire.VerdictPrefix); ok {
		saved := wire.Unmarshal(item.Value, &wire.Verdict{})
		m.finished.set(wire.TxnID(id), verdict{outcome: saved.Outcome, issued: saved.Issued, at: m.env.Now})
	} else if rest, ok := strings.CutPrefix(item.Key, wire.TxnPrefix); ok {
		m.restoreTxn(wire.TxnID(rest[:wire.IDSize]), rest[wire.IDSize:][:1], item)
	}
}

func (m *Manager) restoreTxn(id wire.TxnID, suffix string, item protocol.Item) {
	t, _ := m.running.Get(id)
	switch suffix {
	case wire.ReportSuffix:
		m.env.Out.Probe(role.ProbeResumed)
		t = m.start(wire.Unmarshal(item.Value, &wire.GroupReport{}))
		t.restored, t.cheap, t.saved, t.reportKey = true, false, true, item.Key
	case wire.LogSuffix:
		t.logSaved = true
		t.takeLog(wire.Unmarshal(item.Value, &wire.Log{}))
	}
}
