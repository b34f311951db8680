package main

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"example.com/consus/internal/cli"
	"example.com/consus/node/backup"
)

func describeBackup(s backup.Summary) string {
	return fmt.Sprintf("%d keys, %d bytes, in %d tables", s.Keys, s.Bytes, s.Tables)
}

func backupCommand() *cobra.Command {
	cmd := clientCommand("backup FILE", "Write a consistent copy of every table, while writes go on", 1, func(r *remote, args []string) error {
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
	cmd.Example = "  consus admin backup monday.backup\n  consus admin backup - | gzip > monday.backup.gz"
	return cmd
}
