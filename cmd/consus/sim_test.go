package main

import (
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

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
		head + "[[txn]]\nclient = \"oregon-c1\"\nops = \"get x\"\n":         `:6: operation "get x" should look like "get 1"`,
	} {
		path := tempFile(t, "geo.toml", text)
		cli(t, "sim", "run", path).want(t, exitUsage, path+want)
	}
}

func TestScenarioReadsTheSameInAnyEncoding(t *testing.T) {
	const text = "duration = \"300ms\"\n[cluster]\ndatacenters = [\"são-paulo\"]\n"
	crlf := strings.ReplaceAll(text, "\n", "\r\n")
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(crlf)
	must(t, err)
	clean := cli(t, "sim", "run", tempFile(t, "s.toml", text)).want(t, 0, "são-paulo")
	for _, variant := range []string{crlf, "\ufeff" + text, utf16} {
		cli(t, "sim", "run", tempFile(t, "s.toml", variant)).want(t, 0, clean.stdout)
	}
}

func TestRunInWhichNothingCommitsIsNoPass(t *testing.T) {
	path := tempFile(t, "dead.toml", "duration = \"1s\"\n[[fault]]\nkind = \"crash\"\ntarget = \"all\"\n")
	cli(t, "sim", "run", path).want(t, exitNoAnswer, "nothing committed")
}
