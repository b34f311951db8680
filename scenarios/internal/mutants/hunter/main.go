// Hunter runs the swarm until a seed fails, and prints the summary as JSON. It is the part of
// consus sim fuzz that a planted bug needs, and builds in a fraction of the time.
package main

import (
	"context"
	"encoding/json"
	"flag"
	"log"
	"os"
	"runtime/debug"

	"example.com/consus/scenarios"
	"example.com/consus/sim"
)

func main() {
	campaign := sim.Campaign{FailFast: true}
	flag.Uint64Var(&campaign.Seed, "seed", 1, "the first seed")
	flag.Uint64Var(&campaign.Runs, "runs", 1, "how many seeds")
	flag.Parse()
	debug.SetGCPercent(400)
	system, swarm, err := scenarios.Load("swarm")
	if err != nil {
		log.Fatal(err)
	}
	summary, err := sim.Fuzz(context.Background(), system, swarm, campaign)
	if err == nil {
		err = json.NewEncoder(os.Stdout).Encode(summary)
	}
	if err != nil {
		log.Fatal(err)
	}
}
