package main

import (
	"context"
	"encoding/xml"
	"errors"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"example.com/consus/internal/cli"
	"example.com/consus/sim"
)

func TestOneSeedGivesOneTraceHash(t *testing.T) {
	hash := func(seed, procs string) string {
		cmd := process(t, "sim", "run", "swarm", "--seed", seed, "--json")
		cmd.Env = append(cmd.Env, "GOMAXPROCS="+procs)
		out, err := cmd.Output()
		must(t, err)
		return decode[sim.Result](t, string(out)).TraceHash
	}
	seen := map[string]bool{}
	for _, seed := range []string{"1", "2", "3", "4", "5"} {
		one, four := hash(seed, "1"), hash(seed, "4")
		if one != four || seen[one] {
			t.Errorf("seed %s gave %s and %s, after %v", seed, one, four, seen)
		}
		seen[one] = true
	}
}

func TestBadScenarioNamesFileLineAndCause(t *testing.T) {
	const head = "duration = \"1s\"\n[cluster]\ndatacenters = [\"virginia\", \"oregon\"]\n"
	const fault = "[[fault]]\nkind = \"crash\"\ntarget = \"oregon\"\n"
	for text, want := range map[string]string{
		head + "sevrers = 3\n":                  `:4: unknown key "cluster.sevrers"`,
		head + "servers = 0\n":                  ":4: cluster.servers must be from 1 to 64",
		head + "servers = \"3\"\n":              ":4: expected a whole number",
		head + "servers = \n":                   ":4: ",
		head + "datacenters = []\n":             ":4: ",
		head + "[cluster]\n":                    ":4: ",
		"":                                      ":1: the file is empty",
		"\nduration =\u00a0\"1s\"\n":            ":2: there is a no-break space",
		"duration = \"1s\"\r[cluster]\r":        ":1: a line ends with CR alone",
		"\nduration = 10\n":                     ":2: duration needs a number and a unit",
		"\nduration = \"10\"\n":                 `:2: "10" is not a duration`,
		head + fault + "at = 0.5\n":             ":7: at needs a number and a unit",
		"\nduration = \"-1s\"\n":                ":2: duration must be",
		"\nsystem = \"consul\"\n":               `:2: unknown system "consul"; did you mean "consus"?`,
		"[network]\nloss = 1.5\n":               ":2: network.loss must be from 0 to 1",
		"[network]\nloss = nan\n":               ":2: network.loss must be from 0 to 1",
		"[workload]\nkind = \"rwm\"\n":          `:2: this system has no workload "rwm"`,
		"[tuning]\nbacth = 1\n":                 `:2: unknown key "bacth"`,
		head + "[network]\nrtt_ms = [[0, 1]]\n": ":5: rtt_ms needs a row for each of the 2",
		head + fault + "[[fault]]\nkind = \"crash\"\ntarget = \"orgeon\"\n": `:9: fault target "orgeon" is not a data center or server; did you mean "oregon"?`,
		head + fault + "at = \"2s\"\n":                                      ":7: the fault starts at 2s, outside the load",
		head + fault + "rate = 0.5\n":                                       ":7: a crash fault has no use for rate",
		head + "[[txn]]\nclient = \"oregon-c1\"\nops = \"get x\"\n":         `:6: operation "get x" should look like "get k1"`,
	} {
		path := tempFile(t, "geo.toml", text)
		invoke(t, "sim", "run", path).want(t, cli.BadUsage, path+want)
	}
}

func TestScenarioReadsTheSameInAnyEncoding(t *testing.T) {
	const text = "duration = \"300ms\"\n[cluster]\ndatacenters = [\"são-paulo\"]\n"
	crlf := strings.ReplaceAll(text, "\n", "\r\n")
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(crlf)
	must(t, err)
	clean := invoke(t, "sim", "run", tempFile(t, "s.toml", text)).want(t, 0, "são-paulo")
	for _, variant := range []string{crlf, "\ufeff" + text, utf16} {
		invoke(t, "sim", "run", tempFile(t, "s.toml", variant)).want(t, 0, clean.stdout)
	}
}

func TestRunInWhichNothingCommitsIsNoPass(t *testing.T) {
	path := tempFile(t, "dead.toml", "duration = \"1s\"\n[[fault]]\nkind = \"crash\"\ntarget = \"all\"\n")
	invoke(t, "sim", "run", path).want(t, cli.NoAnswer, "nothing committed")
}

func TestStoppedCampaignIsNoPassAndJUnitAlwaysHasTheSameCases(t *testing.T) {
	dir := t.TempDir()
	cases := func(ctx context.Context, scenario, runs string, code int, want string) []string {
		t.Helper()
		path := filepath.Join(dir, "junit.xml")
		got := run(ctx, []string{"sim", "fuzz", scenario, "--runs", runs, "--out", dir, "--junit", path}, nil, io.Discard, io.Discard)
		text, err := os.ReadFile(path)
		if must(t, err); got != code || !strings.Contains(string(text), want) {
			t.Errorf("%s seeds of %s exit with %d, and write %s", runs, scenario, got, text)
		}
		return regexp.MustCompile(` name="[^"]*"`).FindAllString(string(text), -1)[1:]
	}
	soon, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond)
	defer cancel()
	stopped := cases(soon, "example", "1000000000", cli.NoAnswer, `failures="0" errors="1"`)
	passed := cases(t.Context(), "example", "5", 0, `failures="0" errors="0"`)
	failed := cases(t.Context(), "example-bug", "60", cli.Negative, "consus sim replay")
	if !slices.Equal(stopped, passed) || !slices.Equal(passed, failed) {
		t.Errorf("the cases are %q, %q and %q", stopped, passed, failed)
	}
}

func TestFuzzReplayShrinkAndCheck(t *testing.T) {
	dir := t.TempDir()
	in := func(name string) string { return filepath.Join(dir, name) }
	summary := decode[sim.Summary](t, invoke(t, "sim", "fuzz", "example-bug", "--runs", "60", "--out", in("found"), "--junit", in("junit.xml"), "--json").want(t, cli.Negative).stdout)
	replays, _ := filepath.Glob(in("found/*.replay"))
	if summary.Runs != 60 || summary.Failed == 0 || len(replays) != summary.Failed {
		t.Fatalf("%d replays after %+v", len(replays), summary)
	}
	var junit struct {
		Suite struct {
			Failures int `xml:"failures,attr"`
		} `xml:"testsuite"`
	}
	text, err := os.ReadFile(in("junit.xml"))
	if must(t, errors.Join(err, xml.Unmarshal(text, &junit))); junit.Suite.Failures != 1 || !strings.Contains(string(text), summary.Findings[0].Cause) {
		t.Errorf("got %s", text)
	}

	for _, path := range replays {
		invoke(t, "sim", "replay", path, "--json").want(t, cli.Negative, `"same_trace":true`)
		shrunk := decode[struct {
			After struct{ Transactions, Faults int }
		}](t, invoke(t, "sim", "shrink", path, "--out", in("small.replay"), "--json").want(t, 0).stdout)
		if shrunk.After.Transactions > 10 || shrunk.After.Faults > 3 {
			t.Errorf("%s shrank only to %v", path, shrunk.After)
		}
		invoke(t, "sim", "replay", in("small.replay"), "--json", "--history", in("history.json")).want(t, cli.Negative, `"same_trace":true`)
		invoke(t, "check", in("history.json"), "--model", "rw-register").want(t, cli.Negative, "fail (")
	}

	text, err = os.ReadFile(in("small.replay"))
	must(t, err)
	mended := tempFile(t, "mended.replay", strings.Replace(string(text), "'example-bug'", "'example'", 1))
	invoke(t, "sim", "replay", mended).want(t, 0, "written by different code", "pass:")
	invoke(t, "sim", "shrink", mended, "--out", in("none.replay")).want(t, cli.Negative, "nothing to shrink")
	invoke(t, "sim", "replay", tempFile(t, "new.replay", "format = 2\nnovelty = 1\n")).want(t, cli.BadUsage, "new.replay:1: the file has format 2")
}

func TestUnreachedProbeFailsACampaignThatAsksForAll(t *testing.T) {
	invoke(t, "sim", "fuzz", "deadlock", "--runs", "1", "--json").want(t, 0, `"retraction":0`)
	invoke(t, "sim", "fuzz", "deadlock", "--runs", "1", "--every-probe").want(t, cli.Negative, "no run reached these probes", "retraction")
}

func TestOwnHistoriesPassTheCheckCommand(t *testing.T) {
	for kind, model := range map[string]string{"append": "list-append", "mixed": "rw-register"} {
		history := filepath.Join(t.TempDir(), "history.json")
		scenario := "duration = \"2s\"\n[workload]\nkeys = 10\nkind = \"" + kind + "\"\n[[fault]]\nat = \"1s\"\nkind = \"crash\"\ntarget = \"a\"\n"
		invoke(t, "sim", "run", tempFile(t, "s.toml", scenario), "--history", history).want(t, 0)
		invoke(t, "check", history, "--model", model).want(t, 0, "pass", "porcupine")
	}
}

func TestTraceFiltersAndStopAt(t *testing.T) {
	lines := func(flags ...string) []string {
		out := invoke(t, append([]string{"sim", "run", "deadlock", "--json"}, flags...)...).want(t, 0)
		decode[sim.Result](t, out.stdout)
		return strings.FieldsFunc(out.stderr, func(c rune) bool { return c == '\n' })
	}
	all := lines("--trace")
	first := all[slices.IndexFunc(all, func(line string) bool { return strings.Contains(line, "oregon-c1 begin") })]
	id := strings.TrimSuffix(strings.Fields(first)[4], ":")
	for _, c := range []struct {
		flags []string
		each  string
	}{
		{[]string{"--txn", id}, id + "|oregon-c1"},
		{[]string{"--server", "oregon-2"}, "oregon-2"},
		{[]string{"--key", "0"}, `-[0-9a-f]{8}|-[cr]1|key=k0\b`},
		{[]string{"--from", "100ms", "--to", "199ms"}, ` 1\d\d\.\d+ms `},
	} {
		some, pattern := lines(c.flags...), regexp.MustCompile(c.each)
		if i := slices.IndexFunc(some, func(line string) bool { return !pattern.MatchString(line) }); i >= 0 || len(some) == 0 || len(some) >= len(all) {
			t.Errorf("%v kept %d of %d lines, and line %d is out of place", c.flags, len(some), len(all), i)
		}
	}
	if none := lines("--key", "7"); len(none) > 0 {
		t.Errorf("got %s", none[0])
	}
	invoke(t, "sim", "run", "deadlock", "--server", "orgeon").want(t, cli.BadUsage, `did you mean "oregon"`)
	invoke(t, "sim", "run", "deadlock", "--stop-at", "1000").want(t, cli.NoAnswer, "stopped after event 1000", "oregon-3\n", "write-locked by "+id)
}
