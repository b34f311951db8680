package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"example.com/consus/internal/cli"
	"example.com/consus/node/client"
)

// deleteBatch is how many keys go in one transaction, of a range that is too large for one.
const deleteBatch = 10_000

func delCommand() *cobra.Command {
	var bounds rangeFlags
	var all bool
	cmd := dataCommand("del KEY", "Delete a key, if it is there, or a range of keys", 1, func(r *remote, args []string) error {
		if len(args) == 0 {
			keys, err := bounds.keys(r)
			if err != nil {
				return err
			}
			if len(keys.Start)+len(keys.End)+len(keys.Prefix) == 0 && !all {
				return cli.UsageError(r.cmd, errors.New("the range has no bounds; to delete every key of the table, say --all"))
			}
			return r.deleteRange(keys)
		}
		key, err := r.decode(args[0])
		if err != nil {
			return err
		}
		return r.write(func(ctx context.Context, table client.Table) error { return table.Delete(ctx, key[0]) })
	})
	bounds.addTo(cmd)
	cmd.Flags().BoolVar(&all, "all", false, "delete every key of the table")
	for _, bound := range []string{"prefix", "start", "end"} {
		cmd.MarkFlagsMutuallyExclusive("all", bound)
	}
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if all || bounds.given(cmd) {
			return cli.Takes(0, 0)(cmd, args)
		}
		return cli.Takes(1, 1)(cmd, args)
	}
	cmd.Example = "  consus del greeting\n  consus del --prefix sessions/"
	return cmd
}

// deleteRange tries one transaction, and then goes on in batches.
func (r *remote) deleteRange(keys client.Range) error {
	done, progress := answer{Deleted: new(uint64)}, cli.NewProgress(r.cmd.ErrOrStderr())
	for {
		response, err := r.Do(r.cmd.Context(), client.Do{Then: []client.Op{client.OpDeleteRange(keys).In(r.table)}})
		if errors.Is(err, client.ErrTooLarge) && keys.Limit == 0 && max(len(keys.Start), len(keys.End), len(keys.Prefix)) <= client.MaxKeySize {
			fmt.Fprintln(r.cmd.ErrOrStderr(), "the range is too large for one transaction, so it goes in batches, and readers can see it half deleted")
			keys.Limit = deleteBatch
			continue
		}
		if err != nil && done.Batches > 0 {
			err = fmt.Errorf("after deleting %d keys: %w", *done.Deleted, err)
		}
		if err != nil {
			return r.failed(done, err)
		}
		result := response.Results[0]
		*done.Deleted, done.Batches, done.Version, keys.Start = *done.Deleted+result.Deleted, done.Batches+1, response.Version, result.Next
		if len(result.Next) == 0 {
			done.OK, done.Outcome = true, string(client.Committed)
			return r.print(done, fmt.Sprintf("deleted %d keys\n", *done.Deleted))
		}
		progress.Show("deleted %d keys so far", *done.Deleted)
	}
}
