package fault

import (
	"slices"
	"time"

	"example.com/consus/netsim"
	"example.com/consus/sim/internal/dice"
	"example.com/consus/sim/internal/engine"
)

// hookUp returns what the fault does to its targets' own work.
func (f *injection) hookUp() *engine.Hook {
	h := &engine.Hook{}
	switch kind := f.kind; {
	case kind.clock != nil:
		h.Clock = func(wall time.Duration) time.Duration { return kind.clock(f, wall) }
	case kind.rushes:
		h.Gain = func(since time.Duration) time.Duration { return f.gain(f.world.Now - max(since, f.began)) }
	case kind.slowsDisk:
		h.Slowness = time.Duration(f.By)
	case kind.aim == atWrite:
		h.Refuses, h.Refused = f.strikes, f.ambush
	case kind.aim == atTimeout:
		h.Timeout = f.hasten
	case kind.aim == atRequest:
		h.Provokes = f.provokes
	case kind.aims():
		h.Reached = f.reached
	}
	return h
}

// fewVisits is how often a probe can be reached and still count as rare.
const fewVisits = 4

// reached lets a fault that waits for this moment strike the process, soon after. One that
// names no probe favours those that the run has seldom reached.
func (f *injection) reached(p *engine.Process, at engine.Moment, probe string, lasts time.Duration) {
	awaited := f.kind.aim == at && (f.Probe == "" || f.Probe == probe)
	if !awaited || at == engine.AtProbe && !slices.Contains(f.stage.Probes, probe) || !f.strikes() {
		return
	}
	if at == engine.AtProbe && f.Probe == "" && f.chance.IntN(f.world.Probes[probe]) >= fewVisits {
		return
	}
	switch {
	case f.Kind == kindCutAtProbe:
		f.cutOff(p)
	case at == engine.AtCall:
		f.stall(p)
	default:
		p.Soon(time.Duration(f.chance.Float64()*float64(lasts)), func() { f.ambush(p) })
	}
}

func (f *injection) provokes() bool {
	struck := f.strikes()
	if struck {
		f.Counts[f.Kind]++
	}
	return struck
}

func (f *injection) crashTargets() {
	if f.Kind == Crash && f.Target == Everything {
		f.Counts[countTotalCrash]++
	} else if f.Kind == Crash && slices.Contains(f.stage.Datacenters, f.Target) {
		f.Counts[countDatacenterCrash]++
	}
	for _, p := range f.targets {
		p.Crash()
	}
	f.down = f.targets
}

func (f *injection) pauseTargets() {
	for _, p := range f.targets {
		p.Pause()
	}
	f.still = f.targets
}

func (f *injection) restartTargets() {
	for _, p := range f.targets {
		f.knockOut(p)
	}
}

func (f *injection) flap() {
	f.world.At(f.world.Now+time.Duration(float64(f.By)*(0.5+f.chance.Float64())), func() {
		if f.on {
			f.trouble.Cut = !f.trouble.Cut
			f.flap()
		}
	})
}

func (f *injection) strikes() bool { return f.chance.Float64() < f.Rate }

// ambush crashes the server that an aimed fault has caught, and with it the
// servers that the fault names as other.
func (f *injection) ambush(caught *engine.Process) {
	if !f.on {
		return
	}
	f.Counts[f.Kind]++
	f.knockOut(caught)
	for _, p := range f.named(f.Other) {
		if !p.IsClient && p != caught {
			f.knockOut(p)
		}
	}
}

// cutOff isolates a server, or its data center, at some point of the exchange that it
// has just begun. It strikes one at a time.
func (f *injection) cutOff(caught *engine.Process) {
	if f.trouble != nil {
		return
	}
	w, side, reach := f.world, caught.Name, 4*(time.Duration(f.stage.LAN)+f.world.Disk.Sync)
	if f.chance.IntN(2) == 0 {
		side, reach = f.stage.Datacenters[caught.Site], reach+4*w.Wide
	}
	f.trouble = &netsim.Trouble{From: f.mask(f.named(side)), To: f.mask(f.named(side)), BothWays: f.chance.IntN(2) == 0, Cut: true}
	for i, inside := range f.trouble.From {
		f.trouble.To[i] = !inside
	}
	w.At(w.Now+time.Duration(f.chance.Float64()*float64(reach)), func() {
		if !f.on {
			return
		}
		f.Counts[f.Kind]++
		caught.Note(engine.Probed, side+" is cut off")
		w.Network.Begin(f.trouble)
		w.At(w.Now+time.Duration(f.By), func() {
			w.Network.End(f.trouble)
			f.trouble = nil
		})
	})
}

// knockOut crashes a server for a short while.
func (f *injection) knockOut(p *engine.Process) {
	p.Crash()
	f.down = append(f.down, p)
	f.world.At(f.world.Now+time.Duration(f.By), func() {
		if i := slices.Index(f.down, p); i >= 0 {
			f.down = slices.Delete(f.down, i, i+1)
			p.Revive()
		}
	})
}

// stall pauses a client for up to the fault's time. Like a late message, it may outlast the fault.
func (f *injection) stall(p *engine.Process) {
	f.Counts[f.Kind]++
	p.Pause()
	f.world.At(f.world.Now+time.Duration(f.chance.Float64()*float64(f.By)), p.Resume)
}

// hasten cuts a client's time-out to as little as a thousandth.
func (f *injection) hasten(after time.Duration) time.Duration {
	if !f.strikes() {
		return after
	}
	f.Counts[f.Kind]++
	return time.Duration(float64(after) / dice.Doublings(1000, f.chance.IntN))
}

// gain is how far a rushing clock gets ahead in some time. It is at most a thousand times as fast.
func (f *injection) gain(in time.Duration) time.Duration {
	return time.Duration(float64(in)/max(f.Rate, 0.001)) - in
}
