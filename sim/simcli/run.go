package simcli

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"example.com/consus/checker/jepsen"
	"example.com/consus/internal/cli"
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
	flags.StringVar(&v.filter.Key, "key", "", "trace only this key, such as k7")
	flags.DurationVar(&v.filter.From, "from", 0, "trace from this simulated time")
	flags.DurationVar(&v.filter.To, "to", 0, "trace up to this simulated time")
	flags.UintVar(&v.stopAt, "stop-at", 0, "stop after this event, and print each server's state")
}

// show runs a replay, which for a plain run expects nothing.
func (v *views) show(cmd *cobra.Command, system sim.System, replay sim.Replay) error {
	if err := cli.CheckOutputs(cmd, v.history, v.report); err != nil {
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
		err = cli.WriteFile(v.history, func(w io.Writer) error { return jepsen.Write(w, result.History) })
	}
	if err == nil && v.report != "" {
		err = cli.WriteFile(v.report, func(w io.Writer) error { return sim.Report(cmd.Context(), w, system, result) })
	}
	if v.json {
		err = errors.Join(err, cli.PrintJSON(cmd.OutOrStdout(), out))
	} else {
		err = errors.Join(err, printResult(cmd.OutOrStdout(), result))
	}
	if err != nil {
		return err
	}
	return cli.ExitFor(result.Verdict)
}

func (v *views) run(cmd *cobra.Command, system sim.System, replay sim.Replay) (*sim.Result, error) {
	options := sim.Options{StopAt: int(v.stopAt), Twice: v.twice}
	if !v.trace && v.filter == (sim.Filter{}) {
		return replay.Run(cmd.Context(), system, options)
	}
	v.filter.Key = strings.TrimPrefix(v.filter.Key, "k")
	if _, err := strconv.ParseUint(v.filter.Key, 10, 63); err != nil && v.filter.Key != "" {
		return nil, fmt.Errorf("--key: a key is k and a number, such as k7, and %q is not", v.filter.Key)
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

func (p Program) runCommand() *cobra.Command {
	var v views
	cmd := &cobra.Command{Use: "run SCENARIO", Short: "Run a built-in scenario or a TOML file once, and check it", Args: cli.Takes(1, 1)}
	seed := cmd.Flags().Uint64("seed", 1, "the seed, which fixes every event")
	v.addFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		system, s, err := p.Load(cli.InputPath(args[0]))
		if err != nil {
			return err
		}
		return v.show(cmd, system, sim.Replay{Seed: *seed, Scenario: s})
	}
	return cmd
}

func (p Program) loadReplay(path string) (sim.System, sim.Replay, error) {
	data, err := os.ReadFile(cli.InputPath(path))
	if err != nil {
		return sim.System{}, sim.Replay{}, err
	}
	return sim.ParseReplay(path, data, p.Systems...)
}

func (p Program) save(replay sim.Replay, path string) error {
	replay.Command = p.Command
	if path != cli.StandardStream {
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

func (p Program) replayCommand() *cobra.Command {
	var v views
	cmd := &cobra.Command{Use: "replay FILE.replay", Short: "Repeat a failure from its file", Args: cli.Takes(1, 1)}
	v.addFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		system, replay, err := p.loadReplay(args[0])
		if err != nil {
			return err
		}
		return v.show(cmd, system, replay)
	}
	return cmd
}
