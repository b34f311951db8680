package fault

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"example.com/consus/sim/internal/engine"
	"example.com/consus/sim/internal/mistake"
	"example.com/consus/sim/tomlfile"
)

// CheckSystem reports a mistake in what a system says about faults.
func (t Traits) CheckSystem(m *mistake.Finder) {
	names := t.Names()
	for i, own := range t.Own {
		taken := slices.Contains(names[:len(builtIn)+i], own.Name)
		m.Unless(own.Name != "" && !taken, "", "each of the system's OwnFaults needs a name of its own, not %q", own.Name)
		acts := own.Tamper != nil || own.Damage != nil || own.Begin != nil || own.End != nil
		m.Unless(acts, "", "the system's own fault %q has no effect", own.Name)
	}
	for _, name := range t.Only {
		m.OneOf(name, names, "", "the system's Faults name the unknown kind %q")
	}
	m.Unless((t.Role == nil) == (len(t.Roles) == 0), "", "a system needs both Role and Roles, or neither")
}

// CheckKind reports whether the system can have a kind of fault.
func (t Traits) CheckKind(m *mistake.Finder, name, path string) bool {
	if !m.OneOf(name, t.Names(), path, "unknown fault kind %q") {
		return false
	}
	m.Unless(name != CorruptDisk || t.Allows(name), path, "this system does not claim to survive a corrupt disk")
	m.Unless(name != OldConfig || t.Configures != nil, path, "this system has no configurations")
	return m.Unless(t.Allows(name), path, "this system is built only for these faults: %s", strings.Join(t.Only, ", "))
}

// Check finds what is wrong with the i-th fault of a scenario.
func (s *Stage) Check(m *mistake.Finder, f Fault, i int) {
	path := fmt.Sprintf("fault.%d.", i)
	if !s.CheckKind(m, f.Kind, path+"kind") {
		return
	}
	kind := s.kind(f.Kind)
	m.Unless(f.Target != "", path+"kind", "a fault needs a target, such as %q or %q", s.Servers[0], Everything)
	s.checkPlaces(m, f, path)
	m.Unless(f.At >= 0 && f.At < s.Duration, path+"at", "the fault starts at %v, outside the load, which runs from 0s to %v", f.At, s.Duration)
	m.Unless(f.For >= 0 && f.For <= mistake.MaxTime, path+"for", "a fault lasts from 0s to %v, not %v", mistake.MaxTime, f.For)
	m.Unless(f.Rate >= 0 && f.Rate <= 1, path+"rate", "a fault's rate must be from 0 to 1, not %v", f.Rate)
	m.Unless(f.By >= 0 && f.By <= mistake.MaxTime || kind.signed, path+"by", "by must be from 0s to %v for a %s fault, not %v", mistake.MaxTime, f.Kind, f.By)
	slowEnough := f.By == 0 || f.By >= tomlfile.Duration(time.Millisecond)
	m.Unless(f.Kind != kindFlap || slowEnough, path+"by", "a link cannot flap faster than once in 1ms")
	m.Unless(f.Kind != Haunt || slowEnough, path+"by", "old messages return at most once in 1ms")
	m.Unless(f.Kind != LoseDisk || !s.Replaces || f.For == 0, path+"for", "a lost disk never comes back; by is how soon its server is replaced")

	unused := func(field string, empty, used bool) {
		m.Unless(empty || used, path+field, "a %s fault has no use for %s", f.Kind, field)
	}
	unused("rate", f.Rate == 0, kind.rate != 0)
	unused("by", f.By == 0, kind.by != 0 && (f.Kind != LoseDisk || s.Replaces))
	unused("probe", f.Probe == "", kind.aim == engine.AtProbe)
	unused("other", f.Other == "", kind.aimsACrash() || kind.trouble != nil && !isolates(f.Kind))
	unused("order", f.Order == "", f.Kind == Pause)
	unused("lasting", !f.Lasting, kind.canLast)
	unused("message", f.Message == "", ByChance(f.Kind))
	m.Unless(!f.Lasting || f.For == 0, path+"for", "a lasting fault has no use for for")
	m.Unless(f.Kind != kindBridge || f.Other != "", path+"kind", "a bridge fault needs other: the side that its target cannot reach")
	m.Unless(f.Nth == 0 || f.Nth > 0 && f.Message != "", path+"nth", "nth counts from 1, among the messages of the type that message names")
	m.Unless(f.Message == "" || f.Rate == 0 && f.For == 0, path+"message", "a fault of one message has no use for rate or for")
	if f.Order != "" {
		m.OneOf(f.Order, []string{AnyOrder, ArrivalOrder}, path+"order", "unknown order %q")
	}
	if f.Probe != "" {
		m.OneOf(f.Probe, s.Probes, path+"probe", "unknown probe %q")
	}
}

func (s *Stage) checkPlaces(m *mistake.Finder, f Fault, path string) {
	places := slices.Concat(s.Datacenters, []string{Everything})
	switch {
	case f.Message != "" && ByChance(f.Kind):
		processes := slices.Concat(s.Servers, s.Clients, s.Helpers)
		m.OneOf(f.Target, processes, path+"target", "the message's sender %q is not a server or client")
		m.OneOf(f.Other, processes, path+"other", "other, the message's receiver, is %q, which is not a server or client")
		repeatable := slices.Contains(s.Servers, f.Target) && slices.Contains(s.Servers, f.Other)
		m.Unless(f.Kind != Duplicate || repeatable, path+"kind", "only messages between servers are repeated")
		return
	case s.kind(f.Kind).ofClients:
		m.OneOf(f.Target, append(places, s.Clients...), path+"target", "fault target %q is not a data center or client")
	case f.Kind == LoseDisk:
		founders := slices.Concat(s.Datacenters, s.Servers[:s.Founders])
		if !s.Replaces {
			founders = append(founders, s.roleTargets()...)
		}
		m.OneOf(f.Target, founders, path+"target", "fault target %q is not a data center, or a server that is there from the start")
	default:
		places = slices.Concat(places, s.Servers, s.roleTargets())
		m.OneOf(f.Target, places, path+"target", "fault target %q is not a data center or server")
	}
	if f.Other != "" {
		m.OneOf(f.Other, places, path+"other", "other %q is not a data center or server")
	}
}

func (t Traits) roleTargets() (targets []string) {
	for _, role := range t.Roles {
		targets = append(targets, RolePrefix+role)
	}
	return targets
}
