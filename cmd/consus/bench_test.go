package main

import (
	"strconv"
	"strings"
	"testing"

	"example.com/consus/cmd/consus/internal/bench"
	"example.com/consus/internal/cli"
)

func TestBenchRunsEachWorkloadAndLeavesOtherKeysAlone(t *testing.T) {
	s := newRig(t, "init --datacenters a,b --servers 1 --insecure")
	s.serve("a-1")
	s.serve("b-1")
	s.do("put mine untouched").want(t, 0)
	run := func(flags string) bench.Result {
		return decode[bench.Result](t, s.do("bench --json --keys 50 --clients 2 --timeout 1m --endpoints %s,%s %s", endpoint(s.port), endpoint(s.port+1), flags).want(t, 0).stdout)
	}
	run("--workload bank --duration 300ms")
	total, moved := 0, false
	for _, p := range decode[answer](t, s.do("scan --prefix bench/ --json").want(t, 0).stdout).Pairs {
		number, _, _ := strings.Cut(string(p.BinaryValue), " ")
		balance, _ := strconv.Atoi(number)
		total, moved = total+balance, moved || balance != 0
	}
	if total != 0 || !moved {
		t.Errorf("the accounts add up to %d, and money moved: %v", total, moved)
	}
	for _, workload := range []string{"rmw", "retwis", "ycsb-a", "ycsb-b", "ycsb-c", "ycsb-e", "ycsb-f"} {
		if r := run("--duration 200ms --workload " + workload); r.PerSecond == 0 || r.Endpoints[endpoint(s.port+1)].Times.P50 == 0 {
			t.Errorf("%s: %+v", workload, r)
		}
	}
	if r := run("--rate 5 --duration 1s --workload ycsb-c"); r.Committed > 2*5 {
		t.Errorf("%d committed, and 10 were due", r.Committed)
	}
	s.do("get mine").want(t, 0, "untouched")
	s.do("bench --workload ycsb-d").want(t, cli.BadUsage, "there is no workload")
}
