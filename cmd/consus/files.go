package main

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"strings"

	"example.com/consus/internal/cli"
)

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// isStream reports whether a path is a pipe, a device or an inherited descriptor. Such
// a file can be used only once, and has no folder of its own.
func isStream(path string) bool {
	info, err := os.Stat(path)
	inherited := path == cli.StandardStream || strings.HasPrefix(path, "/dev/std") || strings.HasPrefix(path, "/dev/fd/")
	return inherited || err == nil && !info.Mode().IsRegular() && !info.IsDir()
}

// spoolMemory is how much of a spool stays in memory.
const spoolMemory = 1 << 20

// spool keeps bytes of any length until they are wanted. What does not fit in memory goes to a
// temporary file that has no name, so that none of it is left behind however the process ends.
type spool struct {
	file   *os.File
	filed  int64
	memory bytes.Buffer
}

func (s *spool) Write(data []byte) (int, error) {
	s.memory.Write(data)
	if s.memory.Len() <= spoolMemory {
		return len(data), nil
	}
	if err := s.spill(); err != nil {
		return 0, fmt.Errorf("%w; TMPDIR names the folder for temporary files", err)
	}
	return len(data), nil
}

func (s *spool) spill() (err error) {
	if s.file == nil {
		if s.file, err = os.CreateTemp("", "consus-*"); err != nil {
			return err
		}
		if err := os.Remove(s.file.Name()); err != nil {
			return err
		}
	}
	n, err := s.memory.WriteTo(s.file)
	s.filed += n
	return err
}

// reader starts from the first byte each time.
func (s *spool) reader() io.Reader {
	return io.MultiReader(io.NewSectionReader(s.file, 0, s.filed), bytes.NewReader(s.memory.Bytes()))
}

// reset empties the spool, and frees its file.
func (s *spool) reset() {
	if s.file != nil {
		_ = s.file.Close() // nothing in it is wanted
	}
	*s = spool{}
}
