package fault

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"example.com/consus/netsim"
	"example.com/consus/protocol"
	"example.com/consus/sim/internal/dice"
	"example.com/consus/sim/internal/engine"
	"example.com/consus/sim/tomlfile"
)

// Injector runs the faults of one run.
type Injector struct {
	// Counts holds how often each kind has struck.
	Counts map[string]int

	world *engine.World
	stage *Stage
	all   []*injection
	// filters are those that look at each message, and haunts those that keep copies.
	filters, haunts []*injection
	singles         map[link][]*single
	record          *record // nil unless Record was called
}

// injection is a fault of a running scenario.
type injection struct {
	Fault
	*Injector
	kind         *kind
	chance       *rand.Rand
	began, until time.Duration
	on           bool
	// inside holds all that the target stands for, and targets those of them that the kind can strike.
	inside, targets []*engine.Process
	hook            *engine.Hook
	trouble         *netsim.Trouble
	salt            uint64 // picks the types of message that it censors
	ghosts          []ghosts
	// down and still hold a process once for each time this fault stopped it.
	down, still []*engine.Process
}

// NewInjector takes charge of a world's messages and restarts.
func NewInjector(world *engine.World, stage *Stage) *Injector {
	in := &Injector{Counts: stage.Counters(), world: world, stage: stage, singles: map[link][]*single{}}
	world.Route, world.Restarted = in.route, in.hauntRestart
	return in
}

// Inject schedules a fault that Stage.Check has passed.
func (in *Injector) Inject(fault Fault) {
	f := &injection{Fault: fault, Injector: in, kind: in.stage.kind(fault.Kind), until: time.Duration(in.stage.Duration)}
	f.Rate, f.By = cmp.Or(f.Rate, f.kind.rate), cmp.Or(f.By, tomlfile.Duration(f.kind.by))
	if f.Message != "" {
		in.addSingle(f.Fault)
		return
	}
	f.chance = dice.Stream(in.world.Seed, fmt.Sprint("fault ", fault, fault.At))
	if f.kind.censors {
		f.salt = f.chance.Uint64()
	}
	in.all = append(in.all, f)
	if f.Kind == Haunt {
		in.haunts = append(in.haunts, f)
	} else if f.kind.censors || f.kind.outdates || f.kind.tamper != nil {
		in.filters = append(in.filters, f)
	}
	in.world.At(time.Duration(f.At), f.start)
	if f.For > 0 && time.Duration(f.At+f.For) < f.until {
		f.until = time.Duration(f.At + f.For)
		in.world.At(f.until, f.stop)
	}
}

// Heal stops faults, and returns the processes that lasting ones still hold.
func (in *Injector) Heal(lastingToo bool) (broken map[*engine.Process]bool) {
	broken = map[*engine.Process]bool{}
	for _, f := range in.all {
		if f.Lasting && !lastingToo {
			for _, p := range f.inside {
				broken[p] = true
			}
		} else if !in.world.Over {
			f.stop()
		}
	}
	return broken
}

// Missed lists the faults that never found their message, or a server in their role.
func (in *Injector) Missed() (missed []string) {
	for _, f := range in.all {
		if f.hook == nil && strings.HasPrefix(f.Target, RolePrefix) {
			missed = append(missed, f.String())
		}
	}
	for _, singles := range in.singles {
		for _, s := range singles {
			if s.passed < max(s.Nth, 1) {
				missed = append(missed, s.String()+": "+s.Message)
			}
		}
	}
	slices.Sort(missed)
	return missed
}

// named returns the processes that a target stands for. A data center includes its clients. A role
// stands for one of the servers that have it now, if any does.
func (f *injection) named(target string) (found []*engine.Process) {
	role, isRole := strings.CutPrefix(target, RolePrefix)
	for _, p := range f.world.Processes {
		hasRole := isRole && !p.IsClient && p.Machine != nil && f.stage.Role(p.Machine) == role
		if hasRole || target == Everything || target == p.Name || target == f.stage.Datacenters[p.Site] {
			found = append(found, p)
		}
	}
	if isRole && len(found) > 1 {
		return found[f.chance.IntN(len(found)):][:1]
	}
	return found
}

func (in *Injector) mask(processes []*engine.Process) []bool {
	mask := make([]bool, len(in.world.Processes))
	for _, p := range processes {
		mask[p.Addr] = true
	}
	return mask
}

func (f *injection) start() {
	w := f.world
	if f.inside = f.named(f.Target); len(f.inside) == 0 {
		// No server has the role yet, so the fault waits for one.
		if again := w.Now + time.Duration(f.stage.Tempo)/8 + 1; again < f.until {
			w.At(again, f.start)
		}
		return
	}
	f.on, f.began, f.hook = true, w.Now, f.hookUp()
	f.note(engine.FaultBegan)
	if !f.kind.perMessage && !f.kind.aims() {
		f.Counts[f.Kind]++
	}
	for _, p := range f.inside {
		if p.IsClient == f.kind.ofClients {
			f.targets = append(f.targets, p)
			p.Attach(f.hook)
		}
	}
	if f.kind.trouble != nil {
		f.troubleLinks()
	}
	if f.kind.begin != nil {
		f.kind.begin(f)
	}
	if f.kind.damage != nil {
		f.damageDisks(f.kind.damage)
	}
	f.tell(f.kind.first)
}

func (f *injection) note(kind engine.EventKind) {
	where := f.Target
	if strings.HasPrefix(where, RolePrefix) {
		where = f.inside[0].Name
	}
	f.world.Note(engine.Event{Kind: kind, Where: where, Note: f.String()})
}

func (f *injection) tell(m protocol.Message) {
	for i := 0; m != nil && i < len(f.targets); i++ {
		f.targets[i].Tell(m)
	}
}

// troubleLinks acts between the target and the other side. By default that is
// everything else, or for a fault of single messages, everything.
func (f *injection) troubleLinks() {
	trouble := f.kind.trouble(f)
	trouble.From, trouble.To = f.mask(f.inside), f.mask(f.named(cmp.Or(f.Other, Everything)))
	if f.Kind == CutPeers {
		trouble.From, trouble.To = f.mask(f.targets), f.mask(f.world.Servers)
	}
	if f.Other == "" && !f.kind.perMessage && f.Target != Everything {
		for i, inside := range trouble.From {
			trouble.To[i] = trouble.To[i] && !inside
		}
	}
	f.trouble = &trouble
	f.world.Network.Begin(f.trouble)
}

func (f *injection) stop() {
	if !f.on {
		return
	}
	f.on = false
	f.note(engine.FaultEnded)
	f.world.Network.End(f.trouble)
	for _, p := range f.targets {
		p.Detach(f.hook)
	}
	for _, p := range f.still {
		if f.Order != ArrivalOrder {
			p.Interleave(f.chance.IntN)
		}
		p.Resume()
	}
	for _, p := range f.down {
		p.Revive()
	}
	f.down, f.still = nil, nil
	f.tell(f.kind.last)
}
