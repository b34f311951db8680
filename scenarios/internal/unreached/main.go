// Unreached shows what the simulator never tries. It runs a campaign under Go's coverage, and lists
// the blocks of Consus's protocol that no seed entered. Run it from the root of the repository:
//
//	go run ./scenarios/internal/unreached [ARGUMENTS OF consus sim fuzz]
package main

import (
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"golang.org/x/tools/cover"
)

const (
	module = "example.com/consus/"
	// A binary writes its counts only if its main package is covered too.
	covered = "./protocol,./protocol/internal/...,./protocol/consus/...,./cmd/consus"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(campaign []string) (err error) {
	dir, err := os.MkdirTemp("", "unreached")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	binary, profile := filepath.Join(dir, "consus"), filepath.Join(dir, "profile")
	if err := command("go", "build", "-cover", "-coverpkg", covered, "-o", binary, "./cmd/consus").Run(); err != nil {
		return fmt.Errorf("building with coverage: %w", err)
	}
	fuzz := command(binary, append([]string{"sim", "fuzz"}, campaign...)...)
	fuzz.Env = append(os.Environ(), "GOCOVERDIR="+dir)
	if err = fuzz.Run(); err != nil {
		err = fmt.Errorf("the campaign did not pass: %w", err)
	}
	const badInput = 2
	if fuzz.ProcessState.ExitCode() == badInput {
		return err
	}
	if err := command("go", "tool", "covdata", "textfmt", "-i", dir, "-o", profile).Run(); err != nil {
		return fmt.Errorf("reading the counts: %w", err)
	}
	files, parseErr := cover.ParseProfiles(profile)
	return errors.Join(err, parseErr, report(os.Stdout, ".", files))
}

// command leaves standard output to the report.
func command(name string, args ...string) *exec.Cmd {
	c := exec.Command(name, args...)
	c.Stdout, c.Stderr = os.Stderr, os.Stderr
	return c
}

// isProtocol leaves out the auditor, most of whose branches only a bug can reach.
func isProtocol(path string) bool {
	return strings.HasPrefix(path, "protocol/") && !strings.Contains(path, "/audit")
}

// report lists each unreached block under its file, with its function and its first line.
func report(w io.Writer, root string, files []*cover.Profile) error {
	var text strings.Builder
	blocks, unreached := 0, 0
	for _, f := range files {
		path := strings.TrimPrefix(f.FileName, module)
		if !isProtocol(path) {
			continue
		}
		s, err := readSource(filepath.Join(root, path))
		if err != nil {
			return err
		}
		if ast.IsGenerated(s.syntax) {
			continue
		}
		heading := path + "\n"
		for _, b := range f.Blocks {
			blocks++
			if b.Count == 0 {
				unreached++
				fmt.Fprintf(&text, "%s  %d\t%s\t%s\n", heading, b.StartLine, s.functionAt(b.StartLine), strings.TrimSpace(s.lines[b.StartLine-1]))
				heading = ""
			}
		}
	}
	_, err := fmt.Fprintf(w, "%s%d of %d blocks were never reached\n", text.String(), unreached, blocks)
	return err
}

type source struct {
	places *token.FileSet
	syntax *ast.File
	lines  []string
}

func readSource(path string) (source, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return source{}, err
	}
	s := source{places: token.NewFileSet(), lines: strings.Split(string(text), "\n")}
	s.syntax, err = parser.ParseFile(s.places, path, text, parser.ParseComments)
	return s, err
}

func (s source) functionAt(line int) string {
	for _, decl := range s.syntax.Decls {
		f, ok := decl.(*ast.FuncDecl)
		if ok && s.places.Position(f.Pos()).Line <= line && line <= s.places.Position(f.End()).Line {
			return f.Name.Name
		}
	}
	return "(a variable)"
}
