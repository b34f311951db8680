package kvs

import (
	"slices"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// synchroniser brings replicas together in the background. Two of them compare
// digests, and take turns to descend into the spans that differ, so the traffic
// grows with the difference. It keeps no state about a conversation: whatever
// is lost or dropped is found again in a later one.
type synchroniser struct {
	replica *Replica
	due     time.Duration
	peer    int    // the last one spoken to
	reads   []read // the first is under way
	spent   int    // the keys that have been gone through in this turn of background work
	// again means that it is to compare with a partner at a tick, once it has rested, and not wait for a heartbeat.
	again   bool
	partner protocol.Addr
	rested  time.Duration
	missed  int // the writes that were found missing since it last began a comparison
}

// readCost is how many keys one read and its message count for.
const readCost = 4

// A leaf that has just changed most likely differs only by commits that are under way. One comparison in busyOdds looks.
const busyOdds = 4

// A server with commits in hand lets so many heartbeats pass between comparisons, until one finds a write that was missed.
const busyBeats = 4

type read struct {
	protocol.Read
	then func([]protocol.Item)
}

// begin compares whole partitions with the next live server that shares some.
// Those that are empty here wait for the other side to begin.
func (s *synchroniser) begin() {
	env := s.replica.env
	if env.Now < s.due || s.replica.tidier.midway {
		return
	}
	if s.due = env.Now + env.Compare; env.Committing() {
		s.due = max(s.due, env.Now+busyBeats*env.Heartbeat)
	}
	everyone := env.Everyone()
	for range everyone {
		s.peer = (s.peer + 1) % len(everyone)
		peer := everyone[(int(env.Self)+s.peer)%len(everyone)]
		if peer != env.Self && env.Alive(peer) && s.compareWith(peer) {
			return
		}
	}
}

// compareWith reports whether the two share any partitions that are not empty here.
func (s *synchroniser) compareWith(peer protocol.Addr) bool {
	env := s.replica.env
	s.missed = 0
	var spans []*wire.Span
	for p, digest := range s.replica.digests.From(0) {
		if p.heldBy(env, env.Self) && p.heldBy(env, peer) {
			span := p.span()
			span.Digest, spans = digest.total, append(spans, span)
		}
	}
	if len(spans) > 0 {
		env.Out.Send(peer, &wire.Compare{Spans: spans})
	}
	return len(spans) > 0
}

func (s *synchroniser) receive(from protocol.Addr, message protocol.Message) bool {
	switch m := message.(type) {
	case *wire.Compare:
		if s.replica.tidier.midway {
			break
		}
		if len(m.Spans) > 0 && m.Spans[0].Bits > leafBits {
			s.compareSiblings(from, m.Spans)
		} else {
			s.onCompare(from, m.Spans)
		}
	case *wire.Inventory:
		s.scan(m.Span, func(own []indexed) { s.onInventory(from, m.Versions, own) })
	case *wire.Want:
		s.send(from, m.Keys)
	default:
		return false
	}
	return true
}

// onCompare follows up a batch of the spans that differ. It starts anywhere, so
// that a busy span cannot starve those after it.
func (s *synchroniser) onCompare(from protocol.Addr, spans []*wire.Span) {
	env := s.replica.env
	var next []*wire.Span
	start, budget := env.Rand.IntN(max(len(spans), 1)), env.Batch
	for i := 0; i < len(spans) && budget > 0; i++ {
		span := spans[(start+i)%len(spans)]
		if !partAt(span.Table, span.Start).heldBy(env, env.Self) || s.replica.digests.of(span) == span.Digest {
			continue
		}
		if span.Bits == leafBits && s.replica.digests.busy(span) && env.Rand.IntN(busyOdds) > 0 {
			continue
		}
		budget--
		if span.Bits == leafBits {
			s.scan(span, func(own []indexed) { s.compareScanned(from, span, own) })
			continue
		}
		for _, child := range children(span) {
			child.Digest = s.replica.digests.of(child)
			next = append(next, child)
		}
	}
	if len(next) > 0 {
		env.Out.Send(from, &wire.Compare{Spans: next})
	}
}

// compareSiblings takes all the children of a span that is a leaf or smaller, with one scan.
// Only a scan shows which of them differ, so a share of them might have none that does.
func (s *synchroniser) compareSiblings(peer protocol.Addr, spans []*wire.Span) {
	env, parent := s.replica.env, &wire.Span{Table: spans[0].Table, Start: spans[0].Start, Bits: spans[0].Bits - levelBits}
	if !partAt(parent.Table, parent.Start).heldBy(env, env.Self) {
		return
	}
	s.scan(parent, func(own []indexed) {
		for i, inside := range byChild(parent, own) {
			s.compareScanned(peer, spans[i], inside)
		}
	})
}

// compareScanned lists a small span outright, and splits a large one.
func (s *synchroniser) compareScanned(peer protocol.Addr, span *wire.Span, own []indexed) {
	switch out := s.replica.env.Out; {
	case digestOf(own) == span.Digest:
	case len(own) <= s.replica.env.Handful() || span.Bits == 64:
		inventory := &wire.Inventory{Span: span}
		for _, x := range own {
			inventory.Versions = append(inventory.Versions, x.Record)
		}
		out.Send(peer, inventory)
	default:
		spans := children(span)
		for i, inside := range byChild(span, own) {
			spans[i].Digest = digestOf(inside)
		}
		out.Send(peer, &wire.Compare{Spans: spans})
	}
}

func (s *synchroniser) onInventory(peer protocol.Addr, theirs []*wire.Record, own []indexed) {
	theirVersion, ownVersion := map[string]uint64{}, map[string]uint64{}
	for _, record := range theirs {
		theirVersion[record.Key] = record.Version
	}
	var give, take []string
	for _, x := range own {
		if ownVersion[x.Key] = x.Version; x.Version > theirVersion[x.Key] {
			give = append(give, x.Key)
			s.hasten(peer, x.Record)
		}
	}
	for _, record := range theirs {
		if record.Version > ownVersion[record.Key] {
			take = append(take, record.Key)
			s.hasten(peer, record)
		}
	}
	s.send(peer, give)
	if len(take) > 0 {
		s.replica.env.Out.Send(peer, &wire.Want{Keys: take})
	}
}

// hasten follows a record that one side lacks. If it was missed, there may be more than one comparison can mend.
// A server with no commits in hand compares again soon, up to once in a round trip, while each comparison finds a
// handful. Otherwise it would catch up by one batch for each heartbeat, however idle it was. Fewer are not worth the traffic.
func (s *synchroniser) hasten(peer protocol.Addr, lacked *wire.Record) {
	env := s.replica.env
	idle, missed := !env.Committing(), !s.replica.mayBeOnItsWay(lacked)
	if idle || missed {
		s.due = 0
	}
	if missed {
		s.missed++
	}
	if idle && missed && s.missed >= env.Handful() {
		s.again, s.partner = true, peer
	}
}

func (s *synchroniser) tick() {
	env := s.replica.env
	if !s.again || env.Now < s.rested {
		return
	}
	s.again, s.rested = false, env.Now+env.WideTrip()
	if !s.replica.tidier.midway {
		s.compareWith(s.partner)
	}
}

func (s *synchroniser) send(peer protocol.Addr, keys []string) {
	env := s.replica.env
	for some := range slices.Chunk(keys, s.replica.env.Handful()) {
		swept := env.Swept
		s.read(protocol.Read{Keys: dataKeys(some)}, func(items []protocol.Item) {
			env.Out.Probe(role.ProbeSyncRepair)
			env.Out.Send(peer, &wire.Repair{Records: recordsOf(items), Swept: swept})
		})
	}
}

func (s *synchroniser) scan(span *wire.Span, then func([]indexed)) {
	s.read(indexOfSpan(span), func(items []protocol.Item) { then(indexedFrom(items)) })
}

// read does one read at a time, and sheds the excess, to bound both the memory
// and the share of the disk that background work takes.
func (s *synchroniser) read(r protocol.Read, then func([]protocol.Item)) {
	if len(s.reads) >= 4*s.replica.env.Batch {
		return
	}
	if s.reads = append(s.reads, read{r, then}); len(s.reads) == 1 {
		s.startRead()
	}
}

func (s *synchroniser) startRead() {
	if env := s.replica.env; s.spent >= env.Batch {
		s.spent = 0
		env.Background(s.startRead)
		return
	}
	s.replica.env.Read(s.reads[0].Read, func(items []protocol.Item) {
		done := s.reads[0]
		s.spent += readCost + len(items)
		if s.reads = s.reads[1:]; len(s.reads) > 0 {
			s.startRead()
		}
		done.then(items)
	})
}
