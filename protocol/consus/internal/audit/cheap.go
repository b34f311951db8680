package audit

import (
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/wire"
)

// cheapFormat is the first that has peeks and the cheap path.
const cheapFormat = 2

func (a *Auditor) folderLabelled(s *server, w protocol.Write) {
	if format := uint32(w.Value[0]); format < s.labelled {
		a.fail("format went back: from %d to %d", s.labelled, format)
	} else {
		s.labelled = format
	}
}

// checkFormat is rule 23. A cluster that was founded in a format has never had an earlier release.
func (s step) checkFormat() {
	was, next := s.was, s.next
	s.require(was.Labelling <= next.Labelling && was.Format <= next.Format && next.Format <= was.Labelling, "a format is labelled, then used, and never given up")
	for _, member := range next.Servers {
		switch server := s.numbered(member.Addr); {
		case member.State == wire.Server_JOINING || server == s.leader:
		case next.Labelling > was.Labelling:
			s.require(server.speaks >= next.Labelling, "no folder is labelled until every server offers the format")
		case next.Format > s.configs[1].Format:
			s.require(server.labelled >= next.Format, "no format is used until every server has labelled its folder")
		}
	}
}

// usesCheapFormat checks a message that the first release would not understand. One that
// leaves early may be ahead of its sender's disk, but not of the coordinator's choice.
func (a *Auditor) usesCheapFormat(id wire.TxnID) {
	if a.latest.Labelling < cheapFormat || slices.ContainsFunc(a.latest.Servers, func(member *wire.Server) bool {
		return member.State != wire.Server_JOINING && max(a.numbered(member.Addr).labelled, a.configs[1].Format) < cheapFormat
	}) {
		a.fail("new format too soon: transaction %s, while a server may still run the first release", id)
	}
}

// peeked checks that a read without a lock still shows only what has committed.
func (a *Auditor) peeked(t *txn, m *wire.Peeked) {
	for _, read := range m.Read {
		a.checkRead(t, read)
	}
}

// noteApply records that a commit's writes have been sent to a replica.
func (a *Auditor) noteApply(to protocol.Addr, m *wire.Release) {
	if t := a.txn(m.Txn.Id); m.Kind == wire.Release_APPLY && m.Txn.Cheap() {
		t.sentTo = append(t.sentTo, to)
	}
}

// checkIdle sees that a lead does not leave a member's replica to the background, just because that member was idle: rule 22.
func (a *Auditor) checkIdle(lead *server, t *txn) {
	c := a.configs[t.header.Epoch]
	if slices.Contains(t.sentTo, Unknown) || t.header.Epoch < a.latest.Closed {
		return
	}
	members := a.groups[t.header.Groups[t.placeOf(lead.dc)]].Members
	for _, write := range t.log.GetWrites() {
		k := a.key(write.Key)
		for i, member := range members {
			idle := !set(t.header.Workers[t.placeOf(lead.dc)]).has(i)
			if idle && a.ringOf(c, lead.dc, k).has(member) && !slices.Contains(t.sentTo, protocol.Addr(member)) {
				a.fail("idle replica left out: key %s of transaction %s", k, t.id)
			}
		}
	}
}
