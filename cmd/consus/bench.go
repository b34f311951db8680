package main

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"example.com/consus/cmd/consus/internal/bench"
	"example.com/consus/internal/cli"
	"example.com/consus/node/client"
	"example.com/consus/sim"
)

func benchCommand() *cobra.Command {
	var plan bench.Plan
	var empty, snapshots bool
	cmd := dataCommand("bench", "Load a cluster, and time its transactions; it writes keys that start with bench/", 0, func(r *remote, _ []string) error {
		if _, err := sim.Transactions(plan.Workload, plan.Keys, plan.Skew); err != nil {
			return err
		}
		if plan.Clients < 1 || plan.Clients > 4000 || plan.Duration <= 0 || !(plan.Rate >= 0) || plan.ValueSize < 1 || plan.ValueSize > client.MaxValueSize {
			return cli.UsageError(r.cmd, errors.New("--clients is 1 to 4000, --duration above zero, --rate not negative, and --value-size 1 byte to 1 MiB"))
		}
		endpoints := map[string]bench.Endpoint{}
		plan.Readers = map[string]bench.Endpoint{}
		for _, address := range r.config.Endpoints {
			config := r.config
			config.Endpoints = []string{address}
			c, err := client.New(config)
			if err != nil {
				return err
			}
			defer c.Close()
			if endpoints[address] = bench.Consus(c, r.table); snapshots {
				reader, err := client.New(config)
				if err != nil {
					return err
				}
				defer reader.Close()
				plan.Readers[address] = bench.Snapshots(reader, r.table)
			}
		}
		ctx, progress := r.cmd.Context(), cli.NewProgress(r.cmd.ErrOrStderr())
		if plan.Timeout = r.timeout; !empty {
			if err := plan.Load(ctx, bench.Consus(r.Client, r.table), 500, func(keys int) { progress.Show("loaded %d of %d keys", keys, plan.Keys) }); err != nil {
				return r.failed(answer{}, err)
			}
		}
		result, err := plan.Run(ctx, endpoints, func(committed int64, elapsed time.Duration) {
			progress.Show("%v: %d committed, %.0f a second", elapsed.Round(time.Second), committed, float64(committed)/elapsed.Seconds())
		})
		if err == nil {
			err = r.print(result, describeBench(result))
		}
		if err == nil && (result.Committed == 0 || result.Failed > 0) {
			return cli.Exit(cli.NoAnswer, fmt.Errorf("%d transactions failed: %s", result.Failed, cmp.Or(result.LastError, "and none ended in time")))
		}
		return err
	})
	flags := cmd.Flags()
	flags.StringVar(&plan.Workload, "workload", "rmw", "rmw, bank, read-only, retwis, or ycsb-a, -b, -c, -e or -f")
	flags.IntVar(&plan.Clients, "clients", 8, "how many at each endpoint")
	flags.IntVar(&plan.Keys, "keys", 100_000, "how many there are")
	flags.DurationVar(&plan.Duration, "duration", 10*time.Second, "how long the load lasts")
	flags.Float64Var(&plan.Rate, "rate", 0, "transactions a second at each endpoint (default: each client starts one as its last ends)")
	flags.Float64Var(&plan.Skew, "skew", -1, "Zipf's exponent for the keys; -1 is 0.99 for YCSB, and otherwise 0")
	flags.IntVar(&plan.ValueSize, "value-size", 100, "in bytes")
	flags.Uint64Var(&plan.Seed, "seed", 1, "for the choice of keys")
	flags.BoolVar(&snapshots, "snapshot", false, "run the transactions that only read as snapshots")
	flags.BoolVar(&empty, "no-load", false, "do not first give every key a value")
	return cmd
}

func describeBench(result *bench.Result) string {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	row := func(name string, s *bench.Share) {
		fmt.Fprintf(table, "%s\t%d\t%.1f\t%.1f ms\t%.1f ms\t%d\t%d\n", name, s.Committed, s.PerSecond, s.Times.P50, s.Times.P99, s.Retries, s.Failed)
	}
	fmt.Fprintln(table, "endpoint\tcommitted\ta second\tp50\tp99\tretries\tfailed")
	for _, name := range slices.Sorted(maps.Keys(result.Endpoints)) {
		row(name, result.Endpoints[name])
	}
	row("all", &result.Share)
	_ = table.Flush() // a Builder never fails
	return text.String()
}
