package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"example.com/consus/node/client"
)

// remote is a command's connection to a cluster.
type remote struct {
	*client.Client
	cmd     *cobra.Command
	timeout time.Duration
	json    bool
	table   string
}

func clientCommand(use, about string, arguments int, do func(r *remote, args []string) error) *cobra.Command {
	cmd := &cobra.Command{Use: use, Short: about, Args: takes(arguments, arguments)}
	r := &remote{cmd: cmd}
	var endpoints string
	cmd.Flags().StringVar(&endpoints, "endpoints", "", fmt.Sprintf("servers to try in order, as host:port,… (default $CONSUS_ENDPOINTS, or 127.0.0.1:%d)", defaultPort))
	cmd.Flags().DurationVar(&r.timeout, "timeout", 10*time.Second, "how long to wait for each request")
	cmd.Flags().BoolVar(&r.json, "json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if r.timeout <= 0 {
			return fmt.Errorf("--timeout: must be above zero, not %v", r.timeout)
		}
		if !cmd.Flags().Changed("endpoints") {
			if endpoints = os.Getenv("CONSUS_ENDPOINTS"); endpoints == "" {
				endpoints = loopback(defaultPort)
			}
		}
		if r.Client, err = client.New(strings.FieldsFunc(endpoints, func(c rune) bool { return c == ',' || c == ' ' })...); err != nil {
			return err
		}
		defer r.Close()
		return do(r, args)
	}
	return cmd
}

// dataCommand is a clientCommand that runs transactions.
func dataCommand(use, about string, arguments int, do func(r *remote, args []string) error) *cobra.Command {
	var table, tenant string
	cmd := clientCommand(use, about, arguments, func(r *remote, args []string) error {
		r.Client, r.table = r.ForTenant(tenant), table
		return do(r, args)
	})
	cmd.Flags().StringVar(&table, "table", "", "the table, if not the default one")
	cmd.Flags().StringVar(&tenant, "tenant", "", "the tenant whose groups run the transaction, if not the default one")
	return cmd
}

func (r *remote) request() (context.Context, context.CancelFunc) {
	return context.WithTimeout(r.cmd.Context(), r.timeout)
}

func exitCodeOf(err error) int {
	switch {
	case errors.Is(err, client.ErrUnavailable), errors.Is(err, client.ErrUnknownOutcome), errors.Is(err, client.ErrTooOld):
		return exitNoAnswer
	case errors.Is(err, client.ErrConflict), errors.Is(err, client.ErrDeclined):
		return exitNegative
	}
	return exitUsage
}

// answer is a line of output under --json.
type answer struct {
	OK    bool    `json:"ok,omitempty"`
	Found *bool   `json:"found,omitempty"`
	Value *string `json:"value,omitempty"`
	// Binary takes the place of a value that JSON cannot hold as text.
	Binary  []byte `json:"value_base64,omitempty"`
	Pairs   []pair `json:"pairs,omitzero"`
	Epoch   uint64 `json:"epoch,omitempty"`
	Config  string `json:"config,omitempty"`
	Outcome string `json:"outcome,omitempty"`
	ID      string `json:"id,omitempty"`
	Error   string `json:"error,omitempty"`
}

const outcomeUnknown = "unknown"

func readAnswer(value []byte, found bool) answer {
	a := answer{Found: &found}
	if found {
		a.Value, a.Binary = textOrBinary(value)
	}
	return a
}

func (r *remote) print(a answer, text string) error {
	if r.json {
		return printJSON(r.cmd.OutOrStdout(), a)
	}
	_, err := fmt.Fprint(r.cmd.OutOrStdout(), text)
	return err
}

// failed reports an error from the cluster.
func (r *remote) failed(a answer, err error) error {
	if a.Error = err.Error(); errors.Is(err, client.ErrUnknownOutcome) {
		a.Outcome = outcomeUnknown
	}
	return exit{exitCodeOf(err), errors.Join(err, r.print(a, ""))}
}

func getCommand() *cobra.Command {
	return dataCommand("get KEY", "Print a key's value", 1, func(r *remote, args []string) error {
		ctx, cancel := r.request()
		defer cancel()
		var value []byte
		var found bool
		err := r.Update(ctx, func(txn *client.Txn) (err error) {
			value, found, err = txn.Table(r.table).Get(ctx, []byte(args[0]))
			return err
		})
		switch {
		case err != nil:
			return r.failed(answer{}, err)
		case !found:
			return exit{exitNegative, errors.Join(fmt.Errorf("key %q was not found", args[0]), r.print(readAnswer(nil, false), ""))}
		}
		return r.print(readAnswer(value, true), string(value)+"\n")
	})
}

func putCommand() *cobra.Command {
	cmd := dataCommand("put KEY VALUE", "Set a key's value", 2, func(r *remote, args []string) error {
		return r.write(func(ctx context.Context, txn *client.Txn) error {
			return txn.Table(r.table).Put(ctx, []byte(args[0]), []byte(args[1]))
		})
	})
	cmd.Example = "  consus put greeting hello\n  consus put -- balance -5   # after --, nothing is a flag"
	return cmd
}

func delCommand() *cobra.Command {
	return dataCommand("del KEY", "Delete a key, if it is there", 1, func(r *remote, args []string) error {
		return r.write(func(ctx context.Context, txn *client.Txn) error {
			return txn.Table(r.table).Delete(ctx, []byte(args[0]))
		})
	})
}

func (r *remote) write(do func(context.Context, *client.Txn) error) error {
	ctx, cancel := r.request()
	defer cancel()
	var id string
	err := r.Update(ctx, func(txn *client.Txn) error {
		id = txn.ID()
		return do(ctx, txn)
	})
	if err != nil {
		return r.failed(answer{ID: id}, err)
	}
	return r.print(answer{OK: true, Outcome: string(client.Committed), ID: id}, "ok\n")
}

func outcomeCommand() *cobra.Command {
	return clientCommand("outcome ID", "Ask how a transaction ended; one that is still open is aborted", 1, func(r *remote, args []string) error {
		ctx, cancel := r.request()
		defer cancel()
		outcome, err := r.Outcome(ctx, args[0])
		if err != nil {
			return r.failed(answer{ID: args[0]}, err)
		}
		if err := r.print(answer{Outcome: string(outcome), ID: args[0]}, string(outcome)+"\n"); err != nil || outcome != client.Aborted {
			return err
		}
		return exit{code: exitNegative}
	})
}
