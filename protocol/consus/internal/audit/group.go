package audit

import (
	"fmt"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"

	"example.com/consus/protocol/consus/internal/wire"
)

// The values of a Synod, as they are stored.
const (
	success = 1
	failure = 2
)

func synodValue(stored uint32) string { return string(rune(stored)) }

func spell(s *wire.SynodState) string {
	return fmt.Sprintf("(promised %d, accepted %d in %d)", s.GetPromised(), s.GetValue(), s.GetAcceptedIn())
}

// group is all that has been durable in one DC's group, of one transaction.
type group struct {
	members []uint32
	states  [][]*wire.SynodState // the latest, by member and then by owner
	synods  []register           // by owner
	outer   instance[input]
	vetted  []input
	// replayed means that the transaction's inner acceptor for this DC follows from outer as it is now.
	replayed bool
	// locked means that a success here has been found to have its locks.
	locked bool
}

// report is a member's durable state, less its header.
type report struct {
	synods               []*wire.SynodState
	promised, acceptedIn uint64
	value                history[input]
}

func reportOf(m *wire.GroupReport) *report {
	r := &report{synods: m.Synods, promised: m.Outer.GetPromised(), acceptedIn: m.Outer.GetAcceptedIn()}
	r.value = make(history[input], len(m.Outer.GetValue()))
	for i, in := range m.Outer.GetValue() {
		r.value[i] = input{phase(in.Phase), int(in.From), in.Ballot, in.AcceptedIn, in.Value}
	}
	return r
}

// decodeReport takes the header, which is the first field, by itself. Nearly all
// transactions go through the same few states, so the rest is seldom new.
func (a *Auditor) decodeReport(t *txn, record []byte) *report {
	_, _, tagSize := protowire.ConsumeTag(record)
	header, size := protowire.ConsumeBytes(record[tagSize:])
	if string(header) != t.encodedHeader {
		t.encodedHeader = string(header)
		a.headed(wire.Unmarshal(header, &wire.Header{}))
	}
	return a.reports.get(record[tagSize+size:], func(rest []byte) *report { return reportOf(wire.Unmarshal(rest, &wire.GroupReport{})) })
}

// groupOf returns a server's group in a transaction, and its place there. It fails if there is none.
func (a *Auditor) groupOf(s *server, t *txn) (g *group, member int) {
	g = t.groupIn(s.dc)
	if g.members == nil {
		id := t.id.Group()
		if place := t.placeOf(s.dc); place >= 0 {
			id = t.header.Groups[place]
		}
		n := len(a.groups[id].GetMembers())
		g.members, g.states = a.groups[id].GetMembers(), make([][]*wire.SynodState, n)
		g.synods, g.outer = make([]register, n), make(instance[input], n)
	}
	member = slices.Index(g.members, s.addr)
	if member < 0 {
		a.fail("stranger in a group: %s, in transaction %s", s.name, t.id)
	}
	return g, member
}

func (t *txn) groupIn(dc int) *group {
	for len(t.groups) <= dc {
		t.groups = append(t.groups, &group{})
	}
	return t.groups[dc]
}

func (g *group) isQuorum(members set) bool { return members.majorityOf(len(g.members)) }

// state returns a member's durable state in an owner's Synod, which is nil at first.
func (g *group) state(member, owner int) *wire.SynodState {
	if g.states[member] == nil {
		return nil
	}
	return g.states[member][owner]
}

// votes reports whether the chosen Synods give a vote of this kind: rule 3.
func (t *txn) votes(dc int, kind motion) bool {
	if dc >= len(t.groups) || t.groups[dc].members == nil {
		return false
	}
	g := t.groups[dc]
	chose := func(value uint32) set {
		return those(len(g.synods), func(owner int) bool { return g.synods[owner].chosen(g.isQuorum) == synodValue(value) })
	}
	if kind == commitVote {
		return chose(success).majorityOf(len(g.members))
	}
	return chose(failure).blocks(len(g.members))
}

// dcs returns the inner instance, as each group's chosen inputs make it.
func (t *txn) dcs() instance[motion] {
	for _, dc := range t.voters {
		t.dc(dc)
	}
	return t.inner
}

func (t *txn) dc(dc int) *acceptor[motion] {
	place := t.placeOf(dc)
	if g := t.groupIn(dc); !g.replayed {
		t.inner[place], g.replayed = replay(g.outer.chosen()), true
	}
	return &t.inner[place]
}

func (a *Auditor) reportSaved(s *server, t *txn, record []byte) {
	r := a.decodeReport(t, record)
	g, member := a.groupOf(s, t)
	if member < 0 {
		return
	}
	for owner, state := range r.synods {
		a.synodSaved(s, t, g, member, owner, state)
	}
	g.states[member] = r.synods
	a.outerSaved(t, g, member, r)
	for _, in := range r.value {
		if !slices.Contains(g.vetted, in) {
			g.vetted = append(g.vetted, in)
			a.vet(t, s.dc, in)
		}
	}
}

// synodSaved checks one step of an acceptor in a Synod: rule 5.
func (a *Auditor) synodSaved(s *server, t *txn, g *group, member, owner int, now *wire.SynodState) {
	was := g.state(member, owner)
	accepts := now.AcceptedIn != was.GetAcceptedIn() || now.Value != was.GetValue()
	switch {
	case now.Promised < was.GetPromised() || now.AcceptedIn > now.Promised || accepts && now.Value == 0:
		a.fail("acceptor went back: from %s to %s in a Synod of transaction %s", spell(was), spell(now), t.id)
	case accepts && now.AcceptedIn < was.GetPromised():
		a.fail("promise broken: from %s to %s in a Synod of transaction %s", spell(was), spell(now), t.id)
	case accepts:
		a.synodAccepted(s, t, g, member, owner, now)
	}
}

func (a *Auditor) synodAccepted(s *server, t *txn, g *group, member, owner int, now *wire.SynodState) {
	synod, ballot, value := &g.synods[owner], now.AcceptedIn, synodValue(now.Value)
	if p := synod.in(ballot); p != nil {
		if p.value != value {
			a.fail("two values in a ballot: in a Synod of transaction %s", t.id)
		}
		p.by = p.by.with(member)
		return
	}
	leader := owner
	if ballot != 0 {
		leader = leaderOf(ballot)
		promisers := those(len(g.members), func(i int) bool { return i == member || g.state(i, owner).GetPromised() >= ballot })
		// Only its owner knows whether a member has succeeded.
		free := now.Value == failure && synod.free(ballot, promisers, g.isQuorum)
		if !free && !synod.recovers(ballot, value, promisers, g.isQuorum) {
			a.fail("unsafe proposal: no majority's promises allow %s in a Synod of transaction %s", spell(now), t.id)
		}
	} else if now.Value == success && member == owner {
		a.succeeded(s, t, g)
	}
	if member != leader {
		a.fail("accepted what nobody proposed: %s in a Synod of transaction %s", spell(now), t.id)
	}
	*synod = append(*synod, proposal{ballot, value, set(0).with(member)})
}

// outerSaved checks one step of an acceptor in a group's Generalized Paxos: rules 1 and 4.
func (a *Auditor) outerSaved(t *txn, g *group, member int, r *report) {
	own := &g.outer[member]
	was, promised := own.last(), own.promised
	own.promised = r.promised
	sameBallot := r.acceptedIn == was.ballot
	switch {
	case r.promised < promised || r.acceptedIn > r.promised || sameBallot && !r.value.extends(was.value):
		a.fail("acceptor went back: in the group's instance of transaction %s", t.id)
	case sameBallot && len(r.value) == len(was.value):
		return
	case r.acceptedIn < promised:
		a.fail("promise broken: ballot %d after %d, in the group's instance of transaction %s", r.acceptedIn, promised, t.id)
	case r.acceptedIn == 0:
	case leaderOf(r.acceptedIn) != member:
		if leader := leaderOf(r.acceptedIn); leader >= len(g.outer) || !g.outer[leader].holds(r.acceptedIn, r.value) {
			a.fail("accepted what nobody proposed: in ballot %d of the group's instance of transaction %s", r.acceptedIn, t.id)
		}
	case !sameBallot && !g.outer.allows(r.acceptedIn, r.value):
		a.fail("unsafe proposal: no majority's promises allow ballot %d of the group's instance of transaction %s", r.acceptedIn, t.id)
	}
	own.accept(r.acceptedIn, r.value)
	g.replayed = false
}

// vet checks an input when a member of a DC first accepts it. It must be something
// that the DC which it speaks for has durably done.
func (a *Auditor) vet(t *txn, dc int, in input) {
	if in.isVote() {
		vote := in.motion()
		if voter := t.voters[vote.dc()]; !t.votes(voter, vote.kind()) {
			a.fail("vote without its group: of data center %s, on transaction %s", a.latest.Datacenters[voter], t.id)
		} else if vote.kind() == commitVote {
			a.checkExecuted(t, voter, t.groups[voter])
		}
		return
	}
	dcs, leader, value := t.dcs(), leaderOf(in.ballot), motions(in.value)
	founded := true
	switch {
	case in.phase == phase2A && leader == t.placeOf(dc):
		if !dcs.allows(in.ballot, value) {
			a.fail("unsafe proposal: no majority of data centers allows ballot %d of transaction %s", in.ballot, t.id)
		}
	case in.phase == phase1A && leader != t.placeOf(dc):
		founded = leader < len(dcs) && dcs[leader].promised >= in.ballot
	case in.phase == phase1B:
		founded = dcs[in.from].shows(in.ballot, in.acceptedIn, value)
	case in.phase == phase2A:
		founded = leader < len(dcs) && dcs[leader].holds(in.ballot, value)
	case in.phase == phase2B:
		founded = dcs[in.from].holds(in.ballot, value)
	}
	if !founded {
		a.fail("input that nobody sent: %+v, in transaction %s", in, t.id)
	}
}

// reportSent checks that a member tells its group only what is on its disk.
func (a *Auditor) reportSent(s *server, t *txn, m *wire.GroupReport) {
	g, member := a.groupOf(s, t)
	if member < 0 {
		return
	}
	r := reportOf(m)
	durable := g.outer[member].shows(r.promised, r.acceptedIn, r.value)
	for owner, state := range m.Synods {
		durable = durable && state.Promised <= g.state(member, owner).GetPromised()
		if state.Value != 0 {
			p := g.synods[owner].in(state.AcceptedIn)
			durable = durable && p != nil && p.by.has(member) && p.value == synodValue(state.Value)
		}
	}
	if !durable {
		a.fail("report not durable: of transaction %s", t.id)
	}
}

// spoke checks that a member says for its data center only what its group has chosen: rules 4 and 6.
func (a *Auditor) spoke(s *server, t *txn, m *wire.SiteReport) {
	if _, member := a.groupOf(s, t); member < 0 {
		return
	}
	if !t.dc(s.dc).shows(m.Inner.GetPromised(), m.Inner.GetAcceptedIn(), motions(m.Inner.GetValue())) {
		a.fail("spoke without its group: in ballot %d, on transaction %s", m.Inner.GetPromised(), t.id)
	}
	if m.Log != nil && !t.votes(a.origin(t), commitVote) {
		a.fail("log left too soon: transaction %s, whose origin has not voted to commit", t.id)
	}
}
