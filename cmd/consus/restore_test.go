//go:build unix

package main

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/creack/pty"

	"example.com/consus/internal/cli"
	"example.com/consus/node/backup"
	"example.com/consus/node/store"
)

const smallBackup = "testdata/format3/all.backup"

func TestFoldersAreMadeSideBySideButNotAllAtOnce(t *testing.T) {
	l := layout{dir: t.TempDir(), datacenters: []string{"a", "b", "c"}, servers: 3, port: defaultPort}
	members, err := l.members()
	must(t, err)
	synctest.Test(t, func(t *testing.T) {
		var begun atomic.Int64
		release := make(chan struct{})
		go func() {
			synctest.Wait()
			if at := begun.Load(); at < 2 || at == int64(len(members)) {
				t.Errorf("%d of %d folders are made at once", at, len(members))
			}
			close(release)
		}()
		format := func(store.Cluster, string, string) error {
			begun.Add(1)
			<-release
			return nil
		}
		must(t, l.create(config{Servers: members}, format, func(string) error { return nil }))
		if begun.Load() != int64(len(members)) {
			t.Errorf("only %d folders were made", begun.Load())
		}
	})
}

func TestRestoreShowsHowFarAllServersHaveGot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log bytes.Buffer
		r := newRestoration(t.Context(), &source{path: smallBackup}, &log, 2)
		time.Sleep(time.Minute)
		must(t, r.check())
		for _, name := range []string{"a-1", "b-1"} {
			time.Sleep(time.Minute)
			must(t, r.fill(name, func(*backup.Reader) error { return nil })) // so small a file is read in one go
		}
		output{stderr: log.String()}.want(t, 0, "checked ", "is whole",
			"servers: 50%\nfilled a-1: 1 of 2 servers\n", "servers: 100%\nfilled b-1: 2 of 2 servers\n")
	})
	got := invoke(t, "admin", "restore", smallBackup, "--dir", t.TempDir(), "--servers", "1", "--insecure").want(t, 0)
	if !strings.Contains(got.stderr, "3 of 3 servers") || strings.Count(got.stdout, "\n") != 3 {
		t.Errorf("standard output is for the three configurations alone: %+v", got)
	}
}

func TestOneServersFailureEndsTheOthersAndIsWhatTheyReport(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRestoration(t.Context(), &source{path: smallBackup}, io.Discard, 2)
		must(t, r.check())
		full := errors.New("the disk is full")
		var other sync.WaitGroup
		other.Go(func() {
			err := r.fill("a-1", func(*backup.Reader) error {
				<-r.ctx.Done()
				return context.Canceled
			})
			if !errors.Is(err, full) {
				t.Errorf("the other server reports %v", err)
			}
		})
		synctest.Wait()
		if err := r.fill("b-1", func(*backup.Reader) error { return full }); !errors.Is(err, full) {
			t.Errorf("the failed server reports %v", err)
		}
		other.Wait()
	})
}

func TestBackupsKeepOffTerminalsAndEndWithTheirReaders(t *testing.T) {
	s := newDev(t, "--datacenters", "a")
	s.do("put k v").want(t, 0)
	runWith := func(in, out *os.File, args ...string) output {
		var stderr bytes.Buffer
		cmd := process(t, args...)
		cmd.Stdin, cmd.Stdout, cmd.Stderr = in, out, &stderr
		_ = cmd.Run() // the exit code tells
		return output{code: cmd.ProcessState.ExitCode(), stderr: stderr.String()}
	}
	keyboard, terminal, err := pty.Open()
	must(t, err)
	defer func() { must(t, errors.Join(terminal.Close(), keyboard.Close())) }()
	_, err = keyboard.WriteString("\x04") // the end of the input, in case it is read
	must(t, err)
	runWith(terminal, terminal, "admin", "backup", "-").want(t, cli.BadUsage, "not for a terminal")
	runWith(terminal, terminal, "admin", "restore", "-", "--check").want(t, cli.BadUsage, "cannot come from a terminal")

	// This is more than is buffered, so the pipe breaks in the middle of the backup.
	consusWith(t, strings.Repeat("v", 100_000), "put", "large", "--stdin").want(t, 0)
	reader, writer, err := os.Pipe()
	must(t, err)
	must(t, reader.Close())
	runWith(terminal, writer, "admin", "backup", "-").want(t, cli.BadUsage, "incomplete", "broken pipe")
	must(t, writer.Close())
	s.do("admin backup %s", s.path("next.backup")).want(t, 0, "2 keys")
}
