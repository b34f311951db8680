package sim

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math"
	"os"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"example.com/consus/sim/tomlfile"
)

// Catalogue is the systems of a program, and the scenarios that it knows by name.
type Catalogue struct {
	// Systems are those that a scenario can name. The first is the default.
	Systems []System
	// Files, if set, holds a NAME.toml for each scenario. Unless it has a swarm.toml, "swarm" is
	// a swarm of the first system, and the name of each system is a swarm of that one.
	Files fs.FS
}

const defaultScenario = "swarm"

func (c Catalogue) builtIn() map[string][]byte {
	texts := map[string][]byte{}
	if c.Files != nil {
		paths, _ := fs.Glob(c.Files, "*.toml") // the pattern is well formed
		for _, path := range paths {
			texts[strings.TrimSuffix(path, ".toml")], _ = fs.ReadFile(c.Files, path) // Load refuses one that stays empty
		}
	}
	if _, given := texts[defaultScenario]; given {
		return texts
	}
	for _, system := range slices.Backward(c.Systems) {
		about := "Random shapes, loads and faults for " + cmp.Or(system.Name, "the system")
		texts[defaultScenario], _ = toml.Marshal(map[string]any{"system": system.Name, "swarm": true, "about": about}) // it cannot fail
		if _, given := texts[system.Name]; !given && system.Name != "" {
			texts[system.Name] = texts[defaultScenario]
		}
	}
	return texts
}

// Names lists the scenarios.
func (c Catalogue) Names() []string { return slices.Sorted(maps.Keys(c.builtIn())) }

// Load reads the scenario with a name or, failing that, a file.
func (c Catalogue) Load(name string) (System, Scenario, error) {
	var err error
	data, known := c.builtIn()[name]
	if !known {
		data, err = os.ReadFile(name)
	}
	if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("%q is neither a file nor a built-in scenario; %s", name, tomlfile.Hint(name, c.Names()))
	}
	if err == nil && len(data) == 0 { // every key has a default, so a failed export would otherwise pass
		err = fmt.Errorf("%s:1: the file is empty", name)
	}
	if err == nil && strings.HasSuffix(name, ".replay") && tomlfile.CheckFormat(name, data, math.MaxInt) == nil {
		err = fmt.Errorf("%s is a replay file and not a scenario; give it to replay or shrink", name)
	}
	if err != nil {
		return System{}, Scenario{}, err
	}
	return Parse(name, data, c.Systems...)
}
