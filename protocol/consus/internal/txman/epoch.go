package txman

import (
	"time"

	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// fence is this member's part in closing epochs. It needs no record of its own:
// after a restart it stands at the closing epoch of the durable configuration.
type fence struct {
	below   uint64 // no transaction of an earlier epoch gets this member's success
	pending uint64 // it rises to this when due
	due     time.Duration
	drained uint64
}

// Start takes up the configuration that the server has recovered.
func (m *Manager) Start() {
	m.below, m.pending, m.drained = m.env.Closing, m.env.Closing, m.env.Closed
	m.dropVerdicts()
}

// Reconfigure takes up a new configuration.
func (m *Manager) Reconfigure() {
	if m.below = max(m.below, m.env.Closed); m.pending < m.env.Closing {
		// Time for the news to reach every gateway, and their last logs to get here.
		m.pending, m.due = m.env.Closing, m.env.Now+2*m.env.Wide+m.env.Local
	}
	budget := m.env.StepSize()
	for _, t := range m.running.Values() {
		if m.env.Lapsed(t.header) {
			t.lapse()
		} else if t.wake(&budget) {
			t.advance()
		}
	}
	m.horizon.Reconfigure()
	m.dropVerdicts()
}

// Draining reports whether the coordinator waits for this member.
func (m *Manager) Draining() bool { return max(m.drained, m.env.Closed) < m.env.Closing }

// Drained returns the epoch below which this member has nothing more to do with any commit.
func (m *Manager) Drained() uint64 { return m.drained }

func (m *Manager) raiseFence() {
	if !m.Draining() || m.env.Now < m.due {
		return
	}
	m.below = m.pending
	for _, t := range m.running.From("") {
		if t.mayBeSupported() && t.header.Epoch < m.below {
			return
		}
	}
	m.drained = m.below
}

// mayBeSupported reports whether the transaction may have this member's success, and is not closed.
func (t *txn) mayBeSupported() bool {
	return t.header.Sealed() && t.proposed() && t.header.Epoch >= t.env.Closed
}

// Finished returns the version up to which this member has nothing more to do with any commit.
func (m *Manager) Finished() uint64 {
	finished := m.timeline.Fence
	for _, t := range m.running.From("") {
		if t.mayBeSupported() {
			finished = min(finished, max(t.header.Version, 1)-1)
		}
	}
	return finished
}

// fenced is true of a transaction of an earlier format too, as soon as there is a fence.
func (t *txn) fenced() bool {
	fence := t.manager.timeline.Fence
	return t.header.Sealed() && fence != 0 && t.header.Version <= fence
}

// lapse ends a transaction that is closed, and whose groups may be unable to
// say more. Its verdict keeps it from starting again, and its replicas ask
// about any locks that are left.
func (t *txn) lapse() {
	t.env.Out.Probe(role.ProbeLapsed)
	if !t.decided() {
		t.outcome = wire.Outcome_FORGOTTEN
	}
	if t.origin {
		t.tellGateway()
	}
	t.finish()
}
