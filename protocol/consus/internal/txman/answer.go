package txman

import (
	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// answers are what the gateway waits to hear of its reads and writes.
type answers struct {
	ready    []*need // the needs that are met, and have yet to be answered
	withheld []*need // those that are met, and whose values have yet to be asked for
	again    bool    // the gateway has had to repeat itself
	flowing  bool    // grants have come since its last message
}

// awaitAll notes that the gateway waits for what some entries find. While grants are
// coming in, a repeat does not have the values that are on their way fetched again.
func (t *txn) awaitAll(m *wire.Append) {
	a := &t.answers
	patient := m.Again && a.flowing
	a.again, a.flowing = m.Again && !patient, false
	for _, entry := range m.Entries {
		if !entry.Awaited {
			continue
		}
		n := t.locks.of(entry.Record.Key)
		underWay := patient && n.awaited != nil
		if n.awaited = entry; n.met && !underWay {
			a.ready = append(a.ready, n)
		}
	}
}

// answerGateway tells the gateway what its reads and writes have found. It takes time only for what is news.
func (t *txn) answerGateway() {
	a := &t.answers
	var read, written []*wire.Record
	for _, n := range a.ready {
		switch {
		case n.awaited == nil || !n.met:
			continue
		case n.awaited.Kind == wire.Entry_WRITE:
			written = append(written, n.newest.Bare())
		case n.newest.Size > 0:
			if !n.withheld {
				n.withheld, a.withheld = true, append(a.withheld, n)
			}
			continue
		default:
			read, t.size = append(read, n.newest), min(t.size+len(n.newest.Value), t.env.Limits.Txn)
		}
		n.awaited = nil
	}
	if a.ready = nil; len(read) > 0 {
		t.renew() // the gateway now allows for these values too
	}
	for some := range cluster.Chunks(read, t.env.Limits.Answer) {
		t.tellAppended(&wire.Appended{Read: some, Written: written})
		written = nil
	}
	if len(written) > 0 {
		t.tellAppended(&wire.Appended{Written: written})
	}
	if len(a.withheld) > 0 && t.locks.missing == 0 {
		t.fetchValues()
	}
}

// fetchValues asks for the values that replicas have withheld, each from one that has it. The gateway
// hears their sizes first, so no value moves for a read that is over the limit.
func (t *txn) fetchValues() {
	t.env.Out.Probe(role.ProbeWithheld)
	var sizes []*wire.Record
	var sources []protocol.Addr
	claims, bytes := map[protocol.Addr][]*wire.Claim{}, 0
	for _, n := range t.answers.withheld {
		if n.withheld = false; n.newest.GetSize() == 0 {
			continue // another replica has sent it meanwhile
		}
		sizes, bytes = append(sizes, n.newest), bytes+int(n.newest.Size)
		from := []protocol.Addr{n.source}
		if t.answers.again {
			from = t.view().Replicas(t.env.Datacenter, n.Key).All()
		}
		for _, replica := range from {
			sources, claims[replica] = cluster.With(sources, replica), append(claims[replica], n.Claim)
		}
	}
	t.answers.withheld = nil
	t.tellAppended(&wire.Appended{Withheld: sizes})
	if bytes > t.env.Limits.Txn && !t.manager.isFirstRelease(t.header.ID().Gateway()) { // that one goes by the values
		return
	}
	t.active = t.env.Now + t.env.Allowance(bytes)
	for _, source := range sources {
		t.askReplica(source, &wire.Lock{Claims: claims[source]})
	}
}

func (t *txn) tellAppended(m *wire.Appended) {
	m.Id, m.Held = t.header.Id, uint32(t.held)
	t.env.Out.Send(t.header.ID().Gateway(), m)
}

func (t *txn) tellGateway() {
	t.env.Out.Send(t.header.ID().Gateway(), &wire.Verdict{Id: t.header.Id, Outcome: t.outcome})
}
