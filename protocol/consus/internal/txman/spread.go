package txman

import (
	"iter"
	"slices"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/commit"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
	"example.com/consus/protocol/internal/paxos"
)

// spreading is what a member knows of its talk with other data centers.
type spreading struct {
	innerTold commit.Stamp
	logSent   bool
	hasLog    []protocol.Addr
	// logDue is when a large log may next be sent to each member. It may still be on its way.
	logDue map[protocol.Addr]time.Duration
}

// remote yields the members of the transaction's groups in other data centers.
func (t *txn) remote() iter.Seq[protocol.Addr] {
	return func(yield func(protocol.Addr) bool) {
		for _, dc := range t.voters {
			for _, member := range t.env.Group(t.header, dc) {
				if dc != t.env.Datacenter && !yield(member) {
					return
				}
			}
		}
	}
}

// reportToDatacenters sends this DC's acceptor state, if that has changed. The
// origin's first report carries its vote and the log together.
func (t *txn) reportToDatacenters() {
	stamp := t.agreement.InnerStamp()
	news := stamp != t.innerTold || t.left
	if !news || !t.agreement.Newsworthy() || t.cheap && t.starred() && t.logSent {
		return
	}
	t.innerTold = stamp
	report := t.siteReport(t.origin && !t.logSent, false)
	t.logSent = true
	if t.cheap {
		t.tellPairs(report)
	}
	place := 0
	for member := range t.remote() {
		if place++; !t.cheap && t.speaksTo(place) {
			t.env.Out.Send(member, report)
		}
		if report.Log != nil {
			t.noteLogSent(member) // by this member or another
		}
	}
}

func (t *txn) noteLogSent(to protocol.Addr) {
	if allowance := t.env.Allowance(t.size); allowance > 0 {
		if t.logDue == nil {
			t.logDue = map[protocol.Addr]time.Duration{}
		}
		t.logDue[to] = t.env.Now + allowance
	}
}

// speaksTo shares out the remote members, so that each hears from one more of this
// group than it can lose. Then no death that the group survives costs a time-out.
func (t *txn) speaksTo(place int) bool {
	n := len(t.group)
	return (place+t.self)%n <= n-paxos.Majority(n)
}

func (t *txn) siteReport(withLog, again bool) *wire.SiteReport {
	protocol.Assert(!t.origin || t.vote != voteAbort, "the log leaves its origin only with a vote to commit")
	report := &wire.SiteReport{Txn: t.header, Inner: t.agreement.Inner(), Wounded: t.agreement.Wounded, HasLog: t.log != nil, Again: again, Cheap: t.cheap}
	if withLog {
		report.Log = t.log
	}
	return report
}

func (t *txn) onSiteReport(from protocol.Addr, m *wire.SiteReport) {
	t.staysCheapIf(m.Cheap)
	t.noteLog(from, m.HasLog, m.Log)
	if !t.decided() {
		t.agreement.Wounded = t.agreement.Wounded || m.Wounded
		t.agreement.FromDatacenter(t.voters.Place(t.env.DatacenterOf(from)), m.Inner)
	}
	if m.Again {
		t.reply(from, false)
	}
}

func (t *txn) noteLog(from protocol.Addr, has bool, log *wire.Log) {
	if t.receiveLog(log); has {
		t.hasLog = cluster.With(t.hasLog, from)
	} else {
		t.hasLog = slices.DeleteFunc(t.hasLog, func(member protocol.Addr) bool { return member == from })
	}
}

// askEveryone repeats this member's latest word to all who can answer it.
func (t *txn) askEveryone() {
	for member := range t.remote() {
		t.reply(member, true)
	}
	if t.decided() {
		t.tellGroup(t.decision(false, true))
	} else {
		t.tellGroup(t.groupReport(true))
	}
}

// reply sends one member of another group the latest word, and the log if it
// may lack it. So any data center that holds the log passes it on.
func (t *txn) reply(to protocol.Addr, again bool) {
	withLog := t.log != nil && !slices.Contains(t.hasLog, to) && t.env.Alive(to) && t.env.Now >= t.logDue[to]
	if withLog {
		t.noteLogSent(to)
	}
	if withLog && !t.origin {
		t.env.Out.Probe(role.ProbeLogForwarded)
	}
	if t.decided() {
		t.env.Out.Send(to, t.decision(withLog, again))
	} else {
		t.env.Out.Send(to, t.siteReport(withLog, again))
	}
}
