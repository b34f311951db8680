package audit

import (
	"bytes"
	"encoding/binary"
	"slices"

	"google.golang.org/protobuf/proto"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/wire"
)

// txn is all that is known of one transaction.
type txn struct {
	id            wire.TxnID
	header        *wire.Header // the fullest so far
	encodedHeader string       // the last that was on a disk

	entries    []*wire.Entry // as its gateway sent them, and nil where it has not
	abandoned  bool          // its gateway has ended it without a commit entry
	log        *wire.Log
	encodedLog []byte
	compared   bool          // the log with the entries
	ranges     []*wire.Range // of the log, which replicas may lock before it is durable
	loggedAt   []uint32

	voters voters           // once it is sealed
	groups []*group         // by DC
	inner  instance[motion] // by place among the voters
	holds  map[*key][]*hold
	scans  []*hold

	outcome    wire.Outcome // committed or aborted, once the durable records have been found to give it
	place      int          // among the commits, from 1
	applied    set          // the places of the voters that have been found to have its writes
	lasting    bool
	finishedAt []uint32
	sentTo     []protocol.Addr // the replicas that have been sent its writes, if it is cheap

	supporters, vetoers []uint32 // the servers that have given it their success, and those that have promised none
	vetoed              bool     // a client has heard that it aborted, on the strength of those promises

	reads *reads
}

func (a *Auditor) txn(id string) *txn {
	t := a.txns[id]
	if t == nil {
		t = &txn{id: wire.TxnID(id)}
		a.txns[id] = t
	}
	return t
}

// placeOf returns that of a DC among the voters.
func (t *txn) placeOf(dc int) int { return slices.Index(t.voters, dc) }

func (t *txn) sealed() bool { return len(t.header.GetGroups()) > 0 }

// version is that of all the writes, or zero if there are none.
func (t *txn) version() uint64 {
	if len(t.log.GetWrites()) == 0 {
		return 0
	}
	return t.log.Writes[0].Version
}

func (t *txn) writeOf(k *key) *wire.Record {
	for _, write := range t.log.GetWrites() {
		if write.Key == k.name {
			return write
		}
	}
	return nil
}

func (a *Auditor) origin(t *txn) int { return int(a.groups[t.id.Group()].GetDatacenter()) }

// headed returns the transaction that a header names. It is sealed only once, and
// with groups that were at work in its epoch: rule 15.
func (a *Auditor) headed(h *wire.Header) *txn {
	t := a.txn(h.Id)
	switch {
	case h == t.header:
	case len(h.Groups) == 0:
		if t.header.GetAge() == 0 {
			t.header = h
		}
	case t.sealed():
		if h.Epoch != t.header.Epoch || h.Swept != t.header.Swept || h.Version != t.header.Version || !slices.Equal(h.Groups, t.header.Groups) || !slices.Equal(h.Workers, t.header.Workers) {
			a.fail("two headers: transaction %s", t.id)
		}
	case a.configs[h.Epoch] != nil: // a request for locks does not wait for its configuration to be durable
		a.sealedAt[h.Version] = append(a.sealedAt[h.Version], t)
		if t.header = h; h.Cheap() {
			a.usesCheapFormat(t.id)
		}
		t.voters = a.configs[h.Epoch].voters
		t.inner = make(instance[motion], len(t.voters))
		if began, known := t.id.Epoch(); len(h.Groups) != len(t.voters) || known && !slices.Equal(a.configs[began].voters, t.voters) {
			a.fail("sealed with the wrong voters: transaction %s, in epoch %d", t.id, h.Epoch)
			break
		}
		for place, id := range h.Groups {
			g, dc := a.groups[id], t.voters[place]
			atWork := g != nil && int(g.Datacenter) == dc && g.Born <= h.Epoch && (g.Retired == 0 || g.Retired > h.Epoch)
			if !atWork || dc == a.origin(t) && id != t.id.Group() {
				a.fail("sealed with the wrong group: transaction %s names group %d in epoch %d", t.id, id, h.Epoch)
			}
		}
	}
	return t
}

// issued is headed, for a message that only a transaction which a gateway has begun can cause.
func (a *Auditor) issued(h *wire.Header) *txn {
	a.checkIncarnation(h.ID())
	return a.headed(h)
}

// checkIncarnation sees that no later life of a gateway can issue an id again: rule 6.
func (a *Auditor) checkIncarnation(id wire.TxnID) {
	if id.Serial().Incarnation() > a.server(id.Gateway()).incarnation {
		a.fail("id before its incarnation: transaction %s, whose gateway may yet issue that id again", id)
	}
}

func (a *Auditor) reborn(s *server, record []byte) {
	incarnation := binary.BigEndian.Uint32(record)
	if incarnation <= s.incarnation {
		a.fail("incarnation used again: %d after %d", incarnation, s.incarnation)
	}
	s.incarnation = incarnation
}

// appended checks that a gateway proposes one log: rule 6.
func (a *Auditor) appended(t *txn, m *wire.Append) {
	for _, entry := range m.Entries {
		for len(t.entries) <= int(entry.Index) {
			t.entries = append(t.entries, nil)
		}
		known := t.entries[entry.Index]
		if known != nil && known != entry && !proto.Equal(known, entry) {
			a.fail("two logs: entry %d of transaction %s", entry.Index, t.id)
		}
		t.entries[entry.Index] = entry
		t.abandoned = t.abandoned || entry.Kind == wire.Entry_ABORT || entry.Kind == wire.Entry_READ_ONLY
	}
	if t.abandoned && t.sealed() {
		a.fail("two logs: transaction %s was both ended and asked to commit", t.id)
	}
	a.compareLog(t)
}

func (a *Auditor) requested(t *txn, m *wire.Lock) {
	if t.ranges == nil {
		t.ranges = m.Ranges
	}
}

func (a *Auditor) txnWritten(s *server, t *txn, suffix string, w protocol.Write) {
	switch {
	case w.Delete:
		a.erased(s, t)
	case slices.Contains(t.finishedAt, s.addr) || t.id <= s.stream(t.id).floor:
		a.fail("started again: transaction %s, whose state this member has let go", t.id)
	case suffix == wire.ReportSuffix:
		a.reportSaved(s, t, w.Value)
	case suffix == wire.LogSuffix:
		a.logSaved(s, t, w.Value)
	}
}

func (a *Auditor) logSaved(s *server, t *txn, record []byte) {
	t.loggedAt = append(t.loggedAt, s.addr)
	if s.dc != a.origin(t) && !t.votes(a.origin(t), commitVote) {
		a.fail("log left too soon: transaction %s, whose origin has not voted to commit", t.id)
	}
	if t.log != nil {
		if !bytes.Equal(record, t.encodedLog) {
			a.fail("two logs: transaction %s", t.id)
		}
		return
	}
	if t.abandoned {
		a.fail("two logs: transaction %s was both ended and asked to commit", t.id)
	}
	t.log, t.encodedLog = wire.Unmarshal(record, &wire.Log{}), record
	t.ranges = t.log.Ranges
	for _, write := range t.log.Writes {
		k := a.key(write.Key)
		k.writers = append(k.writers, t)
	}
	a.compareLog(t)
}

// compareLog checks the log against the gateway's entries, once all of both are known.
func (a *Auditor) compareLog(t *txn) {
	if t.compared || t.log == nil || len(t.entries) == 0 {
		return
	}
	end := t.entries[len(t.entries)-1]
	if end.Kind != wire.Entry_COMMIT || slices.Contains(t.entries, nil) {
		return
	}
	t.compared = true
	read, written := map[string]uint64{}, map[string]*wire.Record{}
	for _, r := range t.log.Reads {
		read[r.Key] = r.Version
	}
	whole := len(t.log.Ranges) == len(end.Ranges)
	for _, r := range end.Reads {
		version, ok := read[r.Key]
		whole = whole && ok && version == r.Version
	}
	for _, entry := range t.entries {
		if entry.Kind == wire.Entry_READ {
			_, ok := read[entry.Record.Key]
			whole = whole && ok
		} else if entry.Kind == wire.Entry_WRITE && end.Version != 0 {
			written[entry.Record.Key] = entry.Record
		}
	}
	for _, r := range t.log.Writes {
		last := written[r.Key]
		whole = whole && last != nil && r.Version == end.Version && r.Present == last.Present && r.Value == last.Value
	}
	if !whole || len(written) != len(t.log.Writes) {
		a.fail("log differs from its entries: transaction %s", t.id)
	}
}
