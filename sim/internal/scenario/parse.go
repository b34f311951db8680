package scenario

import (
	"errors"

	"example.com/consus/sim/internal/dice"
	"example.com/consus/sim/internal/mistake"
	"example.com/consus/sim/tomlfile"
)

// Parse is sim.Parse.
func Parse(name string, data []byte, systems ...System) (System, Scenario, error) {
	var given Scenario
	file, err := tomlfile.Decode(name, data, &given)
	if err != nil {
		return System{}, given, err
	}
	s := given
	if system, err := given.find(file, systems); err == nil && !given.Swarm {
		s = defaultsFor(system)
		if _, err := tomlfile.Decode(name, data, &s); err != nil {
			return System{}, s, err
		}
		if given.Network.RTT != nil {
			s.Network.WAN = given.Network.WAN
		}
	}
	system, err := Resolve(&s, file, systems)
	return system, s, err
}

func (s *Scenario) find(file *tomlfile.File, systems []System) (System, error) {
	var names []string
	for _, system := range systems {
		if s.System == "" || s.System == system.Name {
			return system, nil
		}
		names = append(names, system.Name)
	}
	return System{}, file.Errorf("system", "unknown system %q; %s", s.System, tomlfile.Hint(s.System, names))
}

// Resolve finds a scenario's system, and puts any mistake at its line.
func Resolve(s *Scenario, file *tomlfile.File, systems []System) (System, error) {
	system, err := s.find(file, systems)
	if err != nil {
		return system, err
	}
	s.System = system.Name
	_, err = Plan(*s, system, 1)
	if m, ok := errors.AsType[*mistake.Mistake](err); ok && m.Path != "" {
		err = file.Errorf(m.Path, "%s", m.Message)
	}
	return system, err
}

// Plan returns the valid, explicit scenario that s stands for under a seed.
func Plan(s Scenario, system System, seed uint64) (Scenario, error) {
	return s.Pick(system, dice.Stream(seed, "swarm").IntN)
}

// Pick checks a scenario. If it is a swarm, Pick also fills it in, with choices
// from 0 to n-1 made by choose. Low choices give simple scenarios.
func (s Scenario) Pick(system System, choose func(n int) int) (Scenario, error) {
	s = Clone(s)
	found := s.fillIn(system, choose)
	s.System, s.Swarm, s.Churn, s.Regions = system.Name, false, false, false
	if found != nil {
		return s, found
	}
	return s, nil
}

// fillIn stops at the first mistake, since each step relies on those before it.
func (s *Scenario) fillIn(system System, d dice.Dice) *mistake.Mistake {
	m, calm := &mistake.Finder{}, true
	system.check(m)
	m.Unless(s.Swarm || !s.Churn, "churn", "only a swarm has a use for churn")
	m.Unless(s.Swarm || !s.Regions, "regions", "only a swarm has a use for regions")
	if s.Swarm {
		m.Unless(s.Network.RTT == nil && s.Changes == nil && s.Txns == nil, "swarm", "a swarm picks its own rtt_ms, changes and transactions; leave them out")
		s.checkPinned(m, system)
	}
	if m.First == nil && s.Swarm {
		calm = s.swarmShape(d, system)
	}
	if m.First == nil {
		s.checkShape(m, system)
	}
	if m.First == nil {
		s.checkChanges(m, system)
	}
	if m.First != nil {
		return m.First
	}
	if !calm {
		s.swarmFaults(d, system)
	}
	stage := StageOf(s, system)
	for i, f := range s.Faults {
		stage.Check(m, f, i)
	}
	s.checkTxns(m, system, stage)
	return m.First
}
