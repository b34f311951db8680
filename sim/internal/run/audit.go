package run

import (
	"fmt"
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/sim/internal/engine"
)

// exchangeAuditor is an Auditor that checks answers against their questions.
type exchangeAuditor interface {
	// Received sees each message just before a server handles it.
	Received(from, at protocol.Addr, m protocol.Message)
	// SentTo is called in place of Sent.
	SentTo(from, to protocol.Addr, m protocol.Message) error
}

// orderAuditor is an Auditor that can suggest a serial order. The checker tests it like any other.
type orderAuditor interface {
	// Place returns a transaction's place among the commits, from 1, and how many there have been.
	// One that commits with no place is taken to read the state as it was at its call to commit.
	Place(id string) (place, commits int)
}

// audits returns whatever checks the system has.
func (r *run) audits() (a engine.Audits) {
	if r.auditor != nil {
		a.Durable = r.auditor.Durable
		a.Sent = func(from, _ protocol.Addr, m protocol.Message) error { return r.auditor.Sent(from, m) }
	}
	if exchanges, ok := r.cluster.(exchangeAuditor); ok {
		a.Sent, a.Received = exchanges.SentTo, exchanges.Received
	}
	if r.system.Invariant != nil || r.system.Role != nil {
		a.Stepped = r.stepWatcher()
	}
	return a
}

// stepWatcher notes each change of role, and checks the invariant.
func (r *run) stepWatcher() func(*engine.Process) error {
	roles, machines := make([]string, len(r.setup.Members)), make([]protocol.Machine, len(r.setup.Members))
	lives := make([]int, len(roles))
	return func(p *engine.Process) error {
		if r.system.Role != nil {
			if role := r.system.Role(p.Machine); role != roles[p.Addr] || p.Life() != lives[p.Addr] {
				roles[p.Addr], lives[p.Addr] = role, p.Life()
				p.Note(engine.Became, role)
				if role != "" && !slices.Contains(r.system.Roles, role) {
					return fmt.Errorf("unknown role: the system's Role returns %q, which its Roles do not list", role)
				}
			}
		}
		if r.system.Invariant == nil {
			return nil
		}
		for i, server := range r.Servers {
			machines[i] = server.Machine
		}
		return r.system.Invariant(machines)
	}
}
