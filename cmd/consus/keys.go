package main

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"example.com/consus/internal/cli"
	"example.com/consus/node/client"
)

func getCommand() *cobra.Command {
	var raw bool
	cmd := dataCommand("get KEY", "Print a key's value", 1, func(r *remote, args []string) error {
		key, err := r.decode(args[0])
		if err != nil {
			return err
		}
		ctx, cancel := r.request()
		defer cancel()
		var value []byte
		var found bool
		err = r.View(ctx, func(txn *client.Txn) (err error) {
			value, found, err = txn.Table(r.table).Get(ctx, key[0])
			return err
		})
		switch {
		case err != nil:
			return r.failed(answer{}, err)
		case !found:
			return cli.Exit(cli.Negative, errors.Join(fmt.Errorf("key %q was not found", args[0]), r.print(readAnswer(nil, false), "")))
		case raw:
			return r.print(readAnswer(value, true), string(value))
		}
		return r.print(readAnswer(r.encode(value), true), string(r.encode(value))+"\n")
	})
	cmd.Flags().BoolVar(&raw, "raw", false, "print just the value's bytes, with no newline")
	return cmd
}

func putCommand() *cobra.Command {
	var fromInput bool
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
		return r.write(func(ctx context.Context, table client.Table) error { return table.Put(ctx, pair[0], pair[1]) })
	})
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

func delCommand() *cobra.Command {
	return dataCommand("del KEY", "Delete a key, if it is there", 1, func(r *remote, args []string) error {
		key, err := r.decode(args[0])
		if err != nil {
			return err
		}
		return r.write(func(ctx context.Context, table client.Table) error { return table.Delete(ctx, key[0]) })
	})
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
	return r.print(answer{OK: true, Outcome: string(client.Committed), ID: last.ID()}, "ok\n")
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
