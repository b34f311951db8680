// Package workload is the clients of a run: what they ask for, what they see, and the judging of it.
//
// Invariant: a write is in the ledger before it is sent, and no value is written twice. Each client
// draws on streams of its own, so that shrinking can drop the others.
package workload

import (
	"slices"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/sim/internal/dice"
	"example.com/consus/sim/internal/engine"
	"example.com/consus/sim/tomlfile"
)

// Workload is what the clients do.
type Workload struct {
	Kind    string `toml:"kind"`
	Clients int    `toml:"clients"`
	Keys    int    `toml:"keys"`
	// Skew is Zipf's exponent for the keys, if not the workload's own.
	Skew  float64           `toml:"skew,omitempty"`
	Think tomlfile.Duration `toml:"think,omitempty"`
	// Witness is the chance that a reader, in some data center, reads a commit's
	// keys the moment that it is acknowledged.
	Witness float64 `toml:"witness,omitempty"`
	// Overtakes, if not zero, is how often a transaction may lose its keys to
	// younger ones before it counts as starved.
	Overtakes int `toml:"overtakes,omitempty"`
	// Finish keeps each client going after the load until it commits once more.
	Finish bool `toml:"finish,omitempty"`
	// KeyBytes and ValueBytes, if not zero, pad keys and values to various sizes up to these.
	KeyBytes   int `toml:"key_bytes,omitempty"`
	ValueBytes int `toml:"value_bytes,omitempty"`
	// Bulk, if not zero, now and then joins up to so many random transactions into one.
	Bulk int `toml:"bulk,omitempty"`
	// InTurn gives the clients the time to drain anew whenever one of them finishes. It suits
	// a crowd whose last transactions may all conflict, and so must go one after another.
	InTurn bool `toml:"in_turn,omitempty"`
	// Stall, if not zero, is how long the load may go on without a commit.
	Stall tomlfile.Duration `toml:"stall,omitempty"`
}

// Txn is one scripted transaction, such as "get 1, put 1". A client runs its
// own in order, none before its time.
type Txn struct {
	Client string            `toml:"client"`
	At     tomlfile.Duration `toml:"at"`
	Ops    string            `toml:"ops"`
	// Via names the server that it is sent to first, if the system leaves that to the workload.
	Via string `toml:"via,omitempty"`
}

// DefaultTenant has the servers and clients that no other tenant takes.
const DefaultTenant = "default"

// Setting is what the clients of one run need.
type Setting struct {
	Workload Workload
	Kind     Kind
	// Duration is that of the load.
	Duration time.Duration
	// Txns, if there are any, take the place of random ones.
	Txns []Txn
	// Tenants each have as many keys again as the workload.
	Tenants   []string
	NewClient func(self protocol.Addr, datacenter int) Client
	// Directs means that the workload picks the server for each transaction.
	Directs bool
	// Version and Place are an auditor's, and may be nil.
	Version func(id string) uint64
	Place   func(id string) (place, commits int)
}

// Load is all the clients of a run.
type Load struct {
	Setting
	// Refused counts the calls that were turned away, and TooLarge the transactions that broke a limit.
	Refused, TooLarge int
	Changes           []Changed

	world            *engine.World
	workers, readers []*worker
	ledger           ledger
	requests         uint64
	lastCommit       time.Duration
}

// New returns a load that has no clients yet.
func New(world *engine.World, setting Setting) *Load {
	l := &Load{Setting: setting, world: world}
	if stall := time.Duration(l.Workload.Stall); stall > 0 && stall < l.Duration {
		world.At(stall, l.watchStall)
	}
	return l
}

// AddClient adds one that runs the workload from some time on. The default tenant has no name.
func (l *Load) AddClient(name string, site int, tenant string, from time.Duration) {
	w := l.addWorker(name, site)
	w.tenancy = tenancy{tenant, (slices.Index(l.Tenants, tenant) + 1) * l.Workload.Keys}
	w.next = w.random(from)
	if len(l.Txns) > 0 {
		w.next = w.scripted()
	}
}

// AddReader adds a client that reads only when it is told to.
func (l *Load) AddReader(name string, site int) {
	w := l.addWorker(name, site)
	w.isReader, l.readers = true, append(l.readers, w)
}

// AddOperator gives an order a client of its own, which asks until it has an answer.
func (l *Load) AddOperator(name string, site int, o Order) { l.addWorker(name, site).order = &o }

func (l *Load) addWorker(name string, site int) *worker {
	w := &worker{load: l, pauses: dice.Stream(l.world.Seed, "pauses "+name), thread: l.ledger.newThread(), next: func() *job { return nil }}
	if l.Directs {
		w.routes = dice.Stream(l.world.Seed, "routes "+name)
	}
	w.Process = l.world.AddClient(name, site, w)
	w.Died, w.Txn = w.die, w.running
	l.workers = append(l.workers, w)
	return w
}

// tenancy is a tenant, and the number of its first key. The zero value is the default tenant.
type tenancy struct {
	Name     string
	firstKey int
}

// loading reports whether the load is still on.
func (l *Load) loading() bool { return l.world.Now < l.Duration }
