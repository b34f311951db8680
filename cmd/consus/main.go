// Consus is a strictly serializable, geo-replicated key-value store, and the
// simulator that tests it.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
)

// The exit codes. An error that carries none is bad usage or input.
const (
	exitNegative = 1
	exitUsage    = 2
	exitNoAnswer = 3
)

// exit is an error with its exit code. It has no cause if all has been said.
type exit struct {
	code  int
	cause error
}

func (e exit) Error() string { return fmt.Sprint(e.cause) }

func main() {
	// Go exits with 2 after a panic or a fatal error in any goroutine. That means bad usage here, and
	// tells a service manager not to start the server again. This makes it die of SIGABRT instead.
	debug.SetTraceback("crash")
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal kills at once
	if tunesGC() {
		debug.SetGCPercent(generousGC)
		debug.SetMemoryLimit(4 << 30) // it is soft: near it, Go collects sooner
	}
	os.Exit(run(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := group("consus", "A strictly serializable, geo-replicated key-value store, and its simulator",
		simCommand(), checkCommand(), devCommand(), initCommand(), serveCommand(),
		getCommand(), putCommand(), delCommand(), scanCommand(), txnCommand(), outcomeCommand(), statusCommand(), adminCommand(), benchCommand())
	root.Long = root.Short + ".\n\nExit codes: 0 success, 1 a negative answer, 2 bad usage or input, 3 no answer."
	root.Version = version()
	root.SilenceErrors, root.SilenceUsage = true, true
	root.SetFlagErrorFunc(usageError)
	root.SetArgs(args)
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)

	err := root.ExecuteContext(ctx)
	if err == nil {
		return 0
	}
	e, ok := errors.AsType[exit](err)
	if errors.Is(err, context.Canceled) {
		e = exit{exitNoAnswer, errors.New("interrupted")}
	} else if !ok {
		e = exit{exitUsage, err}
	}
	if e.cause != nil {
		fmt.Fprintln(stderr, e.cause)
	}
	return e.code
}

// release is set by the linker in a release build.
var release string

func version() string {
	if info, ok := debug.ReadBuildInfo(); ok && release == "" {
		return info.Main.Version
	}
	return release
}

// group returns a command that only holds others.
func group(name, about string, commands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{Use: name, Short: about, SuggestionsMinimumDistance: 2, Args: cobra.ArbitraryArgs}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			fmt.Fprint(cmd.ErrOrStderr(), cmd.UsageString())
			return exit{code: exitUsage}
		}
		err := fmt.Errorf("unknown command %q", args[0])
		if near := cmd.SuggestionsFor(args[0]); len(near) > 0 {
			err = fmt.Errorf("%w; did you mean %q?", err, near[0])
		}
		return usageError(cmd, err)
	}
	cmd.AddCommand(commands...)
	return cmd
}

func usageError(cmd *cobra.Command, err error) error {
	if strings.HasPrefix(err.Error(), "unknown shorthand flag") {
		err = fmt.Errorf("%w; put -- before arguments that start with a hyphen", err)
	}
	return fmt.Errorf("%w\nusage: %s\nSee %s --help", err, cmd.UseLine(), cmd.CommandPath())
}

// takes checks the number of arguments.
func takes(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		switch {
		case len(args) < least:
			return usageError(cmd, errors.New("an argument is missing"))
		case len(args) > most:
			return usageError(cmd, fmt.Errorf("unexpected argument %q", args[most]))
		}
		return nil
	}
}

// printJSON writes one line.
func printJSON(w io.Writer, value any) error {
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}
