package cli

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"
)

// StandardStream stands for standard input or output wherever a file is named.
const StandardStream = "-"

// InputPath returns the name under which a file that the user gave can be opened.
func InputPath(path string) string {
	if path == StandardStream {
		return "/dev/stdin"
	}
	return path
}

// WriteFile writes a file only once all of it is at hand.
func WriteFile(path string, write func(io.Writer) error) error {
	var content bytes.Buffer
	if err := write(&content); err != nil {
		return err
	}
	if path == StandardStream {
		_, err := content.WriteTo(os.Stdout)
		return err
	}
	return os.WriteFile(path, content.Bytes(), 0o644)
}

// CheckOutputs refuses, before a long run, the files that could not be written after it. If one
// of them is standard output, what the command has to say goes to standard error.
func CheckOutputs(cmd *cobra.Command, paths ...string) error {
	for i, path := range paths {
		if path == "" {
			continue
		}
		if path == StandardStream && slices.Contains(paths[:i], path) {
			return errors.New("only one file can go to standard output")
		}
		if path == StandardStream {
			cmd.SetOut(cmd.ErrOrStderr())
			continue
		}
		if info, err := os.Stat(path); err == nil && info.IsDir() {
			return fmt.Errorf("cannot write %s: it is a folder", path)
		}
		if _, err := os.Stat(filepath.Dir(path)); err != nil {
			return fmt.Errorf("cannot write %s: %w", path, err)
		}
	}
	return nil
}
