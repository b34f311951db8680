package scenarios

import (
	"strings"
	"testing"

	"example.com/consus/sim"
)

const regionsFile = `
duration = "4s"
[cluster]
datacenters = ["a", "b"]
servers = 1
[network]
rtt_ms = [[0, 20], [20, 0]]
[workload]
clients = 1
[[change]]
at = "200ms"
kind = "add-datacenter"
target = "c"
[[change]]
at = "2s"
kind = "remove-datacenter"
target = "a"
`

func TestScenarioAddsAndRemovesDataCenters(t *testing.T) {
	system, s, err := sim.Parse("regions.toml", []byte(regionsFile), Systems()...)
	if err != nil {
		t.Fatal(err)
	}
	result := run(t, system, s, 1)
	if result.Probes["datacenter-admitted"] != 1 || result.Probes["datacenter-retired"] != 1 || result.Probes["shift-ended"] != 2 {
		t.Errorf("the probes are %v", result.Probes)
	}
	if newcomer := result.Datacenters["c"]; newcomer.Committed == 0 || newcomer.Commit.P50 < 20 || newcomer.Commit.P50 > 25 {
		t.Errorf("the clients of the new data center saw %+v", newcomer)
	}
}

func TestScenarioWithAWrongDataCenterIsRefused(t *testing.T) {
	for _, c := range []struct{ old, new, want string }{
		{`target = "c"`, `target = "b"`, "regions.toml:13: a new data center needs a name that nothing else in the scenario has"},
		{`target = "c"`, `target = "a-1"`, "regions.toml:13: a new data center needs a name that nothing else in the scenario has"},
		{`target = "a"`, `target = "d"`, `regions.toml:17: target "d" is not a data center`},
		{`duration = "4s"`, "regions = true", "regions.toml:2: only a swarm has a use for regions"},
	} {
		_, _, err := sim.Parse("regions.toml", []byte(strings.Replace(regionsFile, c.old, c.new, 1)), Systems()...)
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v", c.new, err)
		}
	}
}
