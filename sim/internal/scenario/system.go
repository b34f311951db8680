// Package scenario is everything about a run but its seed: the system, the scenario file and its
// checks, and the swarm, which fills in what a scenario leaves out.
//
// Invariant: what Pick returns is valid and explicit, so nothing later has to choose or to check.
package scenario

import (
	"iter"
	"slices"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/sim/internal/engine"
	"example.com/consus/sim/internal/fault"
	"example.com/consus/sim/internal/mistake"
	"example.com/consus/sim/internal/workload"
)

// System is a protocol as the simulator sees it.
type System struct {
	Name string
	// New returns the cluster for one run.
	New func(Setup) (Cluster, error)
	// Probes lists the names that its machines may pass to Effects.Probe.
	Probes []string
	// Pivots lists those of them at which a take-over or a recovery begins. A swarm aims
	// most of its faults at these.
	Pivots []string
	// Knobs lists the keys that a scenario's [tuning] table may have.
	Knobs []Knob
	// Workloads lists the workloads that it can serve. Empty means all that it has
	// the requests for.
	Workloads []string
	// Models are workloads of its own, whose operations reach its clients as Call requests. A system that
	// has any serves only those, unless Workloads says otherwise.
	Models []workload.Model
	// Shape says what sizes and time scale suit it.
	Shape Shape
	// Faults lists the built-in kinds that it is meant to survive. Empty means all but corrupt-disk.
	Faults []string
	// SurvivesCorruption adds corrupt-disk to those.
	SurvivesCorruption bool
	// OwnFaults are kinds that it brings itself.
	OwnFaults []fault.Own
	// Role, if set, names what a server is at the moment, or returns "". Roles lists the names, the one
	// most worth striking first. Faults can aim at a role, and traces and reports show it.
	Role  func(server protocol.Machine) string
	Roles []string
	// Invariant, if set, is called after each step of a server. The servers are in the order of their
	// addresses, and those that are down are nil. An error is a failure, as an Auditor's is.
	Invariant func(servers []protocol.Machine) error
	// Scans means that its clients take Scan requests.
	Scans bool
	// Changes lists what an operator can ask of it, in an Operate request.
	Changes []ChangeKind
	// Tenants means that a scenario may give a share of its servers and clients to a tenant.
	Tenants bool
	// Grows is short for Tenants, and for the ten kinds of change from AddServer to Backup.
	Grows bool
	// Inquiries means that its clients take Inquire requests.
	Inquiries bool
	// Configures, if set, picks out the messages that bring a server a new configuration.
	Configures func(protocol.Message) bool
	// Bounds, if set, gives the sizes that it keeps to. To exceed one is a failure.
	Bounds func(Setup) engine.Bounds
	// Spare says how many data centers, and how many servers in each of the
	// rest, may stay down while the others make progress. Nil means none.
	Spare func(Setup) (datacenters, servers int)
	// Overtakes, if set, is the most often that a transaction loses one hot key to
	// younger ones when there are no faults. Zero promises nothing.
	Overtakes func(Setup) int
	// Keeps, if set, is how long its settings tell it to put off its background work.
	// Auditor.Diverged has that much time beyond the drain.
	Keeps func(Setup) time.Duration
	// TxnOf, if set, names the transaction that a message belongs to, if any.
	TxnOf func(protocol.Message) string
	// Describe, if set, takes the place of protocol.Format in traces.
	Describe func(protocol.Message) string
	// Label, if set, names a message's type in reports and for faults. It suits a protocol that has
	// one Go type for many kinds of message. It returns "" to leave a message the name of its type.
	Label func(protocol.Message) string
}

// Shape lists the sizes that a swarm picks from. The first of each is the default of a scenario, and
// shrinking tries no others. An empty list leaves the choice to the simulator.
type Shape struct {
	// Servers and Clients are counts for each data center.
	Datacenters, Servers, Clients, Keys []int
	// Tempo, if set, is the unit of a swarm's times, in place of about one commit's time. A load
	// lasts some tens of them, and a fault from a tenth to sixty.
	Tempo func(Setup) time.Duration
}

func (s System) workloads() []string {
	if len(s.Workloads) > 0 {
		return s.Workloads
	}
	return slices.DeleteFunc(workload.Names(s.Models), func(name string) bool { return s.kind(name).Scans() && !s.Scans })
}

func (s System) kind(name string) workload.Kind { return workload.Find(name, s.Models) }

// TraitsOf returns what a system says about faults.
func TraitsOf(s System) fault.Traits {
	t := fault.Traits{
		Own: s.OwnFaults, Roles: s.Roles, Probes: s.Probes, Pivots: s.Pivots, Replaces: s.replacement() != "", Mends: s.SurvivesCorruption,
		Configures: s.Configures, Label: s.Label, Role: s.Role,
	}
	if len(s.Faults) > 0 {
		t.Only = s.Faults
	}
	return t
}

func (s System) spare(setup Setup) (datacenters, servers int) {
	if s.Spare == nil {
		return 0, 0
	}
	return s.Spare(setup)
}

// check finds a mistake that the system's author has made.
func (s System) check(m *mistake.Finder) {
	m.Unless(s.New != nil, "", "the system has no New")
	TraitsOf(s).CheckSystem(m)
	for _, name := range s.Workloads {
		m.OneOf(name, slices.Concat(workload.Names(nil), workload.Names(s.Models)), "", "the system's Workloads name the unknown %q")
	}
	for _, knob := range s.Knobs {
		m.Unless(knob.Limit || len(knob.Choices) > 0, "", "the system's knob %q has no Choices", knob.Name)
	}
	for _, n := range s.Shape.Datacenters {
		m.Unless(n >= 1 && n <= maxDatacenters, "", "the system's Shape has %d data centers, and a cluster has 1 to %d", n, maxDatacenters)
	}
}

// Knob is a setting of a System. A swarm picks one of its choices.
type Knob struct {
	Name     string
	Min, Max int
	Choices  []int
	// Limit marks a bound in bytes or counts, which needs no choices. A swarm mostly leaves it
	// out, and otherwise shrinks it to a small multiple of Min.
	Limit bool
}

// Setup is what a System needs to know of a scenario. Server i of data center d
// has the address d*Servers+i. Servers that join later come next, and then clients.
type Setup struct {
	// Servers and Clients are counts for each data center.
	Datacenters, Servers, Clients int
	// Local, Wide and Sync are the longest healthy delays: one way inside a data
	// center, one way between two, and of one sync.
	Local, Wide, Sync time.Duration
	Tuning            map[string]int
	// Members lists the servers by address, those that join later too.
	Members []Member
	// DatacenterNames lists the data centers, and after the first Datacenters those that join later.
	DatacenterNames []string
	// Tenants names those that are there from the start. Each has a table of its name.
	Tenants []string
	// Scans says whether the workload has any.
	Scans bool
}

// Cluster makes the machines of one run. It may also be an Auditor.
type Cluster interface {
	// NewServer is called for each life of a server. The new machine must share
	// nothing with the old.
	NewServer(self protocol.Addr) protocol.Machine
	// NewClient is called for each life of a client in a data center.
	NewClient(self protocol.Addr, datacenter int) workload.Client
}

// Auditor checks invariants from outside the machines. Each error is a failure
// of the run, and its text up to the first colon names the kind.
type Auditor interface {
	// Sent sees each message as it leaves a server.
	Sent(from protocol.Addr, m protocol.Message) error
	// Durable sees each write as it becomes durable.
	Durable(at protocol.Addr, w protocol.Write) error
	// Unfinished and Diverged must return nil in the end, once faults heal. The
	// servers are whole if no other is ever going to come back.
	Unfinished(server protocol.Machine, scanDisk func(prefix string) iter.Seq[protocol.Item]) error
	Diverged(servers []protocol.Addr, whole bool) error
	// Version returns the version of a committed transaction's writes, or zero.
	// With versions, histories of any length can be judged.
	Version(id string) uint64
}

// Forgetter is an Auditor that also checks what a server keeps only for a time.
type Forgetter interface {
	// Retained must return nil in the end, once all faults heal and System.Keeps has passed.
	Retained(server protocol.Addr, scanDisk func(prefix string) iter.Seq[protocol.Item]) error
}
