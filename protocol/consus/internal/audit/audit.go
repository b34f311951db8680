// Package audit checks each rule of the protocol at the step that relies on it. It
// stands outside the servers, and sees only their messages and what their disks keep.
//
// It works out for itself what the durable records allow: what each Paxos instance
// has chosen, where each key belongs, and who holds which lock. It must not call the
// code that it checks, or the two would share their mistakes.
//
// Two things are hidden from it. A server's messages to itself never leave it, and a
// message that waited for the disk may be older than what is durable when it leaves.
// So a claim counts as true if it was so at some moment at which it could have been made.
package audit

import (
	"fmt"
	"strings"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/ordered"
	"example.com/consus/protocol/consus/internal/wire"
)

// Unknown stands for the receiver of a message, where the caller cannot name it.
const Unknown = ^protocol.Addr(0)

// Auditor watches one run of a cluster. An error's text up to the first colon names its kind.
type Auditor struct {
	// moment counts the durable writes, and so orders them.
	moment int
	err    error // the first that the event in hand has caused
	// receives means that the caller shows messages as they arrive, too.
	receives bool

	latest    *config // that is durable anywhere
	configs   map[uint64]*config
	groups    map[uint32]*wire.Group // all that there have ever been
	cancelled map[uint32]bool        // moves
	slots     map[uint64]*register   // by the epoch whose successor they choose

	servers    []*server // by address
	txns       map[string]*txn
	commits    int
	unfinished []*txn // commits that were not known to be lasting at the last configuration
	keys       ordered.Map[string, *key]
	calls      map[callID]call

	serial
	// closed is the highest version that any server has taken for closed, and reported the highest in a standing.
	closed, reported uint64
	backups          map[uint32]uint64 // what had been acknowledged before each began

	reports memo[*report]
	locks   memo[*wire.Lock]
}

// New returns an auditor for a cluster with this first configuration.
func New(genesis *wire.Config) *Auditor {
	a := &Auditor{
		configs: map[uint64]*config{}, groups: map[uint32]*wire.Group{}, cancelled: map[uint32]bool{}, slots: map[uint64]*register{},
		txns: map[string]*txn{}, keys: ordered.New[string, *key](), calls: map[callID]call{}, backups: map[uint32]uint64{},
		serial: serial{sealedAt: map[uint64][]*txn{}},
	}
	a.enrol(&wire.Config{}) // what a server has until it joins
	a.enrol(genesis)
	return a
}

// Config returns the latest configuration that is durable anywhere.
func (a *Auditor) Config() *wire.Config { return a.latest.Config }

func (a *Auditor) fail(format string, args ...any) {
	if a.err == nil {
		a.err = fmt.Errorf(format, args...)
	}
}

func (a *Auditor) takeError() error {
	err := a.err
	a.err = nil
	return err
}

// Durable checks a write as it becomes durable on a server.
func (a *Auditor) Durable(at protocol.Addr, w protocol.Write) error {
	a.moment++
	s := a.server(at)
	if name, ok := strings.CutPrefix(w.Key, wire.DataPrefix); ok {
		a.dataWritten(s, a.key(name), w)
	} else if name, ok := strings.CutPrefix(w.Key, wire.OlderPrefix); ok {
		a.olderWritten(s, name, w)
	} else if strings.HasPrefix(w.Key, wire.StatePrefix) && len(w.Key) >= len(wire.TxnPrefix) {
		a.stateWritten(s, w)
	} else if w.Key == protocol.FormatKey {
		a.folderLabelled(s, w)
	}
	return a.takeError()
}

func (a *Auditor) stateWritten(s *server, w protocol.Write) {
	prefix, rest := w.Key[:len(wire.TxnPrefix)], w.Key[len(wire.TxnPrefix):]
	switch prefix {
	case wire.ConfigKey:
		a.adopted(s, w.Value)
	case wire.CeilingKey:
		a.ceilingSaved(s, wire.Unmarshal(w.Value, &wire.Ceiling{}))
	case wire.IncarnationKey:
		a.reborn(s, w.Value)
	case wire.SeatKey:
		a.seatSaved(s, wire.Unmarshal(w.Value, &wire.SeatReport{}))
	case wire.StreamPrefix:
		a.streamWritten(s, wire.StreamID(rest), w)
	case wire.VetoPrefix:
		a.vetoWritten(s, wire.StreamID(rest), w)
	case wire.CopyPrefix:
		a.copyWritten(s, w)
	case wire.LockPrefix:
		a.lockWritten(s, a.txn(rest[:wire.IDSize]), a.key(rest[wire.IDSize:]), w)
	case wire.RangePrefix:
		a.rangesWritten(s, a.txn(rest), w)
	case wire.VerdictPrefix:
		a.verdictWritten(s, a.txn(rest), w)
	case wire.TxnPrefix:
		a.txnWritten(s, a.txn(rest[:wire.IDSize]), rest[wire.IDSize:], w)
	}
}

// Received notes a message as it reaches a server. The answer is checked against it.
func (a *Auditor) Received(from, at protocol.Addr, message protocol.Message) {
	a.receives = true
	switch m := message.(type) {
	case *consusv1.Call:
		a.called(from, a.server(at), m)
	case *wire.Inspect:
		a.inquired(from, a.server(at), m)
	case *wire.Inspected:
		a.heardVouch(from, at, m)
	case *wire.Pulled:
		a.server(at).pulled[uint32(from)] = a.moment
	case *wire.Repair:
		if from == at { // no server's message to itself is seen, so this is an import
			a.given(m.Records)
		}
	}
}

// Sent checks a message as it leaves a server.
func (a *Auditor) Sent(from, to protocol.Addr, message protocol.Message) error {
	s := a.server(from)
	a.checkErased(s)
	switch m := message.(type) {
	case *consusv1.Answer:
		a.answered(s, to, m)
	case *wire.Inspected:
		a.vouched(s, to, m)
	case *wire.Release:
		a.noteApply(to, m)
		a.released(s, a.headed(m.Txn), m)
	default:
		if message != s.lastSent { // many go to several servers in a row
			a.told(s, message)
		}
	}
	s.lastSent = message
	return a.takeError()
}

// told checks a message whose truth does not depend on who gets it.
func (a *Auditor) told(s *server, message protocol.Message) {
	switch m := message.(type) {
	case *wire.Append:
		a.appended(a.issued(m.Txn), m)
	case *wire.Lock:
		a.requested(a.issued(m.Txn), m)
	case *wire.Peek:
		a.checkIncarnation(wire.TxnID(m.Id))
		a.usesCheapFormat(wire.TxnID(m.Id))
	case *wire.Peeked:
		a.peeked(a.txn(m.Id), m)
	case *wire.Browse:
		a.checkIncarnation(wire.TxnID(m.Id))
	case *wire.Inspect:
		a.surveyed(m)
	case *wire.Grant:
		a.granted(s, a.txn(m.Id), m)
	case *wire.GroupReport:
		a.reportSent(s, a.headed(m.Txn), m)
	case *wire.SiteReport:
		a.spoke(s, a.headed(m.Txn), m)
	case *wire.Decided:
		a.decided(s, a.headed(m.Txn), m)
	case *wire.Verdict:
		a.verdictSent(s, a.txn(m.Id), m)
	case *wire.Applied:
		a.confirmed(s, a.txn(m.Id))
	case *wire.Forgotten:
		a.forgot(s, wire.TxnID(m.Id))
	case *wire.Standing:
		a.stood(s, m)
	case *wire.Heartbeat:
		a.beat(s, m)
	case *wire.SeatReport:
		a.seatSent(s, m)
	}
}

// memo spares the decoding of a record that many servers store alike.
type memo[T any] map[string]T

func (m *memo[T]) get(record []byte, decode func([]byte) T) T {
	const remembered = 1024
	value, known := (*m)[string(record)]
	if !known {
		if *m == nil || len(*m) == remembered {
			*m = memo[T]{}
		}
		value = decode(record)
		(*m)[string(record)] = value
	}
	return value
}
