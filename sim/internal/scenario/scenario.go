package scenario

import (
	"maps"
	"slices"
	"strings"
	"time"

	"example.com/consus/sim/internal/fault"
	"example.com/consus/sim/internal/workload"
	"example.com/consus/sim/tomlfile"
)

// Duration is written in a scenario as text, such as "50ms".
type Duration = tomlfile.Duration

// Scenario is everything about a run but its seed. docs/simulator.md describes
// each field under its TOML name.
type Scenario struct {
	System string `toml:"system,omitempty"`
	About  string `toml:"about,omitempty"`
	// Swarm lets the seed pick whatever the scenario leaves out. It adds faults to any that are given, and
	// fills in one that has only a kind.
	Swarm bool `toml:"swarm,omitempty"`
	// Churn gives changes to every seed of a swarm, and Regions gives them changes of data centers.
	Churn    bool              `toml:"churn,omitempty"`
	Regions  bool              `toml:"regions,omitempty"`
	Duration Duration          `toml:"duration"`
	Drain    Duration          `toml:"drain"`
	Cluster  Topology          `toml:"cluster"`
	Network  Network           `toml:"network"`
	Disk     Disk              `toml:"disk"`
	Workload workload.Workload `toml:"workload"`
	Tuning   map[string]int    `toml:"tuning,omitempty"`
	Tenants  []Tenant          `toml:"tenant,omitempty"`
	Faults   []fault.Fault     `toml:"fault,omitempty"`
	Changes  []workload.Change `toml:"change,omitempty"`
	// Txns, if there are any, take the place of the workload's random ones.
	Txns []workload.Txn `toml:"txn,omitempty"`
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

// Tenant takes the last servers and clients that are left in each data center.
// It has as many keys again as the workload, in a table of its own.
type Tenant struct {
	Name    string `toml:"name"`
	Servers int    `toml:"servers"`
	Clients int    `toml:"clients"`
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

// Defaults returns the scenario that an empty file stands for.
func Defaults() Scenario {
	return Scenario{
		Duration: Duration(10 * time.Second),
		Drain:    Duration(time.Minute),
		Cluster:  Topology{Datacenters: []string{"a", "b", "c"}, Servers: 3},
		Network:  Network{LAN: Duration(100 * time.Microsecond), WAN: Duration(50 * time.Millisecond)},
		Disk:     Disk{Sync: Duration(500 * time.Microsecond), Read: Duration(10 * time.Microsecond)},
		Workload: workload.Workload{Kind: "rmw", Clients: 2, Keys: 100_000},
	}
}

// Clone returns a copy that shares nothing that is ever changed in place.
func Clone(s Scenario) Scenario {
	s.Cluster.Datacenters, s.Tuning = slices.Clone(s.Cluster.Datacenters), maps.Clone(s.Tuning)
	s.Faults, s.Txns = slices.Clone(s.Faults), slices.Clone(s.Txns)
	s.Tenants, s.Changes = slices.Clone(s.Tenants), slices.Clone(s.Changes)
	return s
}

func (s *Scenario) founders() int { return len(s.Cluster.Datacenters) * s.Cluster.Servers }

// DatacentersOf lists the first data centers, and then those that changes bring.
func DatacentersOf(s *Scenario, system System) []string {
	names := slices.Clone(s.Cluster.Datacenters)
	for _, c := range s.Changes {
		if system.change(c.Kind).Founds {
			names = append(names, c.Target)
		}
	}
	return names
}

// Delays returns the one-way delay between each pair of data centers. Where round trips
// are given, one that comes later lies as far from the others as any two of the first do.
func Delays(s *Scenario, system System) [][]time.Duration {
	oneWay := func(rtt float64) time.Duration { return time.Duration(rtt * float64(time.Millisecond) / 2) }
	wan, rtt := time.Duration(s.Network.WAN), s.Network.RTT
	if rtt != nil {
		wan = oneWay(slices.Max(slices.Concat(rtt...)))
	}
	delays := make([][]time.Duration, len(DatacentersOf(s, system)))
	for a := range delays {
		for b := range delays {
			delay := wan
			if a == b {
				delay = time.Duration(s.Network.LAN)
			} else if max(a, b) < len(rtt) {
				delay = oneWay(rtt[a][b])
			}
			delays[a] = append(delays[a], delay)
		}
	}
	return delays
}

// defaultsFor returns Defaults, with the sizes and the workload that suit a system.
func defaultsFor(system System) Scenario {
	s, shape := Defaults(), system.Shape
	first := func(choices []int, otherwise int) int { return append(slices.Clip(choices), otherwise)[0] }
	s.Cluster.Datacenters = datacenterNames(first(shape.Datacenters, len(s.Cluster.Datacenters)))
	s.Cluster.Servers = first(shape.Servers, s.Cluster.Servers)
	s.Workload.Clients, s.Workload.Keys = first(shape.Clients, s.Workload.Clients), first(shape.Keys, s.Workload.Keys)
	if kinds := system.workloads(); !slices.Contains(kinds, s.Workload.Kind) {
		s.Workload.Kind = kinds[0]
	}
	return s
}

func datacenterNames(n int) []string {
	return strings.Split("abcdefg"[:min(max(n, 0), maxDatacenters)], "")
}
