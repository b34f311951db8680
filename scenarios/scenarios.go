// Package scenarios is what gets simulated: the built-in scenario files, and the
// glue that gives package sim each protocol's cluster and invariants.
package scenarios

import (
	"embed"

	"example.com/consus/sim"
)

//go:embed *.toml
var builtIn embed.FS

// Systems returns the protocols that a scenario can name. The first is the default.
func Systems() []sim.System {
	return []sim.System{consusSystem(), rivalSystem(true), rivalSystem(false), registerSystem(false), registerSystem(true)}
}

// Catalogue returns the systems and the built-in scenarios.
func Catalogue() sim.Catalogue { return sim.Catalogue{Systems: Systems(), Files: builtIn} }

// Names lists the built-in scenarios.
func Names() []string { return Catalogue().Names() }

// Load reads a built-in scenario or, failing that, a file.
func Load(name string) (sim.System, sim.Scenario, error) { return Catalogue().Load(name) }
