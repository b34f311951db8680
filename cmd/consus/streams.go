package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"golang.org/x/term"

	"example.com/consus/internal/cli"
	"example.com/consus/node/backup"
)

func isTerminal(stream any) bool {
	f, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

// streamBackup writes to standard output or a pipe. It cannot take back what it has written,
// but a backup that was cut short lacks its last frame, and restore refuses it.
func (r *remote) streamBackup(path string) error {
	to := r.cmd.OutOrStdout()
	if path != cli.StandardStream {
		f, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0)
		if err != nil {
			return err
		}
		defer f.Close() //nolint:errcheck // A stream holds nothing back.
		to = f
	}
	if isTerminal(to) {
		return errors.New("a backup is not for a terminal; name a file, or redirect the output")
	}
	// If the reader goes away, dying of SIGPIPE would leave the backup open, and in the way of the next.
	broken := make(chan os.Signal, 1)
	signal.Notify(broken, syscall.SIGPIPE)
	defer signal.Stop(broken)
	r.cmd.SetOut(r.cmd.ErrOrStderr())
	w, progress := bufio.NewWriter(to), cli.NewProgress(r.cmd.ErrOrStderr())
	summary, err := backup.Take(r.cmd.Context(), r.Client, w, r.timeout, func(s backup.Summary) { progress.Show("%s", describeBackup(s)) })
	if err = errors.Join(err, w.Flush()); err != nil {
		return r.failed(answer{}, fmt.Errorf("the backup is incomplete: %w", err))
	}
	return r.print(summary, fmt.Sprintf("wrote %s\n", describeBackup(summary)))
}

// source is a file that is read from its start more than once. If it is a stream,
// the first reading, which must go to the end, keeps a copy for the others. Those may run side by side.
type source struct {
	path string
	// once says that there will be no second reading after all.
	once bool
	kept *spool
}

func (s *source) open() (io.ReadCloser, error) {
	if s.kept != nil {
		return io.NopCloser(s.kept.reader()), nil
	}
	f, err := os.Open(cli.InputPath(s.path))
	if err != nil {
		return nil, err
	}
	if isTerminal(f) {
		return nil, errors.Join(errors.New("a backup cannot come from a terminal; name a file, or redirect the input"), f.Close())
	}
	if s.once || !isStream(s.path) {
		return f, nil
	}
	s.kept = new(spool)
	return struct {
		io.Reader
		io.Closer
	}{io.TeeReader(f, s.kept), f}, nil
}

func (s *source) close() {
	if s.kept != nil {
		s.kept.reset()
	}
}
