package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"example.com/consus/internal/cli"
	"example.com/consus/node/client"
)

func getCommand() *cobra.Command {
	var raw bool
	var past pastFlags
	cmd := dataCommand("get KEY", "Print a key's value", 1, func(r *remote, args []string) error {
		key, err := r.decode(args[0])
		if err != nil {
			return err
		}
		ctx, cancel := r.request()
		defer cancel()
		var value []byte
		var found bool
		snapshot := past.snapshot(r)
		if snapshot != nil {
			value, found, err = snapshot.Get(ctx, key[0])
		} else {
			err = r.View(ctx, func(txn *client.Txn) (err error) {
				value, found, err = txn.Table(r.table).Get(ctx, key[0])
				return err
			})
		}
		if err != nil {
			return r.failed(answer{}, past.explain(r, err))
		}
		end := ""
		if !raw {
			value, end = r.encode(value), "\n"
		}
		a := past.stamp(r, snapshot, readAnswer(value, found))
		if !found {
			return cli.Exit(cli.Negative, errors.Join(fmt.Errorf("key %q was not found", args[0]), r.print(a, "")))
		}
		return r.print(a, string(value)+end)
	})
	past.addTo(cmd)
	cmd.Flags().BoolVar(&raw, "raw", false, "print just the value's bytes, with no newline")
	return cmd
}

func putCommand() *cobra.Command {
	var fromInput bool
	var ttl time.Duration
	cmd := dataCommand("put KEY VALUE", "Set a key's value", 2, func(r *remote, args []string) error {
		pair, err := r.decode(args...)
		if err == nil && fromInput {
			pair = append(pair, nil)
			if pair[1], err = io.ReadAll(io.LimitReader(r.cmd.InOrStdin(), client.MaxValueSize+1)); len(pair[1]) > client.MaxValueSize {
				err = fmt.Errorf("%w: the input has more than the limit of %d bytes for a value", client.ErrTooLarge, client.MaxValueSize)
			}
		}
		if err != nil {
			return r.failed(answer{}, err)
		}
		return r.write(func(ctx context.Context, table client.Table) error {
			if r.cmd.Flags().Changed("ttl") {
				return table.PutFor(ctx, pair[0], pair[1], ttl)
			}
			return table.Put(ctx, pair[0], pair[1])
		})
	})
	cmd.Flags().DurationVar(&ttl, "ttl", 0, "delete the key after this time, unless it is written again")
	cmd.Flags().BoolVar(&fromInput, "stdin", false, "take the value's bytes from standard input")
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if fromInput {
			return cli.Takes(1, 1)(cmd, args)
		}
		return cli.Takes(2, 2)(cmd, args)
	}
	cmd.Example = "  consus put greeting hello\n  consus put photo --stdin < photo.jpg\n  consus put -- balance -5   # after --, nothing is a flag"
	return cmd
}

func addCommand() *cobra.Command {
	cmd := dataCommand("add KEY N", "Add to a 64-bit integer that is kept as decimal text, and print the sum; a missing key is 0", 2, func(r *remote, args []string) error {
		key, err := r.decode(args[0])
		if err != nil {
			return err
		}
		amount, err := strconv.ParseInt(args[1], 10, 64)
		if err != nil {
			return cli.UsageError(r.cmd, fmt.Errorf("%.40q is not a 64-bit integer", args[1]))
		}
		response, err := r.Do(r.cmd.Context(), client.Do{Then: []client.Op{client.OpAdd(key[0], amount).In(r.table)}})
		if err != nil {
			return r.failed(answer{}, err)
		}
		sum := string(response.Results[0].Value)
		return r.print(answer{OK: true, Value: &sum, Outcome: string(client.Committed), Version: response.Version}, sum+"\n")
	})
	cmd.Example = "  consus add visits 1\n  consus add stock -5"
	return cmd
}

// withNegativeAmount keeps the amount of an add from being taken for a flag.
func withNegativeAmount(root *cobra.Command, args []string) []string {
	i := slices.IndexFunc(args, regexp.MustCompile(`^-\d+$`).MatchString)
	if i < 0 || slices.Contains(args, "--") {
		return args
	}
	cmd, before, err := root.Find(args[:i])
	if err != nil || cmd.Name() != "add" || cmd.Parent() != root {
		return args
	}
	if fresh := addCommand(); fresh.ParseFlags(before) != nil || fresh.Flags().NArg() != 1 { // only the key comes before the amount
		return args
	}
	return slices.Concat(args[:i], args[i+1:], []string{"--", args[i]})
}

func (r *remote) write(do func(context.Context, client.Table) error) error {
	ctx, cancel := r.request()
	defer cancel()
	var last *client.Txn
	if err := r.Update(ctx, func(txn *client.Txn) error {
		last = txn
		return do(ctx, txn.Table(r.table))
	}); err != nil {
		return r.failed(answer{ID: last.ID()}, err)
	}
	return r.print(answer{OK: true, Outcome: string(client.Committed), ID: last.ID(), Version: last.Version()}, "ok\n")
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
		return cli.Exit(cli.Negative, nil)
	})
}
