package txman

import (
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// HearWatermarks takes the watermarks of another server's heartbeat.
func (m *Manager) HearWatermarks(from protocol.Addr, watermarks []string) {
	for _, watermark := range watermarks {
		m.horizon.Hear(from, wire.TxnID(watermark))
		m.follow(wire.TxnID(watermark))
	}
}

// follow takes up another member's watermark, if this member knows of no transaction between its own and that.
// Otherwise a verdict that only a minority has would stay for as long as its stream is idle.
func (m *Manager) follow(watermark wire.TxnID) {
	own := m.horizon.Watermark(watermark.Stream())
	if watermark <= own || !slices.Contains(m.env.Origin(watermark).Members, m.env.Self) {
		return
	}
	above := max(own+"\x00", wire.TxnID(watermark.Stream()))
	for id := range m.finished.from(above) {
		if id <= watermark {
			return
		}
		break
	}
	if len(m.running.Between(above, watermark)) == 0 {
		m.horizon.Advance(watermark)
	}
}

// Watermarks advances this member's watermarks, and returns them for all to hear.
func (m *Manager) Watermarks() []string {
	for _, id := range m.finished.firsts() {
		if slices.Contains(m.env.Origin(id).Members, m.env.Self) {
			m.advanceWatermark(id.Stream(), id.Gateway())
		}
	}
	return m.horizon.Watermarks()
}

// advanceWatermark moves past the verdicts that have been kept long enough, but
// never past a transaction that is still running, or that a live gateway has yet to send.
func (m *Manager) advanceWatermark(stream wire.StreamID, gateway protocol.Addr) {
	watermark := m.horizon.Watermark(stream)
	above, limit := max(watermark+"\x00", wire.TxnID(stream)), stream.End()
	for id := range m.running.From(above) {
		limit = min(limit, id)
		break
	}
	if unsent := m.unsent[gateway]; unsent != "" && m.env.Server(gateway) != nil && m.env.Alive(gateway) {
		limit = min(limit, wire.TxnID(stream)+wire.TxnID(unsent))
	}
	next := watermark
	for id, v := range m.finished.from(above) {
		if id >= limit || m.env.Now-v.at < m.env.Retention {
			break
		}
		if v.issued || m.passed(id) {
			next = id
		}
	}
	if next > watermark {
		m.horizon.Advance(next)
	}
}

// forget drops everything at or below a floor. Locks that are left behind go
// when their replicas ask.
func (m *Manager) forget(floor wire.TxnID) {
	start := wire.TxnID(floor.Stream())
	for _, id := range m.running.Between(start, floor) {
		m.env.Out.Probe(role.ProbeForgottenTxn)
		t, _ := m.running.Get(id)
		t.erase()
	}
	m.dropVerdicts()
}

// dropVerdicts deletes those that are below their floor, or whose group is gone. It takes a slice
// in each step, since a floor that was held up can pass any number at once.
func (m *Manager) dropVerdicts() {
	if m.dropping {
		return
	}
	var ids []wire.TxnID
	slice := min(m.env.Limits.Slice, m.env.Limits.Txn/cluster.EntryOverhead) // no more than a request could have
	for _, first := range m.finished.firsts() {
		gone := m.env.Origin(first).Group == nil
		for id := range m.finished.from(first) {
			if len(ids) == slice || !gone && !m.horizon.Forgotten(id) {
				break
			}
			ids = append(ids, id)
		}
	}
	for _, id := range ids {
		m.finished.dropFirst(id.Stream())
		m.env.Out.Delete(wire.VerdictPrefix + string(id))
	}
	if m.dropping = len(ids) == slice; m.dropping {
		m.env.Yield(func() {
			m.dropping = false
			m.dropVerdicts()
		})
	}
}
