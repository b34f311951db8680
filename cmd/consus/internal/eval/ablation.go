package main

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"

	"example.com/consus/sim"
)

// An ablation is a build of its own, so that the product has no switch for it.
var ablations = []struct {
	name  string
	edits map[string][]string // by file: old, new, old, new, …
}{
	{"Consus", nil},
	{"Without the two-delay rule", map[string][]string{"commit/tally.go": {"if !decided {", "if !decided || true {"}}},
	{"Without implicit phase 1", map[string][]string{
		"txman/vote.go":  {"t.synods[t.self].Propose(success)", "t.synods[t.self].Lead(success)", " || s.Promised != paxos.First", ""},
		"audit/group.go": {"now.Value == failure &&", "(now.Value == failure || member == owner) &&"},
	}},
}

func (e *evaluation) file(name, text string) string {
	path := filepath.Join(e.dir, name)
	e.ok(os.WriteFile(path, []byte(text), 0o644))
	return path
}

// simulateWith runs a scenario on one core of a binary.
func (e *evaluation) simulateWith(binary, scenario string) (result sim.Result) {
	cmd := exec.CommandContext(e.ctx, binary, "sim", "run", "--json", e.file("scenario.toml", "[tuning]\nbatching = 1\n"+scenario))
	cmd.Env, cmd.Stderr = append(os.Environ(), "GOMAXPROCS=1"), os.Stderr
	if out, err := cmd.Output(); e.ok(err) {
		e.ok(json.Unmarshal(out, &result))
	}
	return result
}

func (e *evaluation) ablation() string {
	var rows []series
	for i, a := range ablations {
		edited := map[string]string{}
		for file, edits := range a.edits {
			path := filepath.Join("protocol/consus/internal", file)
			source, err := os.ReadFile(filepath.Join(root, path))
			for j := 0; j < len(edits) && e.ok(err); j += 2 {
				if strings.Count(string(source), edits[j]) != 1 {
					e.ok(fmt.Errorf("%s no longer has %q", path, edits[j]))
				}
			}
			edited[path] = e.file(filepath.Base(file), strings.NewReplacer(edits...).Replace(string(source)))
		}
		overlay, err := json.Marshal(map[string]any{"Replace": edited})
		e.ok(err)
		binary, r := e.build(strconv.Itoa(i), "-overlay", e.file("overlay.json", string(overlay))), series{name: a.name}
		for _, datacenters := range []string{`"a", "b", "c"`, `"a", "b", "c", "d", "e"`} {
			r.values = append(r.values, e.simulateWith(binary, "[cluster]\ndatacenters = ["+datacenters+"]\n").Datacenters["a"].Commit.P50)
		}
		rows = append(rows, r)
	}
	return table("median commit, ms", []string{"3 data centers", "5"}, "%.1f", rows)
}
