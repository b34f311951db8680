// Package kv is a small key-value store on go.etcd.io/raft/v3, as a protocol.Machine. The library is not changed.
//
// Invariant: a write is answered once it is applied, and a read once the server has applied the index that
// ReadIndex gave it. Entries and the hard state are written in the step that sends the messages which rest
// on them, and the host holds those messages until the writes are durable.
package kv

import (
	"errors"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"go.etcd.io/raft/v3"

	"example.com/consus/protocol"
	"example.com/consus/protocol/plain"
)

// Get reads a key at any server. No two requests have the same ID.
type Get struct {
	ID  uint64
	Key string
}

// Put writes a key at any server. It is also what the log holds.
type Put struct {
	ID         uint64
	Key, Value string
}

// Done answers a Get or a Put.
type Done struct {
	ID    uint64
	Found bool
	Value string
}

// Config is what every server knows.
type Config struct {
	Servers int
	// Tick is the time between heartbeats, and between the repeats of a ReadIndex.
	Tick time.Duration
}

// ElectionTicks is the least time for which a follower does without a leader.
const ElectionTicks = 5

// patienceTicks is how long a server works on a request.
const patienceTicks = 4 * ElectionTicks

// The keys on disk. An entry's is its index in hexadecimal, after the prefix.
const entryPrefix, stateKey, keysEnd = "e", "s", "t"

type server struct {
	Config
	self    protocol.Addr
	chance  *rand.Rand
	storage *raft.MemoryStorage
	node    *raft.RawNode // nil until the disk is read
	// quiet counts down the ticks until it campaigns.
	quiet int

	applied uint64
	values  map[string]string
	written map[uint64]bool // by ID, since the network may repeat a proposal
	waiting []*request
}

type request struct {
	Get
	client protocol.Addr
	ticks  int
	isRead bool
	// index is what a read must wait for, once the leader has said.
	index uint64
}

func (r *request) context() []byte { return strconv.AppendUint(nil, r.ID, 10) }

// NewServer returns the machine for one life of a server. Its id in Raft is its address plus one.
func NewServer(config Config, self protocol.Addr) protocol.Machine {
	return &server{Config: config, self: self, values: map[string]string{}, written: map[uint64]bool{}}
}

// Step implements protocol.Machine.
func (s *server) Step(ev protocol.Event, out *protocol.Effects) {
	switch {
	case ev.Kind == protocol.Started:
		s.chance = rand.New(rand.NewPCG(ev.Seed, 0))
		out.Read(protocol.Read{From: entryPrefix, To: keysEnd})
	case ev.Kind == protocol.ReadDone:
		s.restore(ev.Items)
		out.SetTimer(s.Tick, 0)
	case ev.Kind == protocol.TimerFired:
		s.tick()
		out.SetTimer(s.Tick, 0)
	case s.node != nil: // until then, messages count as lost
		s.receive(ev.From, ev.Message)
	}
	for s.node != nil && s.node.HasReady() {
		s.handle(s.node.Ready(), out)
	}
}

func (s *server) restore(items []protocol.Item) {
	var voters []uint64
	for i := range uint64(s.Servers) {
		voters = append(voters, i+1)
	}
	s.storage = raft.NewMemoryStorage()
	err := s.storage.ApplySnapshot(founding(voters))
	for _, item := range items {
		if item.Key == stateKey {
			err = errors.Join(err, restoreState(s.storage, item.Value))
		} else {
			err = errors.Join(err, restoreEntry(s.storage, item.Value))
		}
	}
	must(err)
	s.node, err = raft.NewRawNode(&raft.Config{
		ID: uint64(s.self) + 1, Storage: s.storage, ElectionTick: ElectionTicks, HeartbeatTick: 1, CheckQuorum: true, PreVote: true,
		MaxSizePerMsg: 1 << 20, MaxInflightMsgs: 256, Logger: &raft.DefaultLogger{Logger: log.New(io.Discard, "", 0)},
	})
	must(err)
	s.waitForLeader()
}

func (s *server) waitForLeader() { s.quiet = ElectionTicks + s.chance.IntN(ElectionTicks) }

// tick lets only a leader tick. A follower that did would time out by the library's own chance, which no seed fixes.
func (s *server) tick() {
	if s.node.BasicStatus().RaftState == raft.StateLeader {
		s.node.Tick()
		s.waitForLeader()
	} else {
		s.node.TickQuiesced()
		s.quiet--
	}
	if s.quiet == 0 {
		s.waitForLeader()
		must(s.node.Campaign())
	}
	s.waiting = slices.DeleteFunc(s.waiting, func(r *request) bool { return r.ticks == patienceTicks })
	for _, r := range s.waiting {
		r.ticks++
		if r.isRead && r.index == 0 && r.ticks > 1 {
			s.node.ReadIndex(r.context()) // the same context again, as etcd does
		}
	}
}

func (s *server) receive(from protocol.Addr, m protocol.Message) {
	if get, ok := plain.Unpack[Get](m); ok {
		r := &request{Get: get, client: from, isRead: true}
		s.waiting = append(s.waiting, r)
		s.node.ReadIndex(r.context())
	} else if put, ok := plain.Unpack[Put](m); ok {
		s.waiting = append(s.waiting, &request{Get: Get{ID: put.ID}, client: from})
		_ = s.node.Propose(plain.Encode(put)) // if it is dropped, the client times out
	} else if message, ok := unpack(m); ok {
		_ = s.node.Step(message) // one that is refused is as good as lost
		_, kind := header(message)
		if s.node.BasicStatus().Lead == uint64(from)+1 && (kind == "MsgHeartbeat" || kind == "MsgApp") {
			s.waitForLeader()
		}
	}
}

func (s *server) handle(ready raft.Ready, out *protocol.Effects) {
	for i, e := range ready.Entries {
		index, _ := open(e)
		key := fmt.Sprintf("%s%016x", entryPrefix, index)
		if i == 0 {
			out.DeleteRange(key, stateKey) // new entries replace all from there on
		}
		out.Put(key, encodeEntry(e))
	}
	must(s.storage.Append(ready.Entries))
	if !raft.IsEmptyHardState(ready.HardState) {
		out.Put(stateKey, encodeState(ready))
		must(s.storage.SetHardState(ready.HardState))
	}
	for _, message := range ready.Messages {
		to, _ := header(message)
		out.Send(protocol.Addr(to-1), pack(message))
	}
	for _, e := range ready.CommittedEntries {
		s.apply(open(e))
	}
	for _, read := range ready.ReadStates {
		for _, r := range s.waiting {
			if r.index == 0 && slices.Equal(r.context(), read.RequestCtx) {
				r.index = read.Index
			}
		}
	}
	s.node.Advance(ready)
	for _, message := range ready.Messages {
		// The log is never cut, so the only snapshot is the founding one. But a leader waits until it hears that it was sent.
		if to, kind := header(message); kind == "MsgSnap" {
			s.node.ReportSnapshot(to, raft.SnapshotFinish)
		}
	}
	s.answer(out)
}

func (s *server) apply(index uint64, data []byte) {
	s.applied = index
	if len(data) == 0 {
		return // a new leader's first entry
	}
	put, err := plain.Decode[Put](data)
	must(err)
	if !s.written[put.ID] {
		s.written[put.ID], s.values[put.Key] = true, put.Value
	}
}

func (s *server) answer(out *protocol.Effects) {
	s.waiting = slices.DeleteFunc(s.waiting, func(r *request) bool {
		done := Done{ID: r.ID}
		switch {
		case r.isRead && r.index != 0 && r.index <= s.applied:
			done.Value, done.Found = s.values[r.Key]
		case r.isRead || !s.written[r.ID]:
			return false
		}
		out.Send(r.client, plain.Pack(done))
		return true
	})
}

func must(err error) {
	if err != nil {
		panic(err)
	}
}

// Role says what a server is at the moment.
func Role(machine protocol.Machine) string {
	node := machine.(*server).node
	if node == nil {
		return ""
	}
	switch node.BasicStatus().RaftState {
	case raft.StateLeader:
		return "leader"
	case raft.StateFollower:
		return "follower"
	default:
		return "candidate"
	}
}

// OneLeaderInEachTerm is Raft's election safety.
func OneLeaderInEachTerm(servers []protocol.Machine) error {
	var terms []uint64
	for _, machine := range servers {
		if machine == nil || Role(machine) != "leader" {
			continue
		}
		term := termOf(machine.(*server).node)
		if slices.Contains(terms, term) {
			return fmt.Errorf("two leaders: both lead term %d", term)
		}
		terms = append(terms, term)
	}
	return nil
}
