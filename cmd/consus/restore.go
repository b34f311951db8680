package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/spf13/cobra"

	"example.com/consus/internal/cli"
	"example.com/consus/node/backup"
	"example.com/consus/node/store"
)

func restoreCommand() *cobra.Command {
	var f founding
	cmd := &cobra.Command{Use: "restore FILE --dir D", Short: "Make a new cluster, as init does, with the data of a backup", Args: cli.Takes(1, 1)}
	cmd.Example = "  consus admin restore monday.backup --dir new\n  gzip -dc monday.backup.gz | consus admin restore - --dir new"
	f.addFlags(cmd)
	check := cmd.Flags().Bool("check", false, "only check that the file is whole")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		c, err := f.config()
		if err != nil && !*check {
			return err
		}
		from := &source{path: args[0], once: *check}
		defer from.close()
		r := newRestoration(cmd.Context(), from, cmd.ErrOrStderr(), len(c.Servers))
		defer r.stop(nil)
		if tunesGC() {
			go boundGarbage(r.ctx)
		}
		if err := r.check(); err != nil || *check {
			return err
		}
		return f.found(cmd, c, func(c store.Cluster, name, dir string) error {
			return r.fill(name, func(from *backup.Reader) error { return c.Restore(name, dir, from) })
		})
	}
	return cmd
}

// restoration reads a backup once to check it, and then once for each server. So no
// server waits for another, and nothing of the backup is held but the page that each is at.
type restoration struct {
	// ctx ends with the first failure as its cause.
	ctx     context.Context
	stop    context.CancelCauseFunc
	from    *source
	servers int
	size    int64 // of the file, once it is checked

	mu       sync.Mutex
	log      io.Writer
	progress *cli.Progress
	read     int64 // by all servers together
	filled   int
}

func newRestoration(ctx context.Context, from *source, log io.Writer, servers int) *restoration {
	r := &restoration{from: from, servers: servers, log: log, progress: cli.NewProgress(log)}
	r.ctx, r.stop = context.WithCancelCause(ctx)
	return r
}

func (r *restoration) check() error {
	measure := func(bytes int) { r.size += int64(bytes) }
	return r.pass(measure, func(from *backup.Reader) error {
		for {
			_, _, err := from.Next()
			if errors.Is(err, io.EOF) {
				fmt.Fprintf(r.log, "%s is whole: %s\n", r.from.path, describeBackup(from.Summary))
				return nil
			}
			if err != nil {
				return err
			}
			r.progress.Show("checked %d keys, %d bytes, so far", from.Summary.Keys, from.Summary.Bytes)
		}
	})
}

// fill gives the backup to one server. Calls may run side by side, and the failure of one ends all with its error.
func (r *restoration) fill(name string, restore func(*backup.Reader) error) error {
	if err := r.pass(r.advance, restore); err != nil {
		r.stop(err)
		return context.Cause(r.ctx)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.filled++
	fmt.Fprintf(r.log, "filled %s: %d of %d servers\n", name, r.filled, r.servers)
	return nil
}

func (r *restoration) advance(bytes int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.read += int64(bytes)
	r.progress.Show("filling the servers: %d%%", 100*r.read/(r.size*int64(r.servers)))
}

// pass has use read the backup from its start.
func (r *restoration) pass(count func(bytes int), use func(*backup.Reader) error) error {
	f, err := r.from.open()
	if err != nil {
		return err
	}
	from, err := backup.NewReader(metered{r.ctx, f, count})
	if err == nil {
		err = use(from)
	}
	err = errors.Join(cmp.Or(r.ctx.Err(), err), f.Close())
	if err != nil {
		return fmt.Errorf("%s: %w", r.from.path, err)
	}
	return nil
}

// metered is a file whose reads are counted, and fail once ctx ends.
type metered struct {
	ctx   context.Context
	file  io.Reader
	count func(bytes int)
}

func (m metered) Read(data []byte) (int, error) {
	if err := m.ctx.Err(); err != nil {
		return 0, err
	}
	n, err := m.file.Read(data)
	m.count(n)
	return n, err
}
