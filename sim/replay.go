package sim

import (
	"context"
	"os"
	"path/filepath"
	"strconv"

	"github.com/pelletier/go-toml/v2"

	"example.com/consus/sim/tomlfile"
)

const replayFormat = 1

// Replay is a failure in a form that needs nothing else to repeat it.
type Replay struct {
	Seed     uint64
	Scenario Scenario
	Expect   Expectation
}

// Expectation is what happened when a replay was written.
type Expectation struct {
	Kind      string `toml:"kind" json:"kind"`
	Message   string `toml:"message" json:"message"`
	TraceHash string `toml:"trace_hash" json:"trace_hash"`
}

type replayFile struct {
	Format int `toml:"format" comment:"A failure of a simulated run. Repeat it with: consus sim replay FILE"`
	// Seed is text because TOML's integers stop at 63 bits.
	Seed   string      `toml:"seed"`
	Expect Expectation `toml:"expect"`
	Scenario
}

// Replay returns the run with its faults and transactions spelled out.
func (r *Result) Replay() Replay {
	replay := Replay{Seed: r.Seed, Scenario: r.Plan.clone(), Expect: Expectation{TraceHash: r.TraceHash}}
	if replay.Scenario.About = ""; len(replay.Scenario.Txns) == 0 {
		replay.Scenario.Txns = r.ledger.txns()
	}
	replay.Scenario.orderPauses(anyOrder)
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
	return os.WriteFile(path, text, 0o644)
}

// ParseReplay reads a .replay file, and finds the system that it names.
func ParseReplay(name string, data []byte, systems ...System) (System, Replay, error) {
	if err := tomlfile.CheckFormat(name, data, replayFormat); err != nil {
		return System{}, Replay{}, err
	}
	var saved replayFile
	file, err := tomlfile.Decode(name, data, &saved)
	if err != nil {
		return System{}, Replay{}, err
	}
	seed, err := strconv.ParseUint(saved.Seed, 10, 64)
	if err != nil {
		return System{}, Replay{}, file.Errorf("seed", `seed should be a whole number in quotes, such as "7", not %q`, saved.Seed)
	}
	saved.orderPauses(arrivalOrder) // a file that names no order was written when there was no other
	system, err := saved.resolve(file, systems)
	return system, Replay{seed, saved.Scenario, saved.Expect}, err
}

// Run repeats the run. If the result's trace hash is not the expected one, the
// code has changed since.
func (r Replay) Run(ctx context.Context, system System, options Options) (*Result, error) {
	options.Twice = options.Twice || r.Expect.Kind == kindNondeterminism
	return Run(ctx, system, r.Scenario, r.Seed, options)
}
