package audit

import (
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/wire"
)

// seats are the acceptors that choose a configuration's successor: rule 14.
type seats struct {
	addrs        []uint32
	byDatacenter []set // places in addrs
}

func (c *config) seats() seats {
	all := seats{byDatacenter: make([]set, len(c.voters))}
	for _, s := range c.Servers {
		place := slices.Index(c.voters, int(s.Datacenter))
		if place < 0 {
			continue
		}
		if dc := &all.byDatacenter[place]; s.State == wire.Server_ACTIVE && dc.len() < max(3, int(c.Replication)) {
			*dc, all.addrs = dc.with(len(all.addrs)), append(all.addrs, s.Addr)
		}
	}
	return all
}

func (s seats) isQuorum(places set) bool {
	dcs := those(len(s.byDatacenter), func(dc int) bool { return (places & s.byDatacenter[dc]).majorityOf(s.byDatacenter[dc].len()) })
	return dcs.majorityOf(len(s.byDatacenter))
}

func (a *Auditor) slot(epoch uint64) *register {
	if a.slots[epoch] == nil {
		a.slots[epoch] = &register{}
	}
	return a.slots[epoch]
}

// seatSaved checks one step of an acceptor. Its promise covers all later slots too.
func (a *Auditor) seatSaved(s *server, now *wire.SeatReport) {
	was := s.seat
	s.seat = now
	sameSlot := now.Epoch == was.GetEpoch()
	switch {
	case now.Epoch != s.config().Epoch:
		a.fail("seat in the wrong slot: epoch %d, on a server in epoch %d", now.Epoch, s.config().Epoch)
	case now.Promised < was.GetPromised() || now.AcceptedIn > now.Promised || sameSlot && now.AcceptedIn < was.GetAcceptedIn():
		a.fail("acceptor went back: in the coordinator, in epoch %d", now.Epoch)
	case now.AcceptedIn == 0:
	case now.AcceptedIn < was.GetPromised() && (!sameSlot || now.AcceptedIn != was.AcceptedIn):
		a.fail("promise broken: in the coordinator, in epoch %d", now.Epoch)
	default:
		a.seatAccepted(s, now)
	}
}

func (a *Auditor) seatAccepted(s *server, now *wire.SeatReport) {
	c, slot, ballot := s.config(), a.slot(now.Epoch), now.AcceptedIn
	seats, value := c.seats(), string(wire.Marshal(now.Value))
	p := slot.in(ballot)
	if p == nil {
		promisers := those(len(seats.addrs), func(i int) bool { return a.numbered(seats.addrs[i]).seat.GetPromised() >= ballot })
		switch {
		case uint32(ballot) != s.addr:
			a.fail("accepted what nobody proposed: in the coordinator, in epoch %d", now.Epoch)
		case slot.recovers(ballot, value, promisers, seats.isQuorum):
		case slot.free(ballot, promisers, seats.isQuorum):
			a.checkStep(s, c, now.Value)
		default:
			a.fail("unsafe proposal: no quorum's promises allow this successor of epoch %d", now.Epoch)
		}
		*slot = append(*slot, proposal{ballot: ballot, value: value})
		p = slot.in(ballot)
	}
	if p.value != value {
		a.fail("two values in a ballot: in the coordinator, in epoch %d", now.Epoch)
	}
	if place := slices.Index(seats.addrs, s.addr); place >= 0 {
		p.by = p.by.with(place)
	}
}

// seatSent checks that a seat reports what is on its disk, and with a promise all that it accepted before.
func (a *Auditor) seatSent(s *server, m *wire.SeatReport) {
	if m.Promised > s.seat.GetPromised() || m.Epoch > s.config().Epoch {
		a.fail("report not durable: of the coordinator, in epoch %d", m.Epoch)
		return
	}
	place := slices.Index(a.configs[m.Epoch].seats().addrs, s.addr)
	if place < 0 {
		return
	}
	var last uint64
	for _, p := range *a.slot(m.Epoch) {
		if p.by.has(place) && (p.ballot < m.Promised || p.ballot == m.AcceptedIn) {
			last = max(last, p.ballot)
		}
	}
	if last != m.AcceptedIn {
		a.fail("report not durable: of the coordinator, in epoch %d", m.Epoch)
	}
}

// adopted checks that a server's configuration is the one that was chosen for its epoch.
func (a *Auditor) adopted(s *server, record []byte) {
	c := a.latest
	if string(record) != c.encoded {
		next := wire.Unmarshal(record, &wire.Config{})
		if next.Epoch == c.Epoch+1 && a.slot(c.Epoch).chosen(c.seats().isQuorum) == string(record) {
			a.enrol(next)
			a.checkData()
		}
		c = a.configs[next.Epoch]
		if c == nil {
			a.fail("configuration not chosen: epoch %d", next.Epoch)
			return
		} else if c.encoded != string(record) {
			a.fail("two configurations: epoch %d", next.Epoch)
		}
	}
	if c.Epoch < s.config().Epoch {
		a.fail("configuration went back: from epoch %d to %d", s.config().Epoch, c.Epoch)
	}
	s.adoptions = append(s.adoptions, adoption{c, a.moment})
}

// checkData checks what a new configuration claims of the data: rules 15, 16, 18 and 30.
func (a *Auditor) checkData() {
	c := a.latest
	a.unfinished = slices.DeleteFunc(a.unfinished, func(t *txn) bool { return t.lasting })
	for _, t := range a.unfinished {
		if t.header.Epoch < c.Closed {
			a.fail("closed too soon: epoch %d, when transaction %s had committed and not finished", t.header.Epoch, t.id)
		}
	}
	safe := c.voters.most
	if shifting(c.Config) { // a majority of the voters before may be all that have a commit
		safe = c.voters.meet
	}
	for _, k := range a.keys.From("") {
		if !k.buried(k.lasting, c.Swept) && !safe(a.dcHas(k, func(r *replica) bool { return r.now().version >= k.lasting })) {
			a.fail("moved too soon: key %s, whose version %d too few replicas have in epoch %d", k, k.lasting, c.Epoch)
		}
		if len(k.values) == 0 {
			continue
		}
		last := k.values[len(k.values)-1]
		for _, r := range k.replicas {
			older := r.now().version != 0 && r.now().version < last.Version
			member := c.Server(protocol.Addr(r.addr))
			if older && !last.Present && last.Version <= c.Swept && member != nil {
				a.fail("swept too soon: key %s, of which %s has a value from before its delete", k, member.Name)
			}
		}
	}
}
