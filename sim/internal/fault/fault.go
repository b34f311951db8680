// Package fault makes things go wrong in an engine.World. It holds every kind of fault: what it
// does, what a scenario may say of it, and how a swarm draws one.
//
// Invariant: a fault's chance comes from a stream that depends on nothing but the seed and the fault
// itself, so that shrinking can drop its neighbours.
package fault

import (
	"maps"
	"math/rand/v2"
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/plain"
	"example.com/consus/sim/tomlfile"
)

// Fault is one thing that goes wrong. What Other, Rate and By mean depends on
// its kind.
type Fault struct {
	At     tomlfile.Duration `toml:"at"`
	For    tomlfile.Duration `toml:"for,omitempty"`
	Kind   string            `toml:"kind"`
	Target string            `toml:"target"`
	Other  string            `toml:"other,omitempty"`
	Rate   float64           `toml:"rate,omitempty"`
	By     tomlfile.Duration `toml:"by,omitempty"`
	Probe  string            `toml:"probe,omitempty"`
	// Message narrows a loss, delay or duplicate to one message: the Nth of that type, by default the
	// first, that Target sends to Other from At on. By is then just how late it, or its copy, comes.
	Message string `toml:"message,omitempty"`
	Nth     int    `toml:"nth,omitempty"`
	// Order is that in which a paused server takes what has waited: "any", or "arrival".
	Order string `toml:"order,omitempty"`
	// Lasting keeps it on after the load, until the rest have drained without it.
	Lasting bool `toml:"lasting,omitempty"`
}

func (f Fault) String() string {
	text := f.Kind + " " + f.Target
	if f.Other != "" {
		text += " / " + f.Other
	}
	if f.Probe != "" {
		text += " at " + f.Probe
	}
	return text
}

// Everything is the target that stands for every process, and RolePrefix starts one that stands for a server in a role.
const (
	Everything = "all"
	RolePrefix = "role:"
)

// The orders in which a paused server can take what has waited for it.
const (
	AnyOrder     = "any"
	ArrivalOrder = "arrival"
)

// OrderPauses gives an order to each pause that names none.
func OrderPauses(faults []Fault, order string) {
	for i, f := range faults {
		if f.Kind == Pause && f.Order == "" {
			faults[i].Order = order
		}
	}
}

// Own is a kind of fault that a system brings. It needs a name and at least one effect.
type Own struct {
	Name string
	// Tamper is given some of the messages between a target and other servers, at the fault's rate. It
	// returns what arrives in place of each, or nil to drop it. It must not change the message itself.
	Tamper func(m protocol.Message, chance *rand.Rand) protocol.Message
	// Begin and End go to each target that is up, as if from itself, when the fault begins and ends.
	Begin, End protocol.Message
	// Damage crashes each target until the fault ends, and returns the writes that befall its disk.
	Damage func(disk []protocol.Item, chance *rand.Rand) []protocol.Write
}

// Stage is what faults need to know of a scenario and its system.
type Stage struct {
	// Datacenters, Servers and Clients are names. Helpers are those of the readers and operators.
	Datacenters, Servers, Clients, Helpers []string
	// Founders counts the servers that are there from the start. They come first.
	Founders int
	// Duration is that of the load, Tempo about that of one transaction, and LAN one way in a data center.
	Duration, Tempo, LAN tomlfile.Duration
	Traits
}

// Traits are what a system says about faults.
type Traits struct {
	// Only, unless it is nil, lists the built-in kinds that the system is meant to survive.
	Only                  []string
	Own                   []Own
	Roles, Probes, Pivots []string
	// Replaces means that an operator replaces a server that has lost its disk, and Mends that
	// the system survives a corrupt one.
	Replaces, Mends bool
	// Each of these may be nil.
	Configures func(protocol.Message) bool
	Label      func(protocol.Message) string
	Role       func(protocol.Machine) string
}

// Names lists the kinds that the system knows, its own last.
func (t Traits) Names() []string {
	names := slices.Sorted(maps.Keys(builtIn))
	for _, own := range t.Own {
		names = append(names, own.Name)
	}
	return names
}

// Allows reports whether the system is meant to survive a kind.
func (t Traits) Allows(name string) bool {
	if name == CorruptDisk && t.Mends || builtIn[name] == nil || slices.Contains(t.Only, name) {
		return true
	}
	return t.Only == nil && name != CorruptDisk
}

// Counters returns a count of zero for each name that the system's faults are counted under.
func (t Traits) Counters() map[string]int {
	counts := map[string]int{countDatacenterCrash: 0, countTotalCrash: 0}
	for _, name := range t.Names() {
		if name != CorruptDisk || t.Allows(name) {
			counts[name] = 0
		}
	}
	return counts
}

// Rate returns the rate that a fault has if it names none.
func (t Traits) Rate(name string) float64 { return t.kind(name).rate }

// Aims reports whether a kind waits for a moment in its target's work.
func (t Traits) Aims(name string) bool { return t.kind(name).aims() }

func (t Traits) kind(name string) *kind {
	i := slices.IndexFunc(t.Own, func(own Own) bool { return own.Name == name })
	if i < 0 {
		return builtIn[name]
	}
	own := t.Own[i]
	k := &kind{tamper: own.Tamper, damage: own.Damage, first: own.Begin, last: own.End}
	if own.Tamper != nil {
		k.rate, k.perMessage = 0.1, true
	}
	return k
}

// LabelOf returns the type of a message as faults, traces and reports name it.
func (t Traits) LabelOf(m protocol.Message) string {
	if t.Label != nil {
		if label := t.Label(m); label != "" {
			return label
		}
	}
	return plain.Name(m)
}
