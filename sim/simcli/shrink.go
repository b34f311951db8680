package simcli

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"example.com/consus/internal/cli"
	"example.com/consus/sim"
)

// size is how large a replay is.
type size struct {
	Txns     int          `json:"transactions"`
	Faults   int          `json:"faults"`
	Servers  int          `json:"servers"`
	Duration sim.Duration `json:"duration"`
}

func sizeOf(r sim.Replay) size {
	s := r.Scenario
	return size{len(s.Txns), len(s.Faults), len(s.Cluster.Datacenters) * s.Cluster.Servers, s.Duration}
}

func (s size) String() string {
	count := func(n int, noun string) string {
		if n != 1 {
			noun += "s"
		}
		return fmt.Sprintf("%d %s", n, noun)
	}
	return fmt.Sprintf("%s, %s, %s, %v", count(s.Txns, "transaction"), count(s.Faults, "fault"), count(s.Servers, "server"), s.Duration)
}

func (p Program) shrinkCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "shrink FILE.replay --out SMALLER.replay", Short: "Make a failure as small as it can be; Ctrl-C keeps the best so far", Args: cli.Takes(1, 1)}
	out := cmd.Flags().String("out", "", "the file to write")
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *out == "" {
			return cli.UsageError(cmd, errors.New("--out is missing"))
		}
		system, replay, err := p.loadReplay(args[0])
		if err = cmp.Or(err, cli.CheckOutputs(cmd, *out)); err != nil {
			return err
		}
		progress := cli.NewProgress(cmd.ErrOrStderr())
		small, err := sim.Shrink(cmd.Context(), system, replay, func(best sim.Replay) { progress.Show("down to %v", sizeOf(best)) })
		if errors.Is(err, sim.ErrNoFailure) {
			return cli.Exit(cli.Negative, err)
		}
		if err == nil {
			err = p.save(small, *out)
		}
		if err != nil {
			return err
		}
		if *asJSON {
			return cli.PrintJSON(cmd.OutOrStdout(), map[string]any{"before": sizeOf(replay), "after": sizeOf(small), "failure": small.Expect, "out": *out})
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "from %v\nto   %v\n%s: %s\nwrote %s\n", sizeOf(replay), sizeOf(small), small.Expect.Kind, small.Expect.Message, *out)
		return err
	}
	return cmd
}
