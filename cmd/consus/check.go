package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"example.com/consus/checker"
	"example.com/consus/checker/jepsen"
	"example.com/consus/internal/cli"
)

func checkCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "check FILE --model MODEL", Short: "Judge whether a Jepsen history, in EDN or JSON, is strictly serializable", Args: cli.Takes(1, 1)}
	model := cmd.Flags().String("model", "", "list-append, rw-register or cas-register")
	budget := cmd.Flags().Uint("budget", checker.DefaultBudget, "the steps that the search may take before the verdict is undecided")
	initial := cmd.Flags().String("initial", "", "the value that registers start with, as the file would spell it (default nil; 0 for a Knossos multi-register)")
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *model == "" {
			return cli.UsageError(cmd, errors.New("--model is missing; choose from list-append, rw-register, cas-register"))
		}
		data, err := readHistory(args[0])
		if err != nil {
			return err
		}
		h, err := jepsen.Read(args[0], data, jepsen.Model(*model), *initial)
		if err != nil {
			return err
		}
		if last := len(h.Txns) - 1; *initial == "" && last >= 0 && h.Txns[last].Name == jepsen.InitialState {
			fmt.Fprintln(cmd.ErrOrStderr(), "This reads as a Knossos multi-register history, so registers start at 0. --initial changes that.")
		}
		judged := make(chan checker.Result, 1)
		go func() { judged <- checker.Check(h, int(*budget)) }()
		select {
		case result := <-judged:
			if err := printVerdict(cmd.OutOrStdout(), h, result, *asJSON); err != nil {
				return err
			}
			return cli.ExitFor(result.Verdict)
		case <-cmd.Context().Done():
			return cmd.Context().Err()
		}
	}
	return cmd
}

func readHistory(path string) ([]byte, error) {
	f, err := os.Open(cli.InputPath(path))
	if err != nil {
		return nil, err
	}
	defer f.Close() //nolint:errcheck // It was only read.
	if info, err := f.Stat(); err == nil && info.Size() > jepsen.MaxFileSize {
		return nil, fmt.Errorf("%s: the file is larger than the limit of %d bytes", path, jepsen.MaxFileSize)
	}
	return io.ReadAll(io.LimitReader(f, jepsen.MaxFileSize+1))
}

func printVerdict(w io.Writer, h *checker.History, result checker.Result, asJSON bool) error {
	if asJSON {
		return cli.PrintJSON(w, struct {
			checker.Result
			Txns int `json:"transactions"`
		}{result, len(h.Txns)})
	}
	switch result.Verdict {
	case checker.Pass:
		fmt.Fprintf(w, "pass: the %d transactions are strictly serializable\n", len(h.Txns))
	case checker.Undecided:
		if slices.ContainsFunc(h.Txns, func(t checker.Txn) bool { return t.Status == checker.Committed }) {
			fmt.Fprintln(w, "undecided: the search ran out of budget or of memory; a larger --budget may settle it")
		} else {
			fmt.Fprintf(w, "undecided: no transaction succeeded, of %d, so the history shows nothing\n", len(h.Txns))
		}
	case checker.Fail:
		fmt.Fprintf(w, "fail (%s): %s\n", result.Anomaly.Name, result.Anomaly.Message)
		for _, i := range result.Anomaly.Txns {
			fmt.Fprintf(w, "  %s: %s\n", h.Txns[i].Name, h.Describe(i))
		}
	}
	_, err := fmt.Fprintf(w, "judged by: %s\n", cli.ListOrNone(result.JudgedBy))
	return err
}
