// Package cli is what the command lines of this module share: exit codes, usage errors, progress and files.
package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"example.com/consus/checker"
)

// The exit codes. An error that carries none is bad usage or input.
const (
	Negative = 1
	BadUsage = 2
	NoAnswer = 3
)

// Codes ends the help of a program.
const Codes = "Exit codes: 0 success, 1 a negative answer, 2 bad usage or input, 3 no answer."

// ExitError is an error with its exit code. It has no cause if all has been said.
type ExitError struct {
	Code  int
	Cause error
}

func (e ExitError) Error() string { return fmt.Sprint(e.Cause) }

// ExitCode returns the code, for programs that cannot name this type.
func (e ExitError) ExitCode() int { return e.Code }

// Exit returns an ExitError.
func Exit(code int, cause error) error { return ExitError{code, cause} }

// Interruptible returns a context that ends at the first signal to stop. A second one kills at once.
func Interruptible() context.Context {
	// Go exits with 2 after a panic or a fatal error in any goroutine. That means bad usage here, and
	// tells a service manager not to start the server again. This makes it die of SIGABRT instead.
	debug.SetTraceback("crash")
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx
}

// Execute runs a program's command, prints its error, and returns the exit code.
func Execute(ctx context.Context, root *cobra.Command) int {
	root.Long = root.Short + ".\n\n" + Codes
	root.SilenceErrors, root.SilenceUsage = true, true
	root.SetFlagErrorFunc(UsageError)
	err := root.ExecuteContext(ctx)
	if err == nil {
		return 0
	}
	e, ok := errors.AsType[ExitError](err)
	if errors.Is(err, context.Canceled) {
		e = ExitError{NoAnswer, errors.New("interrupted")}
	} else if !ok {
		e = ExitError{BadUsage, err}
	}
	if e.Cause != nil {
		fmt.Fprintln(root.ErrOrStderr(), e.Cause)
	}
	return e.Code
}

// Group returns a command that only holds others.
func Group(name, about string, commands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{Use: name, Short: about, SuggestionsMinimumDistance: 2, Args: cobra.ArbitraryArgs}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			fmt.Fprint(cmd.ErrOrStderr(), cmd.UsageString())
			return Exit(BadUsage, nil)
		}
		err := fmt.Errorf("unknown command %q", args[0])
		if near := cmd.SuggestionsFor(args[0]); len(near) > 0 {
			begun := slices.IndexFunc(near, func(name string) bool { return strings.HasPrefix(name, args[0]) })
			err = fmt.Errorf("%w; did you mean %q?", err, near[max(begun, 0)])
		}
		return UsageError(cmd, err)
	}
	cmd.AddCommand(commands...)
	return cmd
}

// UsageError adds how the command is used.
func UsageError(cmd *cobra.Command, err error) error {
	if strings.HasPrefix(err.Error(), "unknown shorthand flag") {
		err = fmt.Errorf("%w; put -- before arguments that start with a hyphen", err)
	}
	return fmt.Errorf("%w\nusage: %s\nSee %s --help", err, cmd.UseLine(), cmd.CommandPath())
}

// Takes checks the number of arguments.
func Takes(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		switch {
		case len(args) < least:
			return UsageError(cmd, errors.New("an argument is missing"))
		case len(args) > most:
			return UsageError(cmd, fmt.Errorf("unexpected argument %q", args[most]))
		}
		return nil
	}
}

// ExitFor returns the error that ends a program with a verdict.
func ExitFor(verdict checker.Verdict) error {
	switch verdict {
	case checker.Pass:
		return nil
	case checker.Fail:
		return Exit(Negative, nil)
	default:
		return Exit(NoAnswer, nil)
	}
}
