package sim

import (
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"example.com/consus/sim/tomlfile"
)

// Duration is written in a scenario as text, such as "50ms".
type Duration = tomlfile.Duration

// Scenario is everything about a run but its seed. docs/simulator.md describes
// each field under its TOML name.
type Scenario struct {
	System string `toml:"system,omitempty"`
	About  string `toml:"about,omitempty"`
	// Swarm lets the seed pick whatever the scenario leaves out, faults included.
	Swarm bool `toml:"swarm,omitempty"`
	// Churn gives changes to every seed of a swarm.
	Churn    bool           `toml:"churn,omitempty"`
	Duration Duration       `toml:"duration"`
	Drain    Duration       `toml:"drain"`
	Cluster  Topology       `toml:"cluster"`
	Network  Network        `toml:"network"`
	Disk     Disk           `toml:"disk"`
	Workload Workload       `toml:"workload"`
	Tuning   map[string]int `toml:"tuning,omitempty"`
	Tenants  []Tenant       `toml:"tenant,omitempty"`
	Faults   []Fault        `toml:"fault,omitempty"`
	Changes  []Change       `toml:"change,omitempty"`
	// Txns, if there are any, take the place of the workload's random ones.
	Txns []Txn `toml:"txn,omitempty"`
}

// Topology names the data centers, which all have the same size.
type Topology struct {
	Datacenters []string `toml:"datacenters"`
	Servers     int      `toml:"servers"`
	// Step is how long each event keeps a server busy.
	Step Duration `toml:"step,omitempty"`
	// Message adds to that for each one that it sends or receives, and Kilobyte for each
	// thousand bytes that it sends, receives, reads or writes.
	Message  Duration `toml:"message,omitempty"`
	Kilobyte Duration `toml:"kilobyte,omitempty"`
}

// DefaultTenant has the servers and clients that no other tenant takes.
const DefaultTenant = "default"

// Tenant takes the last servers and clients that are left in each data center.
// It has as many keys again as the workload, in a table of its own.
type Tenant struct {
	Name    string `toml:"name"`
	Servers int    `toml:"servers"`
	Clients int    `toml:"clients"`
}

// Change is something that an operator asks for.
type Change struct {
	At     Duration `toml:"at"`
	Kind   string   `toml:"kind"`
	Target string   `toml:"target"`
}

// Network holds one-way delays, or round trips in RTT, and background faults.
type Network struct {
	LAN       Duration    `toml:"lan"`
	WAN       Duration    `toml:"wan,omitempty"`
	RTT       [][]float64 `toml:"rtt_ms,omitempty"`
	Jitter    float64     `toml:"jitter,omitempty"`
	Loss      float64     `toml:"loss,omitempty"`
	Duplicate float64     `toml:"duplicate,omitempty"`
	// Encode sends each message through the wire codec.
	Encode bool `toml:"encode,omitempty"`
}

// Disk holds the time that a healthy disk takes.
type Disk struct {
	Sync   Duration `toml:"sync"`
	Read   Duration `toml:"read"`
	Jitter float64  `toml:"jitter,omitempty"`
	// Throughput is in megabytes a second, for reads and writes together. Zero means no bound.
	Throughput float64 `toml:"mb_per_s,omitempty"`
	// Skip is what a range read pays for each deleted key that it steps over. Such a key is
	// there until Linger more have been written or deleted.
	Skip   Duration `toml:"skip,omitempty"`
	Linger int      `toml:"linger,omitempty"`
}

// Workload is what the clients do.
type Workload struct {
	Kind    string `toml:"kind"`
	Clients int    `toml:"clients"`
	Keys    int    `toml:"keys"`
	// Skew is Zipf's exponent for the keys, if not the workload's own.
	Skew  float64  `toml:"skew,omitempty"`
	Think Duration `toml:"think,omitempty"`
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
	Stall Duration `toml:"stall,omitempty"`
}

// Fault is one thing that goes wrong. What Other, Rate and By mean depends on
// its kind.
type Fault struct {
	At     Duration `toml:"at"`
	For    Duration `toml:"for,omitempty"`
	Kind   string   `toml:"kind"`
	Target string   `toml:"target"`
	Other  string   `toml:"other,omitempty"`
	Rate   float64  `toml:"rate,omitempty"`
	By     Duration `toml:"by,omitempty"`
	Probe  string   `toml:"probe,omitempty"`
	// Order is that in which a paused server takes what has waited: "any", or "arrival".
	Order string `toml:"order,omitempty"`
	// Lasting keeps it on after the load, until the rest have drained without it.
	Lasting bool `toml:"lasting,omitempty"`
}

// Txn is one scripted transaction, such as "get 1, put 1". A client runs its
// own in order, none before its time.
type Txn struct {
	Client string   `toml:"client"`
	At     Duration `toml:"at"`
	Ops    string   `toml:"ops"`
}

// Defaults returns the scenario that an empty file stands for.
func Defaults() Scenario {
	return Scenario{
		Duration: Duration(10 * time.Second),
		Drain:    Duration(time.Minute),
		Cluster:  Topology{Datacenters: []string{"a", "b", "c"}, Servers: 3},
		Network:  Network{LAN: Duration(100 * time.Microsecond), WAN: Duration(50 * time.Millisecond)},
		Disk:     Disk{Sync: Duration(500 * time.Microsecond), Read: Duration(10 * time.Microsecond)},
		Workload: Workload{Kind: "rmw", Clients: 2, Keys: 100_000},
	}
}

// clone returns a copy that shares nothing that is ever changed in place.
func (s Scenario) clone() Scenario {
	s.Cluster.Datacenters, s.Tuning = slices.Clone(s.Cluster.Datacenters), maps.Clone(s.Tuning)
	s.Faults, s.Txns = slices.Clone(s.Faults), slices.Clone(s.Txns)
	s.Tenants, s.Changes = slices.Clone(s.Tenants), slices.Clone(s.Changes)
	return s
}

func (s *Scenario) founders() int { return len(s.Cluster.Datacenters) * s.Cluster.Servers }

// delays returns the one-way delay between each pair of data centers.
func (s *Scenario) delays() [][]time.Duration {
	delays := make([][]time.Duration, len(s.Cluster.Datacenters))
	for a := range delays {
		for b := range delays {
			delay := time.Duration(s.Network.WAN)
			if a == b {
				delay = time.Duration(s.Network.LAN)
			} else if s.Network.RTT != nil {
				delay = time.Duration(s.Network.RTT[a][b] * float64(time.Millisecond) / 2)
			}
			delays[a] = append(delays[a], delay)
		}
	}
	return delays
}

func (s *Scenario) setup() Setup {
	worst := func(d time.Duration, jitter float64) time.Duration { return d + time.Duration(float64(d)*jitter) }
	members, _ := s.roster()
	var tenants []string
	for _, t := range s.Tenants {
		tenants = append(tenants, t.Name)
	}
	return Setup{
		Members:     members,
		Tenants:     tenants,
		Scans:       s.Workload.scans(),
		Datacenters: len(s.Cluster.Datacenters),
		Servers:     s.Cluster.Servers,
		Clients:     s.Workload.Clients,
		Local:       worst(time.Duration(s.Network.LAN), s.Network.Jitter),
		Wide:        worst(slices.Max(slices.Concat(s.delays()...)), s.Network.Jitter),
		Sync:        worst(time.Duration(s.Disk.Sync+s.Disk.Read), s.Disk.Jitter),
		Tuning:      s.Tuning,
	}
}

// The names of processes are a data center, a hyphen, and one of these with a
// number. Each data center also has a reader, for the final read-back.
const (
	clientPrefix   = "c"
	readerPrefix   = "r"
	operatorPrefix = "o"
	everything     = "all"
)

func (s *Scenario) serverNames() (names []string) {
	members, _ := s.roster()
	for _, m := range members {
		names = append(names, m.Name)
	}
	return names
}

func (s *Scenario) operatorNames() (names []string) {
	_, orders := s.roster()
	for _, o := range orders {
		names = append(names, s.operatorName(o))
	}
	return names
}

// datacenterOf returns the data center in a process's name.
func datacenterOf(process string) string { return process[:strings.LastIndex(process, "-")] }

func (s *Scenario) clientNames() []string { return s.numbered(clientPrefix, s.Workload.Clients) }

func (s *Scenario) readerNames() []string { return s.numbered(readerPrefix, 1) }

func (s *Scenario) numbered(prefix string, each int) []string {
	var names []string
	for _, dc := range s.Cluster.Datacenters {
		for i := range each {
			names = append(names, dc+"-"+prefix+strconv.Itoa(i+1))
		}
	}
	return names
}
