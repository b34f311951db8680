package main

import (
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"example.com/consus/sim"
)

// The whole way, as a user goes it: the commands are those that the program itself names.
func TestFlawedQueueIsFoundShrunkReplayedAndReported(t *testing.T) {
	dir := t.TempDir()
	shell := func(line string, want ...string) string {
		t.Helper()
		out, _ := exec.CommandContext(t.Context(), "sh", "-c", line).CombinedOutput()
		for _, text := range want {
			if !strings.Contains(string(out), text) {
				t.Fatalf("%s: no %q in:\n%s", line, text, out)
			}
		}
		return string(out)
	}
	shell("go run . list", "swarm  Random shapes, loads and faults for queue", "hasty")
	found := shell("go run . fuzz hasty --runs 2000 --fail-fast --out "+dir, "fail (no-serial-order)", "is the first operation that fits no serial order")
	hint := regexp.MustCompile(`(go run .*) replay (.*)`).FindStringSubmatch(found)
	if hint == nil {
		t.Fatal(found)
	}
	small, page := filepath.Join(dir, "small.replay"), filepath.Join(dir, "page.html")
	shell(hint[1]+" shrink "+hint[2]+" --out "+small, "wrote")
	text := shell("cat "+small, `ops = '{"push":`)
	named := regexp.MustCompile(`Repeat it with: (.*) FILE`).FindStringSubmatch(text)
	if named == nil || strings.Count(text, "[[txn]]") > 10 {
		t.Fatal(text)
	}
	shell(named[1]+" "+small+" --json --report "+page+" --history -", `"same_trace":true`, `"f":"call","value":{"push":`)
	shell("cat "+page, "How it came about", `"ops":"pop: `, `id="porcupine"`)
}

func TestMendedQueuePasses(t *testing.T) {
	summary, err := sim.Fuzz(t.Context(), system("queue", false), sim.Scenario{Swarm: true}, sim.Campaign{Seed: 1, Runs: 500})
	if err != nil || summary.Runs != 500 || len(summary.Findings) > 0 {
		t.Errorf("%+v, %v", summary.Findings, err)
	}
}
