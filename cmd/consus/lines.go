package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/term"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// maxLine has room for the largest value with every byte escaped.
const maxLine = 8 << 20

type line struct {
	text string
	err  error
}

// readLines reads a command's input beside it. A terminal gets a prompt, editing and
// history, until restore is called. The history is not saved, since it holds values.
func readLines(cmd *cobra.Command) (all <-chan line, restore func(), err error) {
	next, restore := fromPipe(cmd.InOrStdin()), func() {}
	if in, ok := cmd.InOrStdin().(*os.File); ok && term.IsTerminal(int(in.Fd())) && term.IsTerminal(int(os.Stdout.Fd())) {
		state, err := term.MakeRaw(int(in.Fd()))
		if err != nil {
			return nil, nil, err
		}
		terminal := term.NewTerminal(struct {
			io.Reader
			io.Writer
		}{in, os.Stdout}, "consus> ")
		if width, height, err := term.GetSize(int(in.Fd())); err == nil && width > 0 {
			_ = terminal.SetSize(width, height) // it fails only as it draws, which it has yet to
		}
		cmd.SetOut(terminal)
		cmd.SetErr(terminal)
		next, restore = terminal.ReadLine, func() {
			_ = term.Restore(int(in.Fd()), state) // the terminal has gone
			fmt.Println()
		}
	}
	lines := make(chan line)
	go func() {
		defer close(lines)
		for text, err := next(); !errors.Is(err, io.EOF); text, err = next() {
			select {
			case lines <- line{text, err}:
			case <-cmd.Context().Done():
				return
			}
		}
	}()
	return lines, restore, nil
}

func fromPipe(r io.Reader) func() (string, error) {
	scanner := bufio.NewScanner(transform.NewReader(r, unicode.BOMOverride(transform.Nop)))
	scanner.Buffer(nil, maxLine)
	return func() (string, error) {
		if scanner.Scan() {
			return scanner.Text(), nil
		}
		if err := scanner.Err(); err != nil {
			return "", fmt.Errorf("reading a line of at most %d bytes: %w", maxLine, err)
		}
		return "", io.EOF
	}
}
