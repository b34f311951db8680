package audit

import (
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/coordinator"
	"example.com/consus/protocol/consus/internal/wire"
)

// The planted bugs of the simulator show most checks at work. These stories forge the records for those
// that another check usually forestalls. Each of three DCs has one server, which is also its group.
const dcA, dcB, dcC protocol.Addr = 0, 1, 2

var (
	x       = cluster.StoredKey(0, []byte("x"))
	id      = string(wire.NewID(dcA, 0, 1, 1, 0))
	header  = &wire.Header{Id: id, Age: 1, Epoch: 1, Groups: []uint32{0, 1, 2}}
	write   = &wire.Record{Key: x, Version: 5, Present: true, Value: "new"}
	writing = &wire.Log{Writes: []*wire.Record{write}}
)

// story allows an error only at its last step.
type story struct {
	*testing.T
	auditor *Auditor
	err     error
}

func newStory(t *testing.T) *story {
	var servers []*wire.Server
	for dc := range uint32(3) {
		servers = append(servers, &wire.Server{Addr: dc, Datacenter: dc, Tenant: cluster.Default})
	}
	genesis, err := coordinator.Genesis([]string{"a", "b", "c"}, servers, 1, 1, nil)
	if err != nil {
		t.Fatal(err)
	}
	s := &story{T: t, auditor: New(genesis)}
	for _, server := range []protocol.Addr{dcA, dcB, dcC} {
		s.save(server, wire.ConfigKey, genesis)
		s.reborn(server)
	}
	return s
}

func (s *story) step(err error) {
	if s.err != nil {
		s.Fatalf("before the last step: %v", s.err)
	}
	s.err = err
}

func (s *story) save(at protocol.Addr, key string, m proto.Message) {
	s.step(s.auditor.Durable(at, protocol.Write{Key: key, Value: wire.Marshal(m)}))
}

func (s *story) erase(at protocol.Addr, key string) {
	s.step(s.auditor.Durable(at, protocol.Write{Key: key, Delete: true}))
}

func (s *story) send(from protocol.Addr, m protocol.Message) { s.step(s.auditor.Sent(from, dcC, m)) }

func (s *story) reborn(at protocol.Addr) {
	s.step(s.auditor.Durable(at, protocol.Write{Key: wire.IncarnationKey, Value: []byte{0, 0, 0, 1}}))
}

func (s *story) log(at protocol.Addr, log *wire.Log) {
	s.save(at, wire.TxnPrefix+id+wire.LogSuffix, log)
}

func (s *story) lock(at protocol.Addr) {
	s.save(at, wire.LockPrefix+id+x, &wire.Lock{Txn: header, Claims: []*wire.Claim{{Key: x, Exclusive: true}}})
}

// report saves a member's Synod, and the votes to commit of some DCs.
func (s *story) report(at protocol.Addr, synod *wire.SynodState, voters ...protocol.Addr) {
	outer := &wire.OuterState{}
	for _, dc := range voters {
		outer.Value = append(outer.Value, &wire.Input{Value: string([]byte{byte(dc)})})
	}
	s.save(at, wire.TxnPrefix+id+wire.ReportSuffix, &wire.GroupReport{Txn: header, Synods: []*wire.SynodState{synod}, Outer: outer})
}

func (s *story) succeed(at protocol.Addr, log *wire.Log, voters ...protocol.Addr) {
	s.log(at, log)
	s.lock(at)
	s.report(at, &wire.SynodState{Value: success}, voters...)
}

func (s *story) commit() {
	s.succeed(dcA, writing, dcA)
	s.succeed(dcB, writing, dcA, dcB)
	s.report(dcA, &wire.SynodState{Value: success}, dcA, dcB)
}

func (s *story) mark() { s.save(dcA, wire.StreamPrefix+id[:8], &wire.Stream{Watermark: id}) }

// propose has a leader propose a change to the configuration, with the promises that it needs.
func (s *story) propose(change func(*wire.Config)) {
	const ballot = 1 << 32
	next := proto.CloneOf(s.auditor.Config())
	next.Epoch++
	change(next)
	s.save(dcB, wire.SeatKey, &wire.SeatReport{Epoch: 1, Promised: ballot})
	s.save(dcA, wire.SeatKey, &wire.SeatReport{Epoch: 1, Promised: ballot, AcceptedIn: ballot, Value: next})
}

func TestEachForgeryIsCaughtAtItsStep(t *testing.T) {
	for _, row := range []struct {
		want string
		play func(*story)
	}{
		{"incarnation used again", func(s *story) { s.reborn(dcA) }},
		{"two headers", func(s *story) {
			s.lock(dcA)
			s.send(dcA, &wire.Lock{Txn: &wire.Header{Id: id, Epoch: 2, Groups: header.Groups}})
		}},
		{"two logs", func(s *story) {
			s.succeed(dcA, writing, dcA)
			s.log(dcB, &wire.Log{})
		}},
		{"two logs", func(s *story) {
			s.send(dcA, &wire.Append{Txn: &wire.Header{Id: id}, Entries: []*wire.Entry{{Kind: wire.Entry_ABORT}}})
			s.log(dcA, writing)
		}},
		{"log differs from its entries", func(s *story) {
			s.log(dcA, writing)
			s.send(dcA, &wire.Append{Txn: header, Entries: []*wire.Entry{{Kind: wire.Entry_COMMIT, Version: 5}}})
		}},
		{"log left too soon", func(s *story) { s.log(dcB, writing) }},
		{"success below the watermark", func(s *story) {
			s.mark()
			s.succeed(dcA, writing)
		}},
		{"marked too soon", func(s *story) {
			s.succeed(dcA, writing)
			s.mark()
		}},
		{"mark not durable", func(s *story) { s.send(dcA, &wire.Heartbeat{Watermarks: []string{id}}) }},
		{"read what was never written", func(s *story) { s.succeed(dcA, &wire.Log{Reads: []*wire.Record{write}}) }},
		{"version too low", func(s *story) {
			s.succeed(dcA, &wire.Log{Writes: writing.Writes, Ranges: []*wire.Range{{From: x, To: x + "z", Omitted: 5}}})
		}},
		{"two values in a ballot", func(s *story) {
			s.succeed(dcA, writing)
			s.report(dcA, &wire.SynodState{Value: failure})
		}},
		{"promise broken", func(s *story) {
			s.report(dcA, &wire.SynodState{Promised: 256})
			s.report(dcA, &wire.SynodState{Promised: 256, Value: failure})
		}},
		{"accepted what nobody proposed", func(s *story) {
			s.report(dcA, &wire.SynodState{Promised: 257, AcceptedIn: 257, Value: failure})
		}},
		{"spoke without its group", func(s *story) {
			s.send(dcA, &wire.SiteReport{Txn: header, Inner: &wire.InnerState{Value: "\x00"}})
		}},
		{"outcome without its votes", func(s *story) {
			s.succeed(dcA, writing, dcA)
			s.succeed(dcB, writing, dcA, dcB) // a and c may yet both retract
			s.send(dcB, &wire.Verdict{Id: id, Outcome: wire.Outcome_COMMITTED})
		}},
		{"applied at too few", func(s *story) {
			s.commit()
			s.send(dcA, &wire.Decided{Txn: header, Outcome: wire.Outcome_COMMITTED, Applied: 1})
		}},
		{"released too soon", func(s *story) { s.send(dcA, &wire.Release{Txn: header, Kind: wire.Release_DROP}) }},
		{"released too soon", func(s *story) {
			s.commit()
			s.send(dcA, &wire.Release{Txn: header, Kind: wire.Release_REFRESH})
		}},
		{"state dropped too soon", func(s *story) {
			s.succeed(dcA, writing)
			s.erase(dcA, wire.TxnPrefix+id+wire.ReportSuffix)
			s.send(dcA, &wire.Heartbeat{})
		}},
		{"started again", func(s *story) {
			s.report(dcA, &wire.SynodState{Value: failure})
			s.save(dcA, wire.VerdictPrefix+id, &wire.Verdict{Outcome: wire.Outcome_ABORTED})
			s.log(dcA, writing)
		}},
		{"grant not durable", func(s *story) { s.send(dcA, &wire.Grant{Id: id, Epoch: 1, Exclusive: []*wire.Record{{Key: x}}}) }},
		{"false grant", func(s *story) { s.send(dcA, &wire.Grant{Id: id, Epoch: 1, Ranges: true}) }},
		{"false grant", func(s *story) {
			s.lock(dcA)
			s.send(dcA, &wire.Grant{Id: id, Epoch: 1, Exclusive: []*wire.Record{write.Bare()}})
		}},
		{"write lock in a locked range", func(s *story) {
			s.lock(dcA)
			other := &wire.Header{Id: string(wire.NewID(dcA, 0, 1, 2, 0))}
			s.save(dcA, wire.RangePrefix+other.Id, &wire.Lock{Txn: other, Ranges: []*wire.Range{{From: x, To: x + "z"}}})
		}},
		{"validated a stale read", func(s *story) {
			s.commit()
			s.save(dcA, wire.DataPrefix+x, write)
			s.auditor.Received(dcC, dcA, &wire.Inspect{Id: id, Epoch: 1, Versions: []*wire.Record{{Key: x}}})
			s.send(dcA, &wire.Inspected{Id: id, Asked: 1, Unchanged: []string{x}})
		}},
		{"drained too soon", func(s *story) { s.send(dcA, &wire.Heartbeat{Progress: &wire.Progress{Drained: 2}}) }},
		{"copied too soon", func(s *story) { s.send(dcA, &wire.Heartbeat{Progress: &wire.Progress{Copied: []uint32{7}}}) }},
		{"swept too soon", func(s *story) { s.propose(func(c *wire.Config) { c.Swept = 9 }) }},
		{"version not durable", func(s *story) { s.send(dcA, &wire.Standing{At: 1, Clock: 9}) }},
		{"too few members have reported", func(s *story) { s.send(dcA, &wire.Standing{At: 1, Closed: 9}) }},
		{"ceiling went down", func(s *story) {
			s.save(dcA, wire.CeilingKey, &wire.Ceiling{Version: 9})
			s.save(dcA, wire.CeilingKey, &wire.Ceiling{Version: 8})
		}},
		{"configuration went back", func(s *story) { s.save(dcA, wire.ConfigKey, &wire.Config{}) }},
		{"seat in the wrong slot", func(s *story) { s.save(dcA, wire.SeatKey, &wire.SeatReport{Epoch: 2}) }},
		{"only epochs that were closing", func(s *story) { s.propose(func(c *wire.Config) { c.Closing, c.Closed = 2, 2 }) }},
		{"a backup closes", func(s *story) { s.propose(func(c *wire.Config) { c.Backup, c.BackupAt = 1, 2 }) }},
		{"and then dropped", func(s *story) { s.propose(func(c *wire.Config) { c.Dropped = 9 }) }},
		{"never changes its members", func(s *story) { s.propose(func(c *wire.Config) { c.Groups[0].Members = []uint32{1} }) }},
		{"dropping a table closes", func(s *story) { s.propose(func(c *wire.Config) { c.Tables[0].Dropped = 2 }) }},
		{"an order is taken once", func(s *story) { s.propose(func(c *wire.Config) { c.Receipts = []*wire.Receipt{{}, {}} }) }},
		{"as long as its groups", func(s *story) { s.propose(func(c *wire.Config) { c.Servers, c.Gone = c.Servers[:2], []uint32{2} }) }},
		{"only at the end of its move", func(s *story) {
			s.propose(func(c *wire.Config) { c.Layout.Placements[0].Rings[0].Servers = []uint32{1} })
		}},
	} {
		t.Run(row.want, func(t *testing.T) {
			s := newStory(t)
			row.play(s)
			if s.err == nil || !strings.Contains(s.err.Error(), row.want) {
				t.Errorf("got %v", s.err)
			}
		})
	}
}
