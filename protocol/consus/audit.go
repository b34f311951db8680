package consus

import (
	"fmt"
	"iter"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/audit"
)

// Auditor checks the invariants that no single server can, from outside: it
// sees only the servers' messages, and what reaches their disks.
type Auditor struct{ checks *audit.Auditor }

// NewAuditor returns an auditor for one run of the cluster.
func (c *Cluster) NewAuditor() *Auditor { return &Auditor{audit.New(c.genesis.Config)} }

// Sent checks a message as it leaves a server. It leaves out the checks that need Received and SentTo.
func (a *Auditor) Sent(from protocol.Addr, message protocol.Message) error {
	return a.checks.Sent(from, audit.Unknown, message)
}

// SentTo is Sent for a caller that also calls Received. It checks an answer against its question too.
func (a *Auditor) SentTo(from, to protocol.Addr, message protocol.Message) error {
	return a.checks.Sent(from, to, message)
}

// Received notes a message just before a server handles it.
func (a *Auditor) Received(from, at protocol.Addr, message protocol.Message) {
	a.checks.Received(from, at, message)
}

// Durable checks a write as it becomes durable on a server.
func (a *Auditor) Durable(at protocol.Addr, w protocol.Write) error { return a.checks.Durable(at, w) }

// Unfinished reports any transaction or lock that a server still has, given its
// machine and a way to scan its disk.
func (a *Auditor) Unfinished(machine protocol.Machine, scan func(prefix string) iter.Seq[protocol.Item]) error {
	s := machine.(*server)
	if !a.checks.Member(s.env.Self) {
		return nil
	}
	if err := audit.Leftover(scan); err != nil {
		return err
	}
	running, claimants, open := s.manager.Running(), s.replica.Claimants(), s.gateway.Open()
	if !s.recovered || running+claimants+open > 0 {
		return fmt.Errorf("unfinished transaction: %d in groups, %d at replicas and %d at the gateway, all in memory", running, claimants, open)
	}
	return nil
}

// Diverged reports a key whose replicas among these servers differ. If no other server
// is going to come back, it also reports whatever the coordinator has yet to see to.
func (a *Auditor) Diverged(servers []protocol.Addr, whole bool) error {
	return a.checks.Diverged(servers, whole)
}

// Version returns the version of a committed transaction's writes, and
// otherwise zero. A client does not always hear it.
func (a *Auditor) Version(text string) uint64 { return a.checks.Version(text) }

// Place returns a transaction's place, from 1, in the order in which commits were decided, and how many
// there have been. The place is zero if it has not committed, or has only validated its reads.
func (a *Auditor) Place(text string) (place, commits int) { return a.checks.Place(text) }

// Retained reports a verdict that a server still has on its disk. Once the time for keeping
// outcomes is up there must be none, whether or not its id was ever issued.
func (a *Auditor) Retained(self protocol.Addr, scan func(prefix string) iter.Seq[protocol.Item]) error {
	return a.checks.Retained(self, scan)
}

// Votes reports whether a data center does, in the latest configuration that is durable anywhere.
func (a *Auditor) Votes(datacenter string) bool { return a.checks.Votes(datacenter) }
