package fault

import (
	"slices"
	"time"

	"example.com/consus/sim/internal/dice"
	"example.com/consus/sim/internal/engine"
	"example.com/consus/sim/tomlfile"
)

// favourites are the kinds of fault that a swarm picks three times as often.
var favourites = []string{Crash, Loss, Delay, kindCutAtProbe, kindCensor, kindClientStall, kindClientHaste, kindClockRush}

// deposing are the kinds that can leave a server in a role that the others have taken from it. A pause does
// that most fully, and counts four times.
var deposing = []string{Pause, Pause, Pause, Pause, Delay, Isolate}

// apart are the kinds that a swarm picks by rules of their own.
var apart = []string{LoseDisk, OldConfig, Haunt, Mischief, CutPeers, CorruptDisk}

// Common returns the kinds among which a swarm picks most of its faults. The likelier ones stand more than once.
func (t Traits) Common() []string {
	if t.Only != nil {
		kinds := slices.Concat(t.Only, t.Names()[len(builtIn):])
		return slices.DeleteFunc(kinds, func(kind string) bool { return kind == LoseDisk || kind == CorruptDisk || kind == OldConfig })
	}
	kinds := slices.DeleteFunc(t.Names(), func(kind string) bool { return slices.Contains(apart, kind) })
	kinds = slices.Concat(kinds, favourites, favourites, []string{Isolate})
	if len(t.Roles) > 0 {
		kinds = append(kinds, slices.Repeat(deposing, 3)...)
	}
	return kinds
}

// DrawTime returns a time during the load.
func (s *Stage) DrawTime(d dice.Dice) tomlfile.Duration {
	return tomlfile.Duration(time.Duration(d.Share() * float64(s.Duration)).Truncate(time.Microsecond))
}

// DrawPlace returns a server or a data center.
func (s *Stage) DrawPlace(d dice.Dice) string {
	return dice.Pick(d, dice.Pick(d, s.Servers...), dice.Pick(d, s.Datacenters...))
}

// Draw returns a fault of a kind.
func (s *Stage) Draw(d dice.Dice, name string) Fault {
	kind, tempo := s.kind(name), s.Tempo
	f := Fault{Kind: name, At: s.DrawTime(d), For: d.Scaled(tempo, 0.1, 60), Target: s.DrawPlace(d)}
	if len(s.Roles) > 0 && !d.OneIn(3) {
		f.Target = RolePrefix + dice.Pick(d, s.Roles[0], dice.Pick(d, s.Roles...))
	}
	if kind.damage != nil {
		f.Target = dice.Pick(d, s.Servers...) // no system survives damage to them all
	}
	steady := kind.steady() && kind.damage == nil
	if steady && d.OneIn(2) {
		f.At, f.For = f.At/4, 0
	}
	if steady && d.OneIn(2) || name == Crash && d.OneIn(6) {
		f.Target = Everything
	}
	switch {
	case kind.ofClients:
		f.Target = dice.Pick(d, s.Clients...)
		if steady && d.OneIn(2) {
			f.Target = Everything
		}
	case name == kindBridge, kind.trouble != nil && !isolates(name) && d.OneIn(3):
		f.Other = s.DrawPlace(d)
	case kind.aimsACrash() && d.OneIn(4):
		f.Other = dice.Pick(d, s.DrawPlace(d), Everything)
	}
	f.Rate, f.Probe = s.drawRate(d, kind)
	f.By = s.drawBy(d, name)
	return f
}

func (s *Stage) drawRate(d dice.Dice, kind *kind) (rate float64, probe string) {
	switch {
	case kind.censors:
		rate = dice.Pick(d, 0.1, 0.2, 0.4)
	case kind.rushes:
		rate = dice.Pick(d, 0.5, 0.2, 0.1, 0.03)
	case kind.aim == engine.AtCall, kind.aim == atRequest:
		rate = dice.Pick(d, 0.1, 0.3, 1)
	case kind.perMessage && kind.rate != 0:
		rate = dice.Pick(d, 0.02, 0.1, 0.3, 0.5)
	case kind.aim == engine.AtProbe && len(s.Pivots) > 0 && !d.OneIn(3):
		rate, probe = dice.Pick(d, 0.3, 1), dice.Pick(d, s.Pivots...)
	case kind.rate != 0 && kind.rate != 1:
		rate = kind.rate * dice.Pick(d, 0.25, 1, 1.25)
	}
	return rate, probe
}

func (s *Stage) drawBy(d dice.Dice, name string) (by tomlfile.Duration) {
	switch kind, tempo := s.kind(name), s.Tempo; {
	case kind.by == 0:
	case kind.aim == engine.AtCall:
		by = d.Scaled(tempo, 2, 30)
	case kind.signed:
		by = d.Scaled(tempo, 0.1, 1e5) * dice.Pick[tomlfile.Duration](d, 1, -1)
	case name == Haunt:
		by = max(d.Scaled(tempo, 1, 10), tomlfile.Duration(time.Millisecond))
	case name == kindCutAtProbe:
		by = d.Scaled(tempo, 0.3, 10)
	case kind.aims() && kind.rate == 1:
		by = d.Scaled(tempo, 0.5, 4) // it strikes at every start
	case kind.aims():
		by = d.Scaled(tempo, 0.02, 3)
	case kind.slowsDisk:
		by = d.Scaled(tempo, 0.05, 3)
	default:
		by = max(d.Scaled(tempo, 0.2, 40), tomlfile.Duration(time.Millisecond))
	}
	return by
}
