package txman

import (
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/role"
)

// watch lists a cheap transaction that waits for other servers of this data center.
func (t *txn) watch() {
	if t.cheap && !t.hedged && len(t.group) > 1 {
		t.hedged, t.manager.hedged = true, append(t.manager.hedged, t.header.ID())
	}
}

// Hedging reports whether Hedge has anything to watch.
func (m *Manager) Hedging() bool { return len(m.hedged) > 0 }

// Hedge takes off the cheap path each transaction that waits for a silent server. It goes by
// silence and not by slowness, since the full path would only add to the work of a busy one.
func (m *Manager) Hedge() {
	watched, budget := m.hedged, m.env.StepSize()
	m.hedged = nil
	for _, id := range watched {
		t, running := m.running.Get(id)
		if !running {
			continue
		}
		if t.hedged = false; !t.cheap || !t.localRedo.Running() {
			continue
		}
		if budget > 0 && t.awaitsTheSilent() {
			m.env.Out.Probe(role.ProbeHedge)
			budget -= t.size
			t.fallBack()
			t.advance()
		}
		t.watch()
	}
}

func (t *txn) awaitsTheSilent() (silent bool) {
	allowance := t.env.Allowance(t.size)
	if t.env.Now-t.waitingSince < t.env.Hedge()/4+allowance {
		return false
	}
	for _, server := range t.awaited() {
		silent = t.env.Awaits(server, t.waitingSince, allowance) || silent
	}
	return silent
}

// missesOutcome reports whether the one server that is to tell this worker the outcome is both late and silent.
// One speaker is enough there, since a worker that has voted knows when to expect it.
func (t *txn) missesOutcome() bool {
	if !t.cheap || t.origin || !t.logSent || t.decided() {
		return false
	}
	teller := t.workers[0]
	if t.leads() {
		teller = t.env.Workers(t.header, t.originDatacenter())[0]
	}
	wait := t.env.LocalWait() + t.env.Allowance(t.size)
	return t.env.Overdue(t.spokeAt+t.env.WideTrip()+wait) && t.env.Quiet(teller) >= wait
}

// awaited returns the servers that owe this worker a message.
func (t *txn) awaited() (servers []protocol.Addr) {
	switch {
	case t.log == nil && t.origin:
		if gateway := t.header.ID().Gateway(); t.env.Server(gateway) != nil {
			servers = append(servers, gateway)
		}
	case t.log == nil:
		speakers := t.env.Workers(t.header, t.originDatacenter())
		servers = append(servers, speakers[slices.Index(t.workers, t.env.Self)%len(speakers)])
	case t.decided():
		for _, write := range t.log.Writes {
			servers = cluster.With(servers, t.workingLanes(t.replicasOf(t.locks.of(write.Key)))...)
		}
		servers = slices.DeleteFunc(servers, func(replica protocol.Addr) bool { return slices.Contains(t.appliedAt, replica) })
	case t.locking():
		for _, n := range t.locks.unmet() {
			servers = cluster.With(servers, t.lane(t.replicasOf(n))...)
		}
	default:
		servers = t.workers
	}
	return servers
}
