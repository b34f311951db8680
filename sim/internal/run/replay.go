package run

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"unicode"

	"github.com/pelletier/go-toml/v2"

	"example.com/consus/sim/internal/engine"
	"example.com/consus/sim/internal/fault"
	"example.com/consus/sim/internal/scenario"
	"example.com/consus/sim/tomlfile"
)

const replayFormat = 1

// Replay is a failure in a form that needs nothing else to repeat it.
type Replay struct {
	Seed     uint64
	Scenario scenario.Scenario
	Expect   Expectation
	// Command is what the file tells its reader to run, up to the verb. The default is "consus sim".
	Command string
}

// Expectation is what happened when a replay was written.
type Expectation struct {
	Kind      string `toml:"kind" json:"kind"`
	Message   string `toml:"message" json:"message"`
	TraceHash string `toml:"trace_hash" json:"trace_hash"`
}

type replayFile struct {
	Format int `toml:"format"`
	// Seed is text because TOML's integers stop at 63 bits.
	Seed   string      `toml:"seed"`
	Expect Expectation `toml:"expect"`
	scenario.Scenario
}

// Replay returns the run with its faults and transactions spelled out.
func (r *Result) Replay() Replay {
	replay := Replay{Seed: r.Seed, Scenario: scenario.Clone(r.Plan), Expect: Expectation{TraceHash: r.TraceHash}}
	replay.Scenario.About = ""
	if len(replay.Scenario.Txns) == 0 && r.load != nil {
		replay.Scenario.Txns = r.load.Script()
	}
	fault.OrderPauses(replay.Scenario.Faults, fault.AnyOrder)
	if r.Failure != nil {
		replay.Expect.Kind, replay.Expect.Message = r.Failure.Kind, r.Failure.Message
	}
	return replay
}

// Save writes a .replay file, and makes its folder if need be.
func (r Replay) Save(path string) error {
	text, err := toml.Marshal(replayFile{replayFormat, strconv.FormatUint(r.Seed, 10), r.Expect, r.Scenario})
	if err == nil {
		err = os.MkdirAll(filepath.Dir(path), 0o755)
	}
	if err != nil {
		return err
	}
	command := strings.Join(strings.FieldsFunc(cmp.Or(r.Command, "consus sim"), unicode.IsControl), " ")
	return os.WriteFile(path, fmt.Appendf(nil, "# A failure of a simulated run. Repeat it with: %s replay FILE\n%s", command, text), 0o644)
}

// ParseReplay is sim.ParseReplay.
func ParseReplay(name string, data []byte, systems ...scenario.System) (scenario.System, Replay, error) {
	if err := tomlfile.CheckFormat(name, data, replayFormat); err != nil {
		return scenario.System{}, Replay{}, err
	}
	var saved replayFile
	file, err := tomlfile.Decode(name, data, &saved)
	if err != nil {
		return scenario.System{}, Replay{}, err
	}
	seed, err := strconv.ParseUint(saved.Seed, 10, 64)
	if err != nil {
		return scenario.System{}, Replay{}, file.Errorf("seed", `seed should be a whole number in quotes, such as "7", not %q`, saved.Seed)
	}
	fault.OrderPauses(saved.Faults, fault.ArrivalOrder) // a file that names no order was written when there was no other
	system, err := scenario.Resolve(&saved.Scenario, file, systems)
	return system, Replay{Seed: seed, Scenario: saved.Scenario, Expect: saved.Expect}, err
}

// Run repeats the run. If the result's trace hash is not the expected one, the
// code has changed since.
func (r Replay) Run(ctx context.Context, system scenario.System, options Options) (*Result, error) {
	options.Twice = options.Twice || r.Expect.Kind == engine.KindNondeterminism
	return Run(ctx, system, r.Scenario, r.Seed, options)
}
