// Eval regenerates the tables and plots of docs/evaluation.md. Run it in its own folder:
//
//	go run . [PART...]
//
// The parts that use real sockets need Linux, and a machine with nothing else to do. The program is its own etcd.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"

	"go.etcd.io/etcd/server/v3/etcdmain"
)

const (
	root = "../../../.."
	docs = root + "/docs"
)

// part makes the text that goes between <!-- name --> and the next <!-- end -->.
type part struct {
	name string
	make func(*evaluation) string
}

var parts = []part{
	{"regions", (*evaluation).regions}, {"workloads", (*evaluation).workloads}, {"timeline", (*evaluation).timeline},
	{"skew", (*evaluation).skew}, {"hot-key", (*evaluation).hotKey}, {"costs", (*evaluation).costs},
	{"scaling", (*evaluation).scaling}, {"ablation", (*evaluation).ablation},
	{"etcd", (*evaluation).againstEtcd}, {"history", (*evaluation).history},
	{"offered", (*evaluation).offered}, {"release", (*evaluation).againstRelease}, {"size", (*evaluation).size},
}

// evaluation keeps its first error, after which nothing that it makes is used.
type evaluation struct {
	ctx context.Context
	dir string
	err error
}

func (e *evaluation) ok(err error) bool {
	if e.err == nil {
		e.err = err
	}
	return e.err == nil
}

// build returns the path of a new binary of the product.
func (e *evaluation) build(name string, flags ...string) string {
	return e.buildIn(root, name, flags...)
}

func (e *evaluation) buildIn(source, name string, flags ...string) string {
	binary := filepath.Join(e.dir, name)
	cmd := exec.CommandContext(e.ctx, "go", slices.Concat([]string{"build", "-o", binary}, flags, []string{"./cmd/consus"})...)
	cmd.Dir, cmd.Stderr, cmd.Env = source, os.Stderr, append(os.Environ(), "CGO_ENABLED=0")
	e.ok(cmd.Run())
	return binary
}

func main() {
	if len(os.Args) > 1 && os.Args[1] == asEtcd {
		etcdmain.Main(os.Args[1:])
		return
	}
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(names []string) (err error) {
	for _, name := range names {
		if !slices.ContainsFunc(parts, func(p part) bool { return p.name == name }) {
			return fmt.Errorf("there is no part %q", name)
		}
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	e := &evaluation{ctx: ctx}
	if e.dir, err = os.MkdirTemp("", "eval"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(e.dir)) }()
	for _, p := range parts {
		if e.err == nil && (len(names) == 0 || slices.Contains(names, p.name)) {
			fmt.Fprintln(os.Stderr, p.name)
			if text := p.make(e); e.err == nil {
				e.ok(replace(p.name, text))
			}
		}
	}
	return e.err
}

func replace(name, text string) error {
	const path, end = docs + "/evaluation.md", "<!-- end -->"
	page, err := os.ReadFile(path)
	start := "<!-- " + name + " -->\n"
	before, rest, _ := strings.Cut(string(page), start)
	_, after, found := strings.Cut(rest, end)
	if err != nil || !found {
		return errors.Join(err, fmt.Errorf("%s has no place for %s", path, name))
	}
	return os.WriteFile(path, []byte(before+start+text+end+after), 0o644)
}
