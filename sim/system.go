// Package sim runs any protocol's machines on a simulated network and disks, in
// virtual time, on one thread. A scenario and a seed fix every event of a run.
//
// A run has a load, during which faults strike. Then the faults heal, the
// cluster must drain, and every written key is read back. Package checker
// judges what the clients saw.
//
// A protocol joins by filling in a System.
package sim

import (
	"iter"
	"time"

	"example.com/consus/protocol"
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
	// Faults lists the kinds that it is meant to survive. Empty means all.
	Faults []string
	// Scans means that its clients take Scan requests.
	Scans bool
	// Grows means that it has tenants, that its clients take Operate requests, and
	// that Spare is set.
	Grows bool
	// Inquiries means that its clients take Inquire requests.
	Inquiries bool
	// Configures, if set, picks out the messages that bring a server a new configuration.
	Configures func(protocol.Message) bool
	// Bounds, if set, gives the sizes that it keeps to. To exceed one is a failure.
	Bounds func(Setup) Bounds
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
	NewClient(self protocol.Addr, datacenter int) Client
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

// Client turns a workload's requests into messages. It has one request at a
// time, and must reply to each in the end, whatever the network does. Either
// method may return the reply; otherwise it returns nil.
type Client interface {
	Do(r Request, out *protocol.Effects) *Reply
	// Step is as for a Machine. Timer tags must be below 1<<63. A timer with
	// that tag tells it the time before each Begin.
	Step(ev protocol.Event, out *protocol.Effects) *Reply
}

// RequestKind is what a Request asks for.
type RequestKind uint8

// A transaction is Begin, any number of Get, Put, Delete and Scan, and then Commit
// or Abort. It ends early at any reply that is not OK. Operate stands alone, and is
// repeated while its reply is Unknown. So does Inquire, which asks how the transaction
// whose id is Key ended. Its reply is OK once there is an answer, even that it is forgotten.
const (
	Begin RequestKind = iota
	Get
	Put
	Delete
	Commit
	Abort
	Scan
	Operate
	Inquire
)

// Request is one call of a client.
type Request struct {
	Kind       RequestKind
	Key, Value string
	// Retries counts, for Begin, the earlier attempts at the same transaction.
	Retries int
	// ReadOnly promises, for Begin, that no write is to follow.
	ReadOnly bool
	// Table is the tenant that owns the key or, for Begin, the transaction. It is
	// empty for the default one.
	Table string
	// A Scan asks for up to Limit of the keys from Key to End that have Prefix. An
	// empty End means no end.
	End, Prefix string
	Reverse     bool
	Limit       int
	Order       *Order
	// Ahead holds, for a Begin or a Get, the Gets that are sure to follow at once.
	Ahead []Request
	// Mischief asks the client to make, beside this call, one that a careless or hostile program
	// might. It must check the answer itself, and leave the meaning of every transaction alone.
	Mischief bool
}

// Status is how a request went.
type Status uint8

// Failed promises that the transaction had no effect. Unknown does not.
const (
	OK Status = iota
	Failed
	Unknown
)

// Reply answers a Request.
type Reply struct {
	Status Status
	// ID names the transaction, after Begin. It may be empty.
	ID string
	// Found, Value and Version answer a Get. Version matters only for a deleted
	// key, where the delete that was seen is the last one up to it. For an Operate that
	// Failed, Value says why.
	Found   bool
	Value   string
	Version uint64
	// Pairs answer a Scan. If there is More, it goes on with Next as Key or, in
	// reverse, as End.
	Pairs []Pair
	More  bool
	Next  string
	// Backoff is set if the request Failed because a server had too much work. It is how
	// long the client waits before it tries again.
	Backoff time.Duration
	// TooLarge means that the request Failed because the transaction breaks a limit, and would again.
	TooLarge bool
	// Validated means, for an Abort, that the transaction's reads were confirmed as a commit's are.
	Validated bool
}

// Pair is a key and its value.
type Pair struct{ Key, Value string }
