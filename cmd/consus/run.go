package main

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"example.com/consus/checker/jepsen"
	"example.com/consus/scenarios"
	"example.com/consus/sim"
)

// views are the ways to look at one run.
type views struct {
	json, trace, twice bool
	history, report    string
	filter             sim.Filter
	stopAt             uint
}

func (v *views) addFlags(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.BoolVar(&v.json, "json", false, "print JSON; a trace then goes to standard error")
	flags.StringVar(&v.history, "history", "", "write the history to this file, in Jepsen's JSON")
	flags.StringVar(&v.report, "report", "", "write an HTML report to this file")
	flags.BoolVar(&v.twice, "twice", false, "run twice, and fail at the first event that differs")
	flags.BoolVar(&v.trace, "trace", false, "print every event")
	flags.StringVar(&v.filter.Txn, "txn", "", "trace only this transaction")
	flags.StringVar(&v.filter.Process, "server", "", "trace only this server, client or data center")
	flags.StringVar(&v.filter.Key, "key", "", "trace only the key with this number")
	flags.DurationVar(&v.filter.From, "from", 0, "trace from this simulated time")
	flags.DurationVar(&v.filter.To, "to", 0, "trace up to this simulated time")
	flags.UintVar(&v.stopAt, "stop-at", 0, "stop after this event, and print each server's state")
}

// show runs a replay, which for a plain run expects nothing.
func (v *views) show(cmd *cobra.Command, system sim.System, replay sim.Replay) error {
	if err := checkOutputs(cmd, v.history, v.report); err != nil {
		return err
	}
	result, err := v.run(cmd, system, replay)
	if err != nil {
		return err
	}
	out := struct {
		*sim.Result
		Expected *sim.Expectation `json:"expected,omitempty"`
		SameCode *bool            `json:"same_trace,omitempty"`
	}{Result: result}
	if expect := replay.Expect; expect != (sim.Expectation{}) && result.States == nil {
		if out.Expected, out.SameCode = &expect, new(expect.TraceHash == result.TraceHash); !*out.SameCode {
			fmt.Fprintf(cmd.ErrOrStderr(), "This replay was written by different code, or has been edited: it expects a failure of kind %s with trace hash %s, and this run has trace hash %s.\n", expect.Kind, expect.TraceHash, result.TraceHash)
		}
	}
	// The files come first, since a reader that closes the pipe ends this process.
	if v.history != "" {
		err = writeFile(v.history, func(w io.Writer) error { return jepsen.Write(w, result.History) })
	}
	if err == nil && v.report != "" {
		err = writeFile(v.report, func(w io.Writer) error { return sim.Report(cmd.Context(), w, system, result) })
	}
	if v.json {
		err = errors.Join(err, printJSON(cmd.OutOrStdout(), out))
	} else {
		err = errors.Join(err, printResult(cmd.OutOrStdout(), result))
	}
	if err != nil {
		return err
	}
	return exitFor(result.Verdict)
}

func (v *views) run(cmd *cobra.Command, system sim.System, replay sim.Replay) (*sim.Result, error) {
	options := sim.Options{StopAt: int(v.stopAt), Twice: v.twice}
	if !v.trace && v.filter == (sim.Filter{}) {
		return replay.Run(cmd.Context(), system, options)
	}
	v.filter.Key = strings.TrimPrefix(v.filter.Key, "k")
	if _, err := strconv.ParseUint(v.filter.Key, 10, 63); err != nil && v.filter.Key != "" {
		return nil, fmt.Errorf("--key: keys are numbers, and %q is not", v.filter.Key)
	}
	lines := bufio.NewWriter(cmd.OutOrStdout())
	if v.json {
		lines = bufio.NewWriter(cmd.ErrOrStderr())
	}
	options.Observe = sim.Tracer(lines, system, v.filter)
	result, err := replay.Run(cmd.Context(), system, options)
	if err = errors.Join(err, lines.Flush()); err != nil {
		return nil, err
	}
	return result, v.filter.Check(result)
}

func runCommand() *cobra.Command {
	var v views
	cmd := &cobra.Command{Use: "run SCENARIO", Short: "Run a built-in scenario or a TOML file once, and check it", Args: takes(1, 1)}
	seed := cmd.Flags().Uint64("seed", 1, "the seed, which fixes every event")
	v.addFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		system, s, err := scenarios.Load(inputPath(args[0]))
		if err != nil {
			return err
		}
		return v.show(cmd, system, sim.Replay{Seed: *seed, Scenario: s})
	}
	return cmd
}

func loadReplay(path string) (sim.System, sim.Replay, error) {
	data, err := os.ReadFile(inputPath(path))
	if err != nil {
		return sim.System{}, sim.Replay{}, err
	}
	return sim.ParseReplay(path, data, scenarios.Systems()...)
}

func saveReplay(replay sim.Replay, path string) error {
	if path != standardStream {
		return replay.Save(path)
	}
	f, err := os.CreateTemp("", "consus-*")
	if err != nil {
		return err
	}
	if err = replay.Save(f.Name()); err == nil {
		_, err = io.Copy(os.Stdout, f)
	}
	return errors.Join(err, f.Close(), os.Remove(f.Name()))
}

func replayCommand() *cobra.Command {
	var v views
	cmd := &cobra.Command{Use: "replay FILE.replay", Short: "Repeat a failure from its file", Args: takes(1, 1)}
	v.addFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		system, replay, err := loadReplay(args[0])
		if err != nil {
			return err
		}
		return v.show(cmd, system, replay)
	}
	return cmd
}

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

func shrinkCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "shrink FILE.replay --out SMALLER.replay", Short: "Make a failure as small as it can be; Ctrl-C keeps the best so far", Args: takes(1, 1)}
	out := cmd.Flags().String("out", "", "the file to write")
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *out == "" {
			return usageError(cmd, errors.New("--out is missing"))
		}
		system, replay, err := loadReplay(args[0])
		if err = cmp.Or(err, checkOutputs(cmd, *out)); err != nil {
			return err
		}
		progress := newProgress(cmd.ErrOrStderr())
		small, err := sim.Shrink(cmd.Context(), system, replay, func(best sim.Replay) { progress.show("down to %v", sizeOf(best)) })
		if errors.Is(err, sim.ErrNoFailure) {
			return exit{exitNegative, err}
		}
		if err == nil {
			err = saveReplay(small, *out)
		}
		if err != nil {
			return err
		}
		if *asJSON {
			return printJSON(cmd.OutOrStdout(), map[string]any{"before": sizeOf(replay), "after": sizeOf(small), "failure": small.Expect, "out": *out})
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "from %v\nto   %v\n%s: %s\nwrote %s\n", sizeOf(replay), sizeOf(small), small.Expect.Kind, small.Expect.Message, *out)
		return err
	}
	return cmd
}
