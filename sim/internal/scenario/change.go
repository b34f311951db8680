package scenario

import (
	"cmp"
	"fmt"
	"slices"

	"example.com/consus/sim/internal/dice"
	"example.com/consus/sim/internal/fault"
	"example.com/consus/sim/internal/mistake"
	"example.com/consus/sim/internal/workload"
)

// ChangeKind is something that an operator can ask of a system.
type ChangeKind struct {
	Name   string
	Target ChangeTarget
	// Adds brings a new server into its target's data center, with the next number there. So does
	// Replaces, and an operator asks for that kind by itself when a server loses its disk.
	Adds, Replaces bool
	// Founds brings a new data center, which its target names, with as many servers and clients as the others.
	// Retires takes away the data center that is its target. A swarm asks for these two in runs of their own.
	Founds, Retires bool
	// Harmless means that it leaves no data with fewer copies, so that a swarm may mix it with any lost disk.
	Harmless bool
	// Undoes names a kind that a swarm asks for first, with the same target.
	Undoes string
	// Weight is how often a swarm picks it, beside the others. Zero means one.
	Weight int
}

// ChangeTarget is what the target of a change names.
type ChangeTarget uint8

// A target is a server, a data center, or a name whose meaning is up to the system.
const (
	OfServer ChangeTarget = iota
	OfDatacenter
	OfName
)

func (s System) change(name string) ChangeKind {
	if i := slices.IndexFunc(s.changes(), func(k ChangeKind) bool { return k.Name == name }); i >= 0 {
		return s.changes()[i]
	}
	return ChangeKind{}
}

// changeThat names a kind of change with some property, if there is one.
func (s System) changeThat(has func(ChangeKind) bool) string {
	if i := slices.IndexFunc(s.changes(), has); i >= 0 {
		return s.changes()[i].Name
	}
	return ""
}

func (s System) replacement() string {
	return s.changeThat(func(k ChangeKind) bool { return k.Replaces })
}
func (s System) founding() string { return s.changeThat(func(k ChangeKind) bool { return k.Founds }) }
func (s System) retiring() string { return s.changeThat(func(k ChangeKind) bool { return k.Retires }) }

func (s *Scenario) checkChanges(m *mistake.Finder, system System) {
	var names []string
	for _, kind := range system.changes() {
		names = append(names, kind.Name)
	}
	m.Unless(names != nil || s.Changes == nil, "change", "this system's servers never change")
	m.Unless(names != nil || !s.Churn, "churn", "this system's servers never change")
	m.Unless(system.founding() != "" && system.retiring() != "" || !s.Regions, "regions", "this system's data centers never change")
	m.Unless(system.hasTenants() || s.Tenants == nil, "tenant", "this system has no tenants")
	m.Unless(len(s.Changes) <= maxChanges, "change", "a scenario has at most %d changes", maxChanges)
	servers, clients := s.Cluster.Servers, s.Workload.Clients
	for i, t := range s.Tenants {
		path := fmt.Sprintf("tenant.%d.", i)
		taken := t.Name == workload.DefaultTenant || slices.ContainsFunc(s.Tenants[:i], func(other Tenant) bool { return other.Name == t.Name })
		m.Unless(datacenterName.MatchString(t.Name) && !taken, path+"name", "a tenant needs a name of its own, of letters, digits, dots, hyphens and underscores, not %q", t.Name)
		m.Unless(t.Servers >= 1 && t.Servers < servers, path+"servers", "tenant %s takes %d servers; it needs one, and must leave one of the %d that are left", t.Name, t.Servers, servers)
		m.Unless(t.Clients >= 0 && t.Clients <= clients, path+"clients", "tenant %s takes %d clients, and workload.clients leaves %d", t.Name, t.Clients, clients)
		servers, clients = servers-t.Servers, clients-t.Clients
	}
	for i := 0; i < len(s.Changes) && m.First == nil; i++ {
		c, path := s.Changes[i], fmt.Sprintf("change.%d.", i)
		m.Unless(c.At >= 0 && c.At < s.Duration, path+"at", "the change comes at %v, outside the load, which runs from 0s to %v", c.At, s.Duration)
		m.OneOf(c.Kind, names, path+"kind", "unknown kind of change %q")
		earlier := CastOf(&Scenario{Cluster: s.Cluster, Workload: s.Workload, Changes: s.Changes[:i]}, system)
		switch kind := system.change(c.Kind); {
		case kind.Founds || kind.Target == OfName:
			m.Unless(datacenterName.MatchString(c.Target), path+"target", "target %q needs a name of letters, digits, dots, hyphens and underscores", c.Target)
			taken := slices.Concat([]string{fault.Everything}, earlier.Datacenters, CastOf(s, system).Names())
			m.Unless(!kind.Founds || !slices.Contains(taken, c.Target), path+"target", "a new data center needs a name that nothing else in the scenario has, not %q", c.Target)
		case kind.Retires || kind.Target == OfDatacenter:
			m.OneOf(c.Target, earlier.Datacenters, path+"target", "target %q is not a data center, or is added further down")
		default:
			m.OneOf(c.Target, earlier.ServerNames(), path+"target", "target %q is not a server, or is added further down")
		}
	}
}

// swarmChanges picks tenants, changes and, if it may, a lost disk, all of which the cluster can survive.
func (s *Scenario) swarmChanges(d dice.Dice, system System, mayLose bool) (lost bool) {
	if system.hasTenants() && s.Tenants == nil && s.Cluster.Servers > 1 && d.OneIn(6) {
		s.Tenants = []Tenant{{Name: "guest", Servers: 1 + d(s.Cluster.Servers-1), Clients: 1 + d(s.Workload.Clients)}}
	}
	if d.OneIn(8) {
		s.Cluster.Step = cmp.Or(s.Cluster.Step, s.Network.LAN/50)
		s.Disk.Throughput = cmp.Or(s.Disk.Throughput, 50)
	}
	if !s.Churn {
		return false
	}
	if s.Regions && s.swarmRegions(d, system, mayLose) {
		return true
	}
	spareDCs, spareServers := s.spare(system)
	lost = mayLose && system.replacement() != "" && spareDCs+spareServers > 0 && d.OneIn(2)
	kinds := likelyChanges(system.changes(), lost && spareDCs == 0)
	n := dice.Pick(d, 1, 1, 2, 3, 5)
	if s.Regions {
		n = dice.Pick(d, 0, 0, n)
	}
	for ; n > 0 && len(kinds) > 0; n-- {
		stage := StageOf(s, system)
		at, kind, target := stage.DrawTime(d), dice.Pick(d, kinds...), dice.Pick(d, stage.Servers...)
		if kind.Target == OfDatacenter {
			target = dice.Pick(d, stage.Datacenters...)
		}
		if kind.Undoes != "" {
			s.Changes = append(s.Changes, workload.Change{At: at / 3, Kind: kind.Undoes, Target: target})
		}
		s.Changes = append(s.Changes, workload.Change{At: at, Kind: kind.Name, Target: target})
	}
	if lost {
		stage := StageOf(s, system)
		f := fault.Fault{Kind: fault.LoseDisk, At: stage.DrawTime(d), By: d.Scaled(stage.Tempo, 0.1, 20), Target: dice.Pick(d, stage.Servers[:stage.Founders]...)}
		if spareDCs > 0 && d.OneIn(2) {
			f.Target = dice.Pick(d, s.Cluster.Datacenters...)
		}
		s.Faults = append(s.Faults, f)
	}
	return lost
}

// likelyChanges has each kind as often as its weight says, or each harmless one once.
func likelyChanges(all []ChangeKind, onlyHarmless bool) []ChangeKind {
	all = slices.DeleteFunc(slices.Clone(all), func(k ChangeKind) bool { return k.Founds || k.Retires })
	kinds := slices.Clone(all)
	if onlyHarmless {
		return slices.DeleteFunc(kinds, func(k ChangeKind) bool { return !k.Harmless })
	}
	for _, kind := range all {
		for range kind.Weight - 1 {
			kinds = append(kinds, kind)
		}
	}
	return kinds
}
