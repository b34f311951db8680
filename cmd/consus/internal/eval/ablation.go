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
	name, file string
	edits      []string // old, new, old, new, …
}{
	{"Consus", "txman/vote.go", nil},
	{"Without the two-delay rule", "commit/tally.go", []string{"if !settled {", "if !settled || true {"}},
	{"Without implicit phase 1", "txman/vote.go", []string{
		"t.synods[t.self].Propose(success)", "t.synods[t.self].Lead(success)",
		" || s.Promised != paxos.First", "",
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
		path := filepath.Join("protocol/consus/internal", a.file)
		source, err := os.ReadFile(filepath.Join(root, path))
		for j := 0; j < len(a.edits) && e.ok(err); j += 2 {
			if strings.Count(string(source), a.edits[j]) != 1 {
				e.ok(fmt.Errorf("%s no longer has %q", path, a.edits[j]))
			}
		}
		overlay, err := json.Marshal(map[string]any{"Replace": map[string]string{path: e.file("edited.go", strings.NewReplacer(a.edits...).Replace(string(source)))}})
		e.ok(err)
		binary, r := e.build(strconv.Itoa(i), "-overlay", e.file("overlay.json", string(overlay))), series{name: a.name}
		for _, datacenters := range []string{`"a", "b", "c"`, `"a", "b", "c", "d", "e"`} {
			r.values = append(r.values, e.simulateWith(binary, "[cluster]\ndatacenters = ["+datacenters+"]\n").Datacenters["a"].Commit.P50)
		}
		rows = append(rows, r)
	}
	return table("median commit, ms", []string{"3 data centers", "5"}, "%.1f", rows)
}
