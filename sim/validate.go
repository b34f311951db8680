package sim

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"time"

	"example.com/consus/sim/tomlfile"
)

// The largest scenario.
const (
	maxDatacenters = 7
	maxServers     = 64
	maxClients     = 1000
	maxSkew        = 2
	maxChanges     = 200
	maxKeys        = 1_000_000_000
	maxBytes       = 16 << 20
	maxBulk        = 100_000
	maxTime        = Duration(24 * time.Hour)
)

// mistake is something wrong at a dotted path of a scenario.
type mistake struct{ path, message string }

func (m *mistake) Error() string { return m.message }

// mistakes keeps the first of them.
type mistakes struct{ first *mistake }

func (m *mistakes) unless(fine bool, path, format string, args ...any) bool {
	if !fine && m.first == nil {
		m.first = &mistake{path, fmt.Sprintf(format, args...)}
	}
	return fine
}

func (m *mistakes) oneOf(word string, choices []string, path, problem string) bool {
	return slices.Contains(choices, word) || m.unless(false, path, problem+"; %s", word, tomlfile.Hint(word, choices))
}

func within[T cmp.Ordered](m *mistakes, value, low, high T, path string) {
	m.unless(value >= low && value <= high, path, "%s must be from %v to %v, not %v", path, low, high, value)
}

// Parse reads a scenario file, and finds the system that it names. The first
// system is the default. Errors name the file, the line and the cause.
func Parse(name string, data []byte, systems ...System) (System, Scenario, error) {
	var given Scenario
	file, err := tomlfile.Decode(name, data, &given)
	if err != nil {
		return System{}, given, err
	}
	s := given
	if !given.Swarm {
		s = Defaults()
		if _, err := tomlfile.Decode(name, data, &s); err != nil {
			return System{}, s, err
		}
		if given.Network.RTT != nil {
			s.Network.WAN = given.Network.WAN
		}
	}
	system, err := s.resolve(file, systems)
	return system, s, err
}

// resolve finds a scenario's system, and puts any mistake at its line.
func (s *Scenario) resolve(file *tomlfile.File, systems []System) (System, error) {
	var names []string
	for _, system := range systems {
		names = append(names, system.Name)
	}
	s.System = cmp.Or(s.System, names[0])
	i := slices.Index(names, s.System)
	if i < 0 {
		return System{}, file.Errorf("system", "unknown system %q; %s", s.System, tomlfile.Hint(s.System, names))
	}
	_, err := s.plan(systems[i], 1)
	if m, ok := errors.AsType[*mistake](err); ok {
		err = file.Errorf(m.path, "%s", m.message)
	}
	return systems[i], err
}

// plan returns the valid, explicit scenario that s stands for under a seed.
func (s Scenario) plan(system System, seed uint64) (Scenario, error) {
	return s.Pick(system, stream(seed, "swarm").IntN)
}

// Pick checks a scenario. If it is a swarm, Pick also fills it in, with choices
// from 0 to n-1 made by choose. Low choices give simple scenarios.
func (s Scenario) Pick(system System, choose func(n int) int) (Scenario, error) {
	var m mistakes
	calm := true
	if s = s.clone(); s.Swarm {
		m.unless(s.Network.RTT == nil && s.Faults == nil && s.Changes == nil && s.Txns == nil, "swarm", "a swarm picks its own rtt_ms, faults, changes and transactions; leave them out")
		calm = s.swarmShape(choose, system)
	}
	m.unless(s.Swarm || !s.Churn, "churn", "only a swarm has a use for churn")
	if s.checkShape(&m, system); m.first == nil {
		s.checkChanges(&m, system)
	}
	if m.first == nil && !calm {
		s.swarmFaults(choose, system)
	}
	for i := 0; i < len(s.Faults) && m.first == nil; i++ {
		s.checkFault(&m, system, i)
	}
	s.checkTxns(&m)
	if s.System, s.Swarm, s.Churn = system.Name, false, false; m.first != nil {
		return s, m.first
	}
	return s, nil
}

var datacenterName = regexp.MustCompile(`^[\pL\pN][\pL\pN_.-]{0,62}$`)

func (s *Scenario) checkShape(m *mistakes, system System) {
	dcs := s.Cluster.Datacenters
	m.unless(len(dcs) >= 1 && len(dcs) <= maxDatacenters, "cluster.datacenters", "a cluster has 1 to %d data centers, not %d", maxDatacenters, len(dcs))
	within(m, s.Cluster.Servers, 1, maxServers, "cluster.servers")
	within(m, s.Workload.Clients, 1, maxClients, "workload.clients")
	if m.first != nil {
		return
	}
	taken := slices.Concat([]string{everything}, s.serverNames(), s.clientNames(), s.readerNames())
	for i, dc := range dcs {
		m.unless(datacenterName.MatchString(dc), "cluster.datacenters", "data center %q needs a name of up to 63 letters, digits, dots, hyphens and underscores", dc)
		m.unless(!slices.Contains(dcs[:i], dc), "cluster.datacenters", "data center %q is listed twice", dc)
		m.unless(!slices.Contains(taken, dc), "cluster.datacenters", "data center %q has a name that already means something else as a fault target", dc)
	}

	within(m, s.Duration, 1, maxTime, "duration")
	within(m, s.Drain, 1, maxTime, "drain")
	within(m, s.Network.LAN, 1, Duration(time.Minute), "network.lan")
	if s.Network.RTT == nil {
		within(m, s.Network.WAN, 0, Duration(time.Minute), "network.wan")
	} else {
		s.checkRoundTrips(m)
	}
	within(m, s.Network.Jitter, 0, 100, "network.jitter")
	within(m, s.Network.Loss, 0, 1, "network.loss")
	within(m, s.Network.Duplicate, 0, 1, "network.duplicate")
	within(m, s.Disk.Sync, 0, Duration(time.Minute), "disk.sync")
	within(m, s.Disk.Read, 0, Duration(time.Minute), "disk.read")
	within(m, s.Disk.Jitter, 0, 100, "disk.jitter")
	m.unless(s.Disk.Throughput == 0 || s.Disk.Throughput >= 0.001, "disk.mb_per_s", "disk.mb_per_s must be at least 0.001, not %v", s.Disk.Throughput)
	within(m, s.Cluster.Step, 0, Duration(time.Second), "cluster.step")
	within(m, s.Cluster.Message, 0, Duration(time.Second), "cluster.message")
	within(m, s.Cluster.Kilobyte, 0, Duration(time.Second), "cluster.kilobyte")
	within(m, s.Disk.Skip, 0, Duration(time.Second), "disk.skip")
	within(m, s.Disk.Linger, 0, maxKeys, "disk.linger")
	m.unless(s.Disk.Skip > 0 || s.Disk.Linger == 0, "disk.linger", "disk.linger has no effect without disk.skip")

	m.oneOf(s.Workload.Kind, system.workloads(), "workload.kind", "this system has no workload %q")
	within(m, s.Workload.Keys, 1, maxKeys, "workload.keys")
	m.unless(!s.Workload.scans() || s.Workload.Keys <= maxScanKeys, "workload.keys", "a workload with scans needs workload.keys of at most %d, not %d", maxScanKeys, s.Workload.Keys)
	within(m, s.Workload.Skew, 0, maxSkew, "workload.skew")
	within(m, s.Workload.Witness, 0, 1, "workload.witness")
	within(m, s.Workload.Overtakes, 0, maxKeys, "workload.overtakes")
	within(m, s.Workload.Think, 0, maxTime, "workload.think")
	within(m, s.Workload.KeyBytes, 0, maxBytes, "workload.key_bytes")
	m.unless(s.Workload.KeyBytes == 0 || !s.Workload.scans(), "workload.key_bytes", "a workload with scans has keys of its own making")
	within(m, s.Workload.ValueBytes, 0, maxBytes, "workload.value_bytes")
	within(m, s.Workload.Bulk, 0, maxBulk, "workload.bulk")
	m.unless(s.Workload.Bulk == 0 || s.Workload.Kind != "register", "workload.bulk", "a register's operations cannot be joined")
	within(m, s.Workload.Stall, 0, maxTime, "workload.stall")

	var knobs []string
	for _, knob := range system.Knobs {
		if value, ok := s.Tuning[knob.Name]; ok {
			within(m, value, knob.Min, knob.Max, "tuning."+knob.Name)
		}
		knobs = append(knobs, knob.Name)
	}
	for _, name := range slices.Sorted(maps.Keys(s.Tuning)) {
		m.oneOf(name, knobs, "tuning."+name, "unknown key %q in [tuning]")
	}
}

func (s *Scenario) checkRoundTrips(m *mistakes) {
	const path = "network.rtt_ms"
	dcs, rtt := s.Cluster.Datacenters, s.Network.RTT
	m.unless(s.Network.WAN == 0, path, "give either wan or rtt_ms, not both")
	m.unless(len(rtt) == len(dcs), path, "rtt_ms needs a row for each of the %d data centers, but has %d", len(dcs), len(rtt))
	for a := 0; a < len(rtt) && m.first == nil; a++ {
		m.unless(len(rtt[a]) == len(dcs), path, "the rtt_ms row of %s needs %d numbers, but has %d", dcs[a], len(dcs), len(rtt[a]))
		for _, ms := range rtt[a] {
			m.unless(ms >= 0 && ms <= 120_000, path, "a round trip in rtt_ms must be from 0 to 120000, not %v", ms)
		}
	}
}

func (s *Scenario) checkTxns(m *mistakes) {
	if m.first != nil || len(s.Txns) == 0 {
		return
	}
	clients := s.clientNames()
	for i, txn := range s.Txns {
		path := fmt.Sprintf("txn.%d.", i)
		m.oneOf(txn.Client, clients, path+"client", "there is no client %q")
		m.unless(txn.At >= 0 && txn.At <= maxTime, path+"at", "a transaction must start from 0s to %v, not at %v", maxTime, txn.At)
		ops, err := parseOps(txn.Ops, s.Workload.Kind)
		m.unless(err == nil, path+"ops", "%v", err)
		for _, o := range ops {
			m.unless(o.key < s.Workload.Keys || o.scans(), path+"ops", "there is no key %d: workload.keys makes them 0 to %d", o.key, s.Workload.Keys-1)
		}
	}
}
