package simcli

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime/debug"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"example.com/consus/checker"
	"example.com/consus/internal/cli"
	"example.com/consus/sim"
)

type fuzzer struct {
	Program
	sim.Campaign
	scenario, shard, out, junit string
	json, everyProbe            bool
}

func (p Program) fuzzCommand() *cobra.Command {
	f := &fuzzer{Program: p, scenario: "swarm"}
	cmd := &cobra.Command{Use: "fuzz [SCENARIO]", Short: "Run many seeds on all cores, and write a replay file for each failure", Args: cli.Takes(0, 1)}
	flags := cmd.Flags()
	flags.Uint64Var(&f.Seed, "seed", 1, "the first seed")
	flags.Uint64Var(&f.Runs, "runs", 1000, "how many seeds, over all shards")
	flags.DurationVar(&f.For, "for", 0, "run for this long instead")
	flags.StringVar(&f.shard, "shard", "", "I/N: take every N-th seed; I may count from 0 or from 1")
	flags.StringVar(&f.out, "out", "failures", "the folder for replay files")
	flags.StringVar(&f.junit, "junit", "", "write JUnit XML to this file")
	flags.BoolVar(&f.FailFast, "fail-fast", false, "stop at the first failure")
	flags.BoolVar(&f.everyProbe, "every-probe", false, "fail unless every probe is reached")
	flags.BoolVar(&f.json, "json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) > 0 {
			f.scenario = args[0]
		}
		if err := f.checkFlags(cmd); err != nil {
			return err
		}
		return f.run(cmd)
	}
	return cmd
}

func (f *fuzzer) checkFlags(cmd *cobra.Command) error {
	given := cmd.Flags().Changed
	switch {
	case given("for") && given("runs"):
		return errors.New("give either --runs or --for, not both")
	case given("for") && f.For <= 0:
		return fmt.Errorf("--for: must be above zero, not %v", f.For)
	case given("for"):
		f.Runs = 0
	case f.Runs == 0:
		return errors.New("--runs: must be above zero")
	}
	if given("shard") {
		i, n, _ := strings.Cut(f.shard, "/")
		var badI, badN error
		f.Shard, badI = strconv.ParseUint(i, 10, 32)
		f.Shards, badN = strconv.ParseUint(n, 10, 32)
		if badI != nil || badN != nil || f.Shards == 0 || f.Shard > f.Shards {
			return fmt.Errorf("--shard: should be I/N with I at most N, such as 2/8, not %q", f.shard)
		}
	}
	if info, err := os.Stat(f.out); f.out == "" || err == nil && !info.IsDir() {
		return fmt.Errorf("--out: %q is not a folder", f.out)
	}
	if f.junit != cli.StandardStream && filepath.Dir(f.junit) == filepath.Clean(f.out) {
		return os.MkdirAll(f.out, 0o755)
	}
	return cli.CheckOutputs(cmd, f.junit)
}

func (f *fuzzer) replayPath(seed uint64) string {
	name := strings.TrimSuffix(filepath.Base(cli.InputPath(f.scenario)), filepath.Ext(f.scenario))
	return filepath.Join(f.out, fmt.Sprintf("%s-%d.replay", name, seed))
}

func (f *fuzzer) run(cmd *cobra.Command) error {
	system, s, err := f.Load(cli.InputPath(f.scenario))
	if err != nil {
		return err
	}
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(1000) // runs are smaller still, and make more garbage
	}
	began, progress := time.Now(), cli.NewProgress(cmd.ErrOrStderr())
	f.Each = func(result *sim.Result, so *sim.Summary) error {
		progress.Show("%d runs, %d failed, %d undecided, %.0f runs a second", so.Runs, so.Failed, so.Undecided, float64(so.Runs)/time.Since(began).Seconds())
		if result.Verdict != checker.Fail {
			return nil
		}
		return f.save(result.Replay(), f.replayPath(result.Seed))
	}
	summary, err := sim.Fuzz(cmd.Context(), system, s, f.Campaign)
	if err != nil {
		return err
	}
	if f.json {
		err = cli.PrintJSON(cmd.OutOrStdout(), summary)
	} else {
		f.print(cmd.OutOrStdout(), summary)
	}
	if err == nil && f.junit != "" {
		err = cli.WriteFile(f.junit, func(w io.Writer) error { return f.writeJUnit(w, summary, time.Since(began)) })
	}
	switch {
	case err != nil:
		return err
	case summary.Failed > 0:
		return cli.Exit(cli.Negative, nil)
	case unfinishedCampaign(summary) != nil:
		return cli.Exit(cli.NoAnswer, unfinishedCampaign(summary))
	case summary.Undecided > 0:
		return cli.Exit(cli.NoAnswer, nil)
	case f.everyProbe && len(summary.Unreached) > 0:
		return cli.Exit(cli.Negative, fmt.Errorf("no run reached these probes: %s", cli.ListOrNone(summary.Unreached)))
	}
	return nil
}

func unfinishedCampaign(s *sim.Summary) error {
	switch {
	case s.Interrupted:
		return fmt.Errorf("the campaign was stopped after %d runs, before its end", s.Runs)
	case s.Runs == 0:
		return errors.New("the campaign had no seeds to run")
	}
	return nil
}

func (f *fuzzer) print(w io.Writer, s *sim.Summary) {
	fmt.Fprintf(w, "%d runs, %d failed, %d undecided; %d transactions committed in %d events; %d runs were repeated\n\n", s.Runs, s.Failed, s.Undecided, s.Committed, s.Events, s.RanTwice)
	fmt.Fprintf(w, "faults: %s\n\nprobes: %s\n\nnever reached: %s\n", counts(s.Faults), counts(s.Probes), cli.ListOrNone(s.Unreached))
	for _, finding := range s.Findings {
		fmt.Fprintf(w, "\n%s\n", f.explain(finding))
	}
}

func (f *fuzzer) explain(finding sim.Finding) string {
	const shown = 10
	first := finding.Seeds[0]
	text := fmt.Sprintf("%s (%s) on %d seeds, first %v\n  %s\n  ", finding.Verdict, finding.Cause, len(finding.Seeds), finding.Seeds[:min(shown, len(finding.Seeds))], finding.Message)
	if finding.Verdict == checker.Fail {
		return text + f.Command + " replay " + shellWord(f.replayPath(first))
	}
	return text + fmt.Sprintf("%s run %s --seed %d", f.Command, shellWord(f.scenario), first)
}
