package scenario

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"time"

	"example.com/consus/sim/internal/fault"
	"example.com/consus/sim/internal/mistake"
	"example.com/consus/sim/internal/workload"
)

// The largest scenario.
const (
	maxDatacenters = 7
	maxServers     = 64
	maxClients     = 1000
	maxChanges     = 200
	maxBytes       = 16 << 20
	maxBulk        = 100_000
	maxTime        = mistake.MaxTime
)

var datacenterName = regexp.MustCompile(`^[\pL\pN][\pL\pN_.-]{0,62}$`)

func (s *Scenario) checkShape(m *mistake.Finder, system System) {
	dcs := s.Cluster.Datacenters
	m.Unless(len(dcs) >= 1 && len(dcs) <= maxDatacenters, "cluster.datacenters", "a cluster has 1 to %d data centers, not %d", maxDatacenters, len(dcs))
	mistake.Within(m, s.Cluster.Servers, 1, maxServers, "cluster.servers")
	mistake.Within(m, s.Workload.Clients, 1, maxClients, "workload.clients")
	if m.First != nil {
		return
	}
	taken := slices.Concat([]string{fault.Everything}, CastOf(s, system).Names())
	for i, dc := range dcs {
		m.Unless(datacenterName.MatchString(dc), "cluster.datacenters", "data center %q needs a name of up to 63 letters, digits, dots, hyphens and underscores", dc)
		m.Unless(!slices.Contains(dcs[:i], dc), "cluster.datacenters", "data center %q is listed twice", dc)
		m.Unless(!slices.Contains(taken, dc), "cluster.datacenters", "data center %q has a name that already means something else as a fault target", dc)
	}

	mistake.Within(m, s.Duration, 1, maxTime, "duration")
	mistake.Within(m, s.Drain, 1, maxTime, "drain")
	mistake.Within(m, s.Network.LAN, 1, Duration(time.Minute), "network.lan")
	if s.Network.RTT == nil {
		mistake.Within(m, s.Network.WAN, 0, Duration(time.Minute), "network.wan")
	} else {
		s.checkRoundTrips(m)
	}
	mistake.Within(m, s.Network.Jitter, 0, 100, "network.jitter")
	mistake.Within(m, s.Network.Loss, 0, 1, "network.loss")
	mistake.Within(m, s.Network.Duplicate, 0, 1, "network.duplicate")
	mistake.Within(m, s.Disk.Sync, 0, Duration(time.Minute), "disk.sync")
	mistake.Within(m, s.Disk.Read, 0, Duration(time.Minute), "disk.read")
	mistake.Within(m, s.Disk.Jitter, 0, 100, "disk.jitter")
	m.Unless(s.Disk.Throughput == 0 || s.Disk.Throughput >= 0.001, "disk.mb_per_s", "disk.mb_per_s must be at least 0.001, not %v", s.Disk.Throughput)
	mistake.Within(m, s.Cluster.Step, 0, Duration(time.Second), "cluster.step")
	mistake.Within(m, s.Cluster.Message, 0, Duration(time.Second), "cluster.message")
	mistake.Within(m, s.Cluster.Kilobyte, 0, Duration(time.Second), "cluster.kilobyte")
	mistake.Within(m, s.Disk.Skip, 0, Duration(time.Second), "disk.skip")
	mistake.Within(m, s.Disk.Linger, 0, workload.MaxKeys, "disk.linger")
	m.Unless(s.Disk.Skip > 0 || s.Disk.Linger == 0, "disk.linger", "disk.linger has no effect without disk.skip")

	m.OneOf(s.Workload.Kind, system.workloads(), "workload.kind", "this system has no workload %q")
	mistake.Within(m, s.Workload.Keys, 1, workload.MaxKeys, "workload.keys")
	m.Unless(!system.kind(s.Workload.Kind).Scans() || s.Workload.Keys <= workload.MaxScanKeys, "workload.keys", "a workload with scans needs workload.keys of at most %d, not %d", workload.MaxScanKeys, s.Workload.Keys)
	mistake.Within(m, s.Workload.Skew, 0, workload.MaxSkew, "workload.skew")
	mistake.Within(m, s.Workload.Witness, 0, 1, "workload.witness")
	mistake.Within(m, s.Workload.Overtakes, 0, workload.MaxKeys, "workload.overtakes")
	mistake.Within(m, s.Workload.Think, 0, maxTime, "workload.think")
	mistake.Within(m, s.Workload.KeyBytes, 0, maxBytes, "workload.key_bytes")
	m.Unless(s.Workload.KeyBytes == 0 || !system.kind(s.Workload.Kind).Scans(), "workload.key_bytes", "a workload with scans has keys of its own making")
	mistake.Within(m, s.Workload.ValueBytes, 0, maxBytes, "workload.value_bytes")
	mistake.Within(m, s.Workload.Bulk, 0, maxBulk, "workload.bulk")
	m.Unless(s.Workload.Bulk == 0 || !system.kind(s.Workload.Kind).Single, "workload.bulk", "the operations of workload %s cannot be joined", s.Workload.Kind)
	mistake.Within(m, s.Workload.Stall, 0, maxTime, "workload.stall")

	var knobs []string
	for _, knob := range system.Knobs {
		if value, ok := s.Tuning[knob.Name]; ok {
			mistake.Within(m, value, knob.Min, knob.Max, "tuning."+knob.Name)
		}
		knobs = append(knobs, knob.Name)
	}
	for _, name := range slices.Sorted(maps.Keys(s.Tuning)) {
		m.OneOf(name, knobs, "tuning."+name, "unknown key %q in [tuning]")
	}
}

func (s *Scenario) checkRoundTrips(m *mistake.Finder) {
	const path = "network.rtt_ms"
	dcs, rtt := s.Cluster.Datacenters, s.Network.RTT
	m.Unless(s.Network.WAN == 0, path, "give either wan or rtt_ms, not both")
	m.Unless(len(rtt) == len(dcs), path, "rtt_ms needs a row for each of the %d data centers, but has %d", len(dcs), len(rtt))
	for a := 0; a < len(rtt) && m.First == nil; a++ {
		m.Unless(len(rtt[a]) == len(dcs), path, "the rtt_ms row of %s needs %d numbers, but has %d", dcs[a], len(dcs), len(rtt[a]))
		for _, ms := range rtt[a] {
			m.Unless(ms >= 0 && ms <= 120_000, path, "a round trip in rtt_ms must be from 0 to 120000, not %v", ms)
		}
	}
}

func (s *Scenario) checkTxns(m *mistake.Finder, system System, stage *fault.Stage) {
	kind := system.kind(s.Workload.Kind)
	for i, txn := range s.Txns {
		path := fmt.Sprintf("txn.%d.", i)
		m.OneOf(txn.Client, stage.Clients, path+"client", "there is no client %q")
		m.Unless(txn.At >= 0 && txn.At <= maxTime, path+"at", "a transaction must start from 0s to %v, not at %v", maxTime, txn.At)
		if txn.Via != "" {
			m.OneOf(txn.Via, stage.Servers, path+"via", "there is no server %q")
		}
		err := kind.Check(txn.Ops, s.Workload.Keys)
		m.Unless(err == nil, path+"ops", "%v", err)
	}
}
