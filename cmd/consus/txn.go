package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"example.com/consus/internal/cli"
	"example.com/consus/node/client"
)

const (
	// keepAlivePeriod is well inside the time for which a server keeps an idle transaction.
	keepAlivePeriod = 2 * time.Second
)

// shell runs one transaction after another.
type shell struct {
	*remote
	txn    *client.Txn
	wrote  bool
	found  spool // what the last scan has to print
	failed error
	code   int // the worst exit code so far
}

func txnCommand() *cobra.Command {
	cmd := dataCommand("txn", "Run transactions from a terminal or a pipe", 0, func(r *remote, _ []string) error {
		return (&shell{remote: r}).run()
	})
	cmd.Long = cmd.Short + `, one command to a line:

  get KEY | put KEY VALUE | del KEY | scan PREFIX | table NAME | commit | abort | exit

A transaction begins with its first command. What it reads is provisional until
it commits. Put a word in double quotes to give it spaces or escapes such as \n.
scan "" gives every key. table picks the table for the commands after it.
A line that starts with # is a comment. So is the rest of a line, from a # that
stands by itself after a whole command.`
	return cmd
}

func (s *shell) run() error {
	ctx := s.cmd.Context()
	defer func() {
		if s.txn != nil {
			s.txn.Abort(ctx)
		}
	}()
	lines, restore, err := readLines(s.cmd)
	if err != nil {
		return err
	}
	defer restore()
	keepAlive := time.Tick(keepAlivePeriod)
	for {
		select {
		case l, more := <-lines:
			if !more || isExit(l.text) {
				return s.endOfInput()
			}
			if l.err == nil {
				l.err = s.handle(l.text)
			}
			if l.err != nil {
				return l.err
			}
		case <-keepAlive:
			if s.txn != nil && s.failed == nil {
				ctx, cancel := context.WithTimeout(ctx, keepAlivePeriod)
				_ = s.txn.KeepAlive(ctx) // the next command meets whatever went wrong
				cancel()
			}
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (s *shell) endOfInput() error {
	if s.wrote && s.failed == nil {
		return cli.Exit(max(s.code, cli.Negative), errors.New("the input ended without commit, so the last transaction wrote nothing"))
	}
	if s.code != 0 {
		return cli.Exit(s.code, nil)
	}
	return nil
}

// handle answers one line. Its error is a failure to print.
func (s *shell) handle(text string) error {
	words, err := parseCommand(text)
	if err != nil && strings.Contains(text, "\r") {
		err = errLoneCR
	}
	if err == nil && len(words) == 0 {
		return nil
	}
	if err == nil && words[0] == "help" {
		_, err = fmt.Fprintln(s.cmd.ErrOrStderr(), s.cmd.Long)
		return err
	}
	if err == nil && words[0] == "table" { // even after a failure, or later writes would go astray
		s.table = words[1]
		return s.print(answer{OK: true}, "ok\n")
	}
	ctx, cancel := s.request()
	defer cancel()
	if s.txn == nil && s.failed == nil {
		var unbegun error
		s.txn, unbegun = s.Begin(ctx)
		err = cmp.Or(err, unbegun)
	}
	if len(words) == 1 {
		return s.end(ctx, words[0] == "commit", err)
	}
	if s.failed != nil {
		message := "the transaction has already failed; end it with commit or abort"
		return s.print(answer{Error: message}, "error: "+message+"\n")
	}
	defer s.found.reset()
	a, shown := answer{}, ""
	if err == nil {
		a, shown, err = s.operate(ctx, words)
	}
	if err != nil {
		s.failed, s.code = err, max(s.code, exitCodeOf(err))
		a, shown = answer{Error: err.Error()}, "error: "+err.Error()
		if s.txn != nil {
			s.txn.Abort(ctx)
		}
	} else if words[0] == "scan" {
		if _, err := io.Copy(s.cmd.OutOrStdout(), s.found.reader()); err != nil || s.json {
			return err
		}
	}
	return s.print(a, shown+"\n")
}

func (s *shell) operate(ctx context.Context, words []string) (a answer, shown string, err error) {
	data, err := s.decode(words[1:]...)
	if err != nil {
		return a, "", err
	}
	key, table := data[0], s.txn.Table(s.table)
	switch words[0] {
	case "scan":
		count, err := s.scan(table, client.Range{Prefix: key}, listing{}, &s.found)
		return a, fmt.Sprintf("%d found", count), err
	case "get":
		value, found, err := table.Get(ctx, key)
		if shown, value = "not found", s.encode(value); found {
			shown = strconv.Quote(string(value))
		}
		return readAnswer(value, found), shown, err
	case "put":
		err = table.Put(ctx, key, data[1])
	default:
		err = table.Delete(ctx, key)
	}
	s.wrote = true
	return answer{OK: true}, "ok", err
}

// end commits or aborts. err is set if the transaction could not even begin.
func (s *shell) end(ctx context.Context, commit bool, err error) error {
	a := answer{Outcome: string(client.Aborted)}
	switch {
	case s.txn == nil:
	case commit && s.failed == nil:
		if err = s.txn.Commit(ctx); err == nil {
			a.Outcome = string(client.Committed)
		} else if errors.Is(err, client.ErrUnknownOutcome) {
			a.Outcome = outcomeUnknown
		}
	case s.failed == nil:
		s.txn.Abort(ctx)
	}
	if err != nil {
		s.code = max(s.code, exitCodeOf(err))
		fmt.Fprintln(s.cmd.ErrOrStderr(), err)
	}
	if s.txn != nil {
		a.ID = s.txn.ID()
	}
	s.txn, s.wrote, s.failed = nil, false, nil
	return s.print(a, strings.TrimSpace(a.Outcome+" "+a.ID)+"\n")
}
