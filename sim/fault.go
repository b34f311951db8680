package sim

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"example.com/consus/netsim"
)

// moment is what an aimed fault waits for.
type moment uint8

const (
	never moment = iota
	atSync
	atProbe
	atStart
	atWrite
	atCall    // of a client, in mid-transaction
	atTimeout // as a client sets one
	atRequest // any that a client is given
)

// faultKind is how one kind of fault works. At most one of its effects is set,
// except that an aimed crash may begin with one too.
type faultKind struct {
	// rate and by are the defaults of those fields. A kind without a default
	// has no use for the field.
	rate float64
	by   time.Duration
	// signed means that by may be negative.
	signed bool
	// canLast means that the rest of the cluster can do without its target.
	canLast bool
	// ofClients means that it strikes clients, and no servers.
	ofClients bool

	trouble   func(*injection) netsim.Trouble
	begin     func(*injection)
	clock     func(f *injection, clock time.Duration) time.Duration
	slowsDisk bool
	censors   bool
	rushes    bool
	// outdates drops the messages that would bring the target a new configuration.
	outdates bool
	// aim strikes the target at each such moment, with chance rate.
	aim moment
	// perMessage kinds are counted for each message that they strike.
	perMessage bool
}

func (k *faultKind) aimsACrash() bool {
	return k.aim != never && !k.ofClients && k != faultKinds[kindCutAtProbe]
}

const restartDelay = 20 * time.Millisecond

func cut(bothWays bool) func(*injection) netsim.Trouble {
	return func(*injection) netsim.Trouble { return netsim.Trouble{Cut: true, BothWays: bothWays} }
}

// The kinds that other code knows by name.
const (
	kindCrash       = "crash"
	kindIsolate     = "isolate"
	kindBridge      = "bridge"
	kindFlap        = "flap"
	kindLoss        = "loss"
	kindDuplicate   = "duplicate"
	kindDelay       = "delay"
	kindPause       = "pause"
	kindCensor      = "censor"
	kindCutAtProbe  = "isolate-at-probe"
	kindLoseDisk    = "lose-disk"
	kindClientStall = "client-stall"
	kindClientHaste = "client-haste"
	kindClockRush   = "clock-rush"
	kindMischief    = "client-mischief"
	kindHaunt       = "haunt"
	kindOldConfig   = "old-configuration"

	// A crash of more than one server is also counted under one of these.
	countDatacenterCrash = "crash-datacenter"
	countTotalCrash      = "crash-all"
)

var faultKinds = map[string]*faultKind{
	kindCrash:           {canLast: true, begin: (*injection).crashTargets},
	"crash-before-sync": {rate: 0.02, by: restartDelay, aim: atSync},
	"crash-at-probe":    {rate: 0.5, by: restartDelay, aim: atProbe},
	"crash-in-recovery": {rate: 0.7, by: restartDelay, aim: atStart, begin: (*injection).restartTargets},
	kindPause:           {canLast: true, begin: (*injection).pauseTargets},

	"client-death":  {ofClients: true, begin: (*injection).crashTargets},
	kindClientStall: {ofClients: true, rate: 0.1, by: time.Second, aim: atCall},
	kindClientHaste: {ofClients: true, rate: 0.3, aim: atTimeout},
	kindMischief:    {ofClients: true, rate: 0.2, aim: atRequest},

	kindCutAtProbe: {rate: 0.8, by: time.Second, aim: atProbe},
	kindIsolate:    {canLast: true, trouble: cut(true)},
	kindBridge:     {trouble: cut(true)},
	"one-way":      {trouble: cut(false)},
	kindFlap:       {by: 100 * time.Millisecond, trouble: cut(true), begin: (*injection).flap},
	"clog":         {trouble: func(f *injection) netsim.Trouble { return netsim.Trouble{CloggedUntil: f.until} }},
	kindLoss: {rate: 0.1, perMessage: true, trouble: func(f *injection) netsim.Trouble {
		return netsim.Trouble{BothWays: true, Loss: f.Rate}
	}},
	kindCensor:    {rate: 0.2, perMessage: true, censors: true},
	kindOldConfig: {perMessage: true, outdates: true},
	kindHaunt:     {rate: 0.1, by: time.Second, perMessage: true, begin: (*injection).haunt},
	kindDuplicate: {rate: 0.1, by: time.Second, perMessage: true, trouble: func(f *injection) netsim.Trouble {
		return netsim.Trouble{BothWays: true, Duplicate: f.Rate, Lateness: time.Duration(f.By)}
	}},
	kindDelay: {rate: 0.1, by: time.Second, perMessage: true, trouble: func(f *injection) netsim.Trouble {
		return netsim.Trouble{BothWays: true, Late: f.Rate, Lateness: time.Duration(f.By)}
	}},

	"slow-disk":  {by: 50 * time.Millisecond, slowsDisk: true},
	"disk-error": {rate: 0.01, by: restartDelay, aim: atWrite},
	kindLoseDisk: {by: replaceDelay, begin: (*injection).loseDisks},
	"disk-full":  {rate: 1, by: 5 * restartDelay, aim: atWrite},

	kindClockRush: {rate: 0.2, rushes: true},
	"clock-jump": {by: time.Hour, signed: true, clock: func(f *injection, clock time.Duration) time.Duration {
		return clock + time.Duration(f.By)
	}},
	"clock-skew": {by: 100 * time.Millisecond, signed: true, clock: func(f *injection, clock time.Duration) time.Duration {
		return clock + time.Duration(float64(f.By)*(f.run.now-time.Duration(f.At)).Seconds())
	}},
	"clock-tie": {by: time.Second, clock: func(f *injection, clock time.Duration) time.Duration {
		return clock.Truncate(time.Duration(f.By))
	}},
}

func faultNames() []string { return slices.Sorted(maps.Keys(faultKinds)) }

// noFaults returns a count of zero for each name that faults are counted under.
func noFaults() map[string]int {
	return zeroes(append(faultNames(), countDatacenterCrash, countTotalCrash))
}

func zeroes(names []string) map[string]int {
	counts := make(map[string]int, len(names))
	for _, name := range names {
		counts[name] = 0
	}
	return counts
}

func (s *Scenario) checkFault(m *mistakes, system System, i int) {
	f, path := s.Faults[i], fmt.Sprintf("fault.%d.", i)
	if !m.oneOf(f.Kind, faultNames(), path+"kind", "unknown fault kind %q") {
		return
	}
	m.unless(system.Faults == nil || slices.Contains(system.Faults, f.Kind), path+"kind", "this system is built only for these faults: %s", strings.Join(system.Faults, ", "))
	kind, places := faultKinds[f.Kind], append(slices.Clone(s.Cluster.Datacenters), everything)
	switch {
	case kind.ofClients:
		m.oneOf(f.Target, append(places, s.clientNames()...), path+"target", "fault target %q is not a data center or client")
	case f.Kind == kindLoseDisk:
		m.unless(system.Grows, path+"kind", "this system cannot replace a server that has lost its disk")
		m.unless(f.For == 0, path+"for", "a lost disk never comes back; by is how soon its server is replaced")
		m.oneOf(f.Target, slices.Concat(s.Cluster.Datacenters, s.numbered("", s.Cluster.Servers)), path+"target", "fault target %q is not a data center, or a server that is there from the start")
	default:
		places = append(places, s.serverNames()...)
		m.oneOf(f.Target, places, path+"target", "fault target %q is not a data center or server")
	}
	m.unless(f.At >= 0 && f.At < s.Duration, path+"at", "the fault starts at %v, outside the load, which runs from 0s to %v", f.At, s.Duration)
	m.unless(f.For >= 0 && f.For <= maxTime, path+"for", "a fault lasts from 0s to %v, not %v", maxTime, f.For)
	m.unless(f.Rate >= 0 && f.Rate <= 1, path+"rate", "a fault's rate must be from 0 to 1, not %v", f.Rate)
	m.unless(f.By >= 0 && f.By <= maxTime || kind.signed, path+"by", "by must be from 0s to %v for a %s fault, not %v", maxTime, f.Kind, f.By)
	m.unless(f.Kind != kindFlap || f.By == 0 || f.By >= Duration(time.Millisecond), path+"by", "a link cannot flap faster than once in 1ms")
	m.unless(f.Kind != kindHaunt || f.By == 0 || f.By >= Duration(time.Millisecond), path+"by", "old messages return at most once in 1ms")
	m.unless(!kind.outdates || system.Configures != nil, path+"kind", "this system has no configurations")

	unused := func(field string, empty, used bool) {
		m.unless(empty || used, path+field, "a %s fault has no use for %s", f.Kind, field)
	}
	unused("rate", f.Rate == 0, kind.rate != 0)
	unused("by", f.By == 0, kind.by != 0)
	unused("probe", f.Probe == "", kind.aim == atProbe)
	unused("other", f.Other == "", kind.aimsACrash() || kind.trouble != nil && f.Kind != kindIsolate)
	unused("order", f.Order == "", f.Kind == kindPause)
	unused("lasting", !f.Lasting, kind.canLast)
	m.unless(!f.Lasting || f.For == 0, path+"for", "a lasting fault has no use for for")
	m.unless(f.Kind != kindBridge || f.Other != "", path+"kind", "a bridge fault needs other: the side that its target cannot reach")
	if f.Other != "" {
		m.oneOf(f.Other, places, path+"other", "other %q is not a data center or server")
	}
	if f.Order != "" {
		m.oneOf(f.Order, []string{anyOrder, arrivalOrder}, path+"order", "unknown order %q")
	}
	if f.Probe != "" {
		m.oneOf(f.Probe, system.Probes, path+"probe", "unknown probe %q")
	}
}
