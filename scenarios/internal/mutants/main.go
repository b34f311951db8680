// Mutants proves the simulator's power. It plants each bug of mutants.toml in a
// build of its own, with go build -overlay, and counts the swarm seeds that it
// takes to catch it. Run it from the root of the repository:
//
//	go run ./scenarios/internal/mutants [NAME...]
package main

import (
	_ "embed"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"example.com/consus/sim"
	"example.com/consus/sim/tomlfile"
)

//go:embed mutants.toml
var catalogue []byte

type mutant struct {
	Name string `toml:"name"`
	// Rule is the number that docs/protocol.md gives the rule that it breaks.
	Rule  int    `toml:"rule"`
	Edits []edit `toml:"edit"`
	// A bug that costs only time, or lies outside the machines, fails no seed. Test is then the one in Package that it must fail.
	Package string `toml:"package"`
	Test    string `toml:"test"`
}

// edit replaces text that stands exactly once in a file, whose path starts from protocol/.
type edit struct {
	File string `toml:"file"`
	Old  string `toml:"old"`
	New  string `toml:"new"`
}

func main() {
	first := flag.Uint64("seed", 1, "the first seed")
	limit := flag.Uint64("runs", 2000, "the seeds within which each bug must be caught")
	keep := flag.String("out", "", "keep each mutant's binary and replay files in this folder")
	flag.Parse()
	if err := hunt(flag.Args(), *first, *limit, *keep); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func load() ([]mutant, error) {
	var file struct {
		Mutants []mutant `toml:"mutant"`
	}
	_, err := tomlfile.Decode("mutants.toml", catalogue, &file)
	return file.Mutants, err
}

func hunt(names []string, first, limit uint64, dir string) (err error) {
	mutants, err := load()
	if err != nil {
		return err
	}
	for _, name := range names {
		if !slices.ContainsFunc(mutants, func(m mutant) bool { return m.Name == name }) {
			return fmt.Errorf("there is no mutant %q", name)
		}
	}
	program := "./cmd/consus"
	if dir == "" {
		program = "./scenarios/internal/mutants/hunter"
		if dir, err = os.MkdirTemp("", "mutants"); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	}
	var escaped []string
	fmt.Println("| planted bug | rule | seeds | caught as |\n|---|---|---|---|")
	for _, m := range mutants {
		if len(names) > 0 && !slices.Contains(names, m.Name) {
			continue
		}
		seeds, cause, err := m.try(filepath.Join(dir, m.Name), program, first, limit)
		if err != nil {
			return fmt.Errorf("%s: %w", m.Name, err)
		}
		if cause == "" {
			seeds, escaped = "escaped", append(escaped, m.Name)
		}
		fmt.Printf("| %s | %d | %s | %s |\n", m.Name, m.Rule, seeds, strings.TrimPrefix(cause, "panic: "))
	}
	if len(escaped) > 0 {
		return fmt.Errorf("not caught within %d seeds: %s", limit, strings.Join(escaped, ", "))
	}
	return nil
}

// sources returns the text of each file that the mutant changes.
func (m mutant) sources(root string) (map[string]string, error) {
	sources := map[string]string{}
	for _, e := range m.Edits {
		path := filepath.Join(root, "protocol", e.File)
		if _, ok := sources[path]; !ok {
			text, err := os.ReadFile(path)
			if err != nil {
				return nil, err
			}
			sources[path] = string(text)
		}
		if n := strings.Count(sources[path], e.Old); n != 1 {
			return nil, fmt.Errorf("%s has %q %d times, not once", e.File, e.Old, n)
		}
		sources[path] = strings.Replace(sources[path], e.Old, e.New, 1)
	}
	return sources, nil
}

// overlay writes the edited files, and returns the path of the list that go's -overlay takes.
func (m mutant) overlay(dir string) (string, error) {
	sources, err := m.sources(".")
	if err = errors.Join(err, os.MkdirAll(dir, 0o755)); err != nil {
		return "", err
	}
	replace := map[string]string{}
	for path, text := range sources {
		replace[path] = filepath.Join(dir, strconv.Itoa(len(replace))+".go.txt")
		if err := os.WriteFile(replace[path], []byte(text), 0o644); err != nil {
			return "", err
		}
	}
	overlay := filepath.Join(dir, "overlay.json")
	text, err := json.Marshal(map[string]any{"Replace": replace})
	return overlay, errors.Join(err, os.WriteFile(overlay, text, 0o644))
}

// try returns what caught the bug, if anything did, and after how many seeds.
func (m mutant) try(dir, program string, first, limit uint64) (seeds, cause string, err error) {
	overlay, err := m.overlay(dir)
	if err != nil {
		return "", "", err
	}
	if m.Test != "" {
		out, ended := exec.Command("go", "test", "-overlay", overlay, "-vet=off", "-run", "^"+m.Test+"$", m.Package).CombinedOutput()
		switch {
		case ended == nil:
			return "", "", nil
		case strings.Contains(string(out), "--- FAIL: "+m.Test):
			return "none", m.Test, nil
		}
		return "", "", fmt.Errorf("%w\n%s", ended, out)
	}
	binary := filepath.Join(dir, filepath.Base(program))
	if out, err := exec.Command("go", "build", "-overlay", overlay, "-ldflags=-s -w", "-o", binary, program).CombinedOutput(); err != nil {
		return "", "", fmt.Errorf("%w\n%s", err, out)
	}
	args := []string{"--seed", fmt.Sprint(first), "--runs", fmt.Sprint(limit)}
	if filepath.Base(program) == "consus" {
		args = slices.Concat([]string{"sim", "fuzz", "--fail-fast", "--json", "--out", dir}, args)
	}
	// The exit code may not be zero when it finds something; the output says what.
	out, ended := exec.Command(binary, args...).Output()
	var summary sim.Summary
	if err := json.Unmarshal(out, &summary); err != nil {
		return "", "", errors.Join(ended, err)
	}
	for _, f := range summary.Findings {
		if f.Verdict == "fail" {
			return strconv.FormatUint(f.Seeds[0]-first+1, 10), f.Cause, nil
		}
	}
	return "", "", nil
}
