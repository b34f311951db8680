package main

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"example.com/consus/internal/cli"
	"example.com/consus/node/backup"
	"example.com/consus/node/store"
)

func describeBackup(s backup.Summary) string {
	return fmt.Sprintf("%d keys, %d bytes, in %d tables", s.Keys, s.Bytes, s.Tables)
}

func backupCommand() *cobra.Command {
	return clientCommand("backup FILE", "Write a consistent copy of every table, while writes go on", 1, func(r *remote, args []string) error {
		path := args[0]
		if isStream(path) {
			return r.streamBackup(path)
		}
		if _, err := os.Lstat(path); err == nil {
			return fmt.Errorf("%s already exists; choose another name", path)
		}
		f, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".partial-*")
		if err != nil {
			return fmt.Errorf("cannot write %s: %w", path, err)
		}
		w, progress := bufio.NewWriter(f), cli.NewProgress(r.cmd.ErrOrStderr())
		summary, err := backup.Take(r.cmd.Context(), r.Client, w, r.timeout, func(s backup.Summary) { progress.Show("%s", describeBackup(s)) })
		if err = errors.Join(err, w.Flush(), f.Sync(), f.Close()); err == nil {
			err = os.Rename(f.Name(), path)
		}
		if err != nil {
			return r.failed(answer{}, errors.Join(fmt.Errorf("no backup was written: %w", err), os.Remove(f.Name())))
		}
		if err := syncFolder(filepath.Dir(path)); err != nil {
			return fmt.Errorf("%s may not outlast a loss of power: %w", path, err)
		}
		return r.print(summary, fmt.Sprintf("wrote %s: %s\n", path, describeBackup(summary)))
	})
}

// interruptible is a file whose reads fail once ctx ends.
type interruptible struct {
	ctx  context.Context
	file io.Reader
}

func (r interruptible) Read(data []byte) (int, error) {
	if err := r.ctx.Err(); err != nil {
		return 0, err
	}
	return r.file.Read(data)
}

func withBackup(ctx context.Context, from *source, use func(*backup.Reader) error) error {
	f, err := from.open()
	if err != nil {
		return err
	}
	r, err := backup.NewReader(interruptible{ctx, f})
	if err == nil {
		err = use(r)
	}
	if err = errors.Join(cmp.Or(ctx.Err(), err), f.Close()); err != nil {
		return fmt.Errorf("%s: %w", from.path, err)
	}
	return nil
}

func restoreCommand() *cobra.Command {
	var f founding
	cmd := &cobra.Command{Use: "restore FILE --dir D", Short: "Make a new cluster, as init does, with the data of a backup", Args: cli.Takes(1, 1)}
	f.addFlags(cmd)
	check := cmd.Flags().Bool("check", false, "only check that the file is whole")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		c, err := f.config()
		if err != nil && !*check {
			return err
		}
		from := &source{path: args[0], once: *check}
		defer from.close()
		if err := withBackup(cmd.Context(), from, func(r *backup.Reader) (err error) {
			for err == nil {
				_, _, err = r.Next()
			}
			if errors.Is(err, io.EOF) {
				_, err = fmt.Fprintf(cmd.ErrOrStderr(), "%s is whole: %s\n", args[0], describeBackup(r.Summary))
			}
			return err
		}); err != nil || *check {
			return err
		}
		return f.found(cmd, c, func(c store.Cluster, name, dir string) error {
			return withBackup(cmd.Context(), from, func(r *backup.Reader) error { return c.Restore(name, dir, r) })
		})
	}
	return cmd
}
