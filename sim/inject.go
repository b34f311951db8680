package sim

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"example.com/consus/netsim"
	"example.com/consus/protocol"
)

// injection is a fault of a running scenario.
type injection struct {
	Fault
	kind    *faultKind
	run     *run
	chance  *rand.Rand
	until   time.Duration
	targets []*process
	trouble *netsim.Trouble
	on      bool
	salt    uint64 // picks the types of message that it censors
	ghosts  []ghosts
	// down and still hold a process once for each time this fault stopped it.
	down, still []*process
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

// inject schedules a fault. Its stream of the seed depends on nothing but the
// fault itself, so that shrinking can drop its neighbours.
func (r *run) inject(fault Fault) {
	f := &injection{Fault: fault, kind: faultKinds[fault.Kind], run: r, until: time.Duration(r.plan.Duration)}
	f.Rate, f.By = cmp.Or(f.Rate, f.kind.rate), cmp.Or(f.By, Duration(f.kind.by))
	f.chance = stream(r.result.Seed, fmt.Sprint("fault ", fault, fault.At))
	if f.kind.censors {
		f.salt = f.chance.Uint64()
	}
	for _, p := range r.named(f.Target) {
		if (p.worker != nil) == f.kind.ofClients {
			f.targets = append(f.targets, p)
		}
	}
	r.faults = append(r.faults, f)
	if f.Kind == kindHaunt {
		r.haunts = append(r.haunts, f)
	}
	r.at(time.Duration(f.At), f.start)
	if f.For > 0 && time.Duration(f.At+f.For) < f.until {
		f.until = time.Duration(f.At + f.For)
		r.at(f.until, f.stop)
	}
}

// named returns the processes that a target stands for. A data center includes
// its clients.
func (r *run) named(target string) []*process {
	var found []*process
	for _, p := range r.processes {
		if target == everything || target == p.name || target == r.plan.Cluster.Datacenters[p.site] {
			found = append(found, p)
		}
	}
	return found
}

func (r *run) mask(target string) []bool {
	mask := make([]bool, len(r.processes))
	for _, p := range r.named(target) {
		mask[p.addr] = true
	}
	return mask
}

func (f *injection) start() {
	f.on = true
	f.run.noteFault(FaultBegan, f)
	if !f.kind.perMessage && f.kind.aim == never {
		f.run.result.Faults[f.Kind]++
	}
	for _, p := range f.targets {
		p.faults = append(p.faults, f)
	}
	if f.kind.trouble != nil {
		f.troubleLinks()
	}
	if f.kind.begin != nil {
		f.kind.begin(f)
	}
}

// troubleLinks acts between the target and the other side. By default that is
// everything else, or for a fault of single messages, everything.
func (f *injection) troubleLinks() {
	trouble := f.kind.trouble(f)
	trouble.From, trouble.To = f.run.mask(f.Target), f.run.mask(cmp.Or(f.Other, everything))
	if f.Other == "" && !f.kind.perMessage && f.Target != everything {
		for i, inside := range trouble.From {
			trouble.To[i] = !inside
		}
	}
	f.trouble = &trouble
	f.run.network.Begin(f.trouble)
}

func (f *injection) stop() {
	if !f.on {
		return
	}
	f.on = false
	f.run.noteFault(FaultEnded, f)
	f.run.network.End(f.trouble)
	for _, p := range f.targets {
		p.faults = slices.DeleteFunc(p.faults, func(other *injection) bool { return other == f })
	}
	for _, p := range f.still {
		if f.Order != arrivalOrder {
			p.backlog = interleave(p.backlog, f.chance.IntN)
		}
		p.resume()
	}
	for _, p := range f.down {
		p.revive()
	}
	f.down, f.still = nil, nil
}

func (f *injection) crashTargets() {
	if f.Kind == kindCrash && f.Target == everything {
		f.run.result.Faults[countTotalCrash]++
	} else if f.Kind == kindCrash && slices.Contains(f.run.plan.Cluster.Datacenters, f.Target) {
		f.run.result.Faults[countDatacenterCrash]++
	}
	for _, p := range f.targets {
		p.crash()
	}
	f.down = f.targets
}

func (f *injection) pauseTargets() {
	for _, p := range f.targets {
		p.pauses++
	}
	f.still = f.targets
}

func (f *injection) restartTargets() {
	for _, p := range f.targets {
		f.knockOut(p)
	}
}

func (f *injection) flap() {
	f.run.at(f.run.now+time.Duration(float64(f.By)*(0.5+f.chance.Float64())), func() {
		if f.on {
			f.trouble.Cut = !f.trouble.Cut
			f.flap()
		}
	})
}

func (f *injection) strikes() bool { return f.chance.Float64() < f.Rate }

// ambush crashes the server that an aimed fault has caught, and with it the
// servers that the fault names as other.
func (f *injection) ambush(caught *process) {
	if !f.on {
		return
	}
	f.run.result.Faults[f.Kind]++
	f.knockOut(caught)
	for _, p := range f.run.named(f.Other) {
		if p.worker == nil && p != caught {
			f.knockOut(p)
		}
	}
}

// cutOff isolates a server, or its data center, at some point of the exchange that it
// has just begun. It strikes one at a time.
func (f *injection) cutOff(caught *process) {
	if f.trouble != nil {
		return
	}
	r, side, reach := f.run, caught.name, 4*time.Duration(f.run.plan.Network.LAN+f.run.plan.Disk.Sync)
	if f.chance.IntN(2) == 0 {
		side, reach = datacenterOf(side), reach+4*r.wide
	}
	f.trouble = &netsim.Trouble{From: r.mask(side), To: r.mask(side), BothWays: f.chance.IntN(2) == 0, Cut: true}
	for i, inside := range f.trouble.From {
		f.trouble.To[i] = !inside
	}
	r.at(r.now+time.Duration(f.chance.Float64()*float64(reach)), func() {
		if !f.on {
			return
		}
		r.result.Faults[f.Kind]++
		r.note(Probed, caught, side+" is cut off")
		r.network.Begin(f.trouble)
		r.at(r.now+time.Duration(f.By), func() {
			r.network.End(f.trouble)
			f.trouble = nil
		})
	})
}

// knockOut crashes a server for a short while.
func (f *injection) knockOut(p *process) {
	p.crash()
	f.down = append(f.down, p)
	f.run.at(f.run.now+time.Duration(f.By), func() {
		if i := slices.Index(f.down, p); i >= 0 {
			f.down = slices.Delete(f.down, i, i+1)
			p.revive()
		}
	})
}

// stall pauses a client for up to the fault's time. Like a late message, it may outlast the fault.
func (f *injection) stall(p *process) {
	f.run.result.Faults[f.Kind]++
	p.pauses++
	f.run.at(f.run.now+time.Duration(f.chance.Float64()*float64(f.By)), p.resume)
}

// hasten cuts a client's time-out to as little as a thousandth.
func (f *injection) hasten(after time.Duration) time.Duration {
	f.run.result.Faults[f.Kind]++
	return time.Duration(float64(after) / doublings(1000, f.chance.IntN))
}

// gain is how far a rushing clock gets ahead in some time. It is at most a thousand times as fast.
func (f *injection) gain(in time.Duration) time.Duration {
	return time.Duration(float64(in)/max(f.Rate, 0.001)) - in
}

// censored reports whether a fault at either end drops every message of this one's type.
// Such a loss lasts, where a repeat soon makes up for a random one.
func (r *run) censored(from, to *process, m protocol.Message) bool {
	censors := func(f *injection) bool {
		return f.kind.censors && rand.New(rand.NewPCG(f.salt, r.hash.typeOf(m))).Float64() < f.Rate
	}
	return from.worker == nil && to.worker == nil && (slices.ContainsFunc(from.faults, censors) || slices.ContainsFunc(to.faults, censors))
}

// outdated reports whether a fault keeps a message from a server because it holds a configuration.
func (r *run) outdated(to *process, m protocol.Message) bool {
	return slices.ContainsFunc(to.faults, func(f *injection) bool { return f.kind.outdates }) && r.system.Configures(m)
}

// mischievous reports whether a fault strikes a client's next request.
func (p *process) mischievous() bool {
	struck := slices.ContainsFunc(p.faults, func(f *injection) bool { return f.kind.aim == atRequest && f.strikes() })
	if struck {
		p.run.result.Faults[kindMischief]++
	}
	return struck
}
