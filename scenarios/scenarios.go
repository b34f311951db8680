// Package scenarios is what gets simulated: the built-in scenario files, and the
// glue that gives package sim each protocol's cluster and invariants.
package scenarios

import (
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"example.com/consus/sim"
	"example.com/consus/sim/tomlfile"
)

//go:embed *.toml
var builtIn embed.FS

// Systems returns the protocols that a scenario can name. The first is the default.
func Systems() []sim.System {
	return []sim.System{consusSystem(), rivalSystem(true), rivalSystem(false), registerSystem(false), registerSystem(true)}
}

// Names lists the built-in scenarios.
func Names() []string {
	names, _ := fs.Glob(builtIn, "*.toml") // the pattern is well formed
	for i, name := range names {
		names[i] = strings.TrimSuffix(name, ".toml")
	}
	return names
}

// Load reads a built-in scenario or, failing that, a file.
func Load(name string) (sim.System, sim.Scenario, error) {
	data, err := builtIn.ReadFile(name + ".toml")
	if err != nil {
		data, err = os.ReadFile(name)
	}
	if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("%q is neither a file nor a built-in scenario; %s", name, tomlfile.Hint(name, Names()))
	}
	if err == nil && len(data) == 0 { // every key has a default, so a failed export would otherwise pass
		err = fmt.Errorf("%s:1: the file is empty", name)
	}
	if err != nil {
		return sim.System{}, sim.Scenario{}, err
	}
	return sim.Parse(name, data, Systems()...)
}
