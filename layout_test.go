package consus_test

import (
	"go/ast"
	"go/types"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/tools/go/packages"
)

const module = "example.com/consus/"

// mayImport lists each folder, most specific first, with what it may import of
// this module. "/..." includes all below.
var mayImport = []struct {
	folder  string
	imports []string
}{
	{"protocol", nil},
	{"protocol/internal/paxos/...", []string{"protocol", "protocol/internal/paxos/..."}},
	{"protocol/consus/...", []string{"protocol", "protocol/internal/paxos/...", "protocol/consus/..."}},
	{"protocol/...", []string{"protocol", "protocol/plain", "protocol/internal/paxos/..."}},
	{"internal/cli", []string{"checker"}},
	{"netsim", []string{"protocol"}},
	{"disksim", []string{"protocol"}},
	{"checker/...", []string{"checker/..."}},
	{"sim/tomlfile", nil},
	{"sim/internal/dice", simParts()},
	{"sim/internal/mistake", simParts()},
	{"sim/internal/engine", append(simParts(), "netsim", "disksim")},
	{"sim/internal/fault", append(simParts("engine"), "netsim")},
	{"sim/internal/workload", append(simParts("engine"), "checker")},
	{"sim/internal/scenario", simParts("engine", "fault", "workload")},
	{"sim/internal/run", append(simParts("engine", "fault", "workload", "scenario"), "checker")},
	{"sim/internal/...", append(simParts("engine", "fault", "workload", "scenario", "run"), "checker")},
	{"sim", append(simParts(), "sim/internal/...")},
	{"sim/...", []string{"protocol", "checker/...", "sim", "internal/cli"}},
	{"scenarios/internal/...", []string{"scenarios", "sim/...", "protocol/..."}},
	{"scenarios/...", []string{"sim/...", "protocol/..."}},
	{"node/...", []string{"protocol/...", "node/..."}},
	{"cmd/consus/...", []string{"/..."}},
}

// simParts returns some of the simulator's packages, and what all of them may import.
func simParts(parts ...string) []string {
	imports := []string{"protocol", "protocol/plain", "sim/tomlfile"}
	for _, part := range append(parts, "dice", "mistake") {
		imports = append(imports, "sim/internal/"+part)
	}
	return imports
}

// pureImports is all that a machine may import from outside this module.
var pureImports = []string{
	"bytes", "cmp", "encoding/binary", "encoding/hex", "errors", "fmt", "hash/crc32", "iter", "math", "math/bits", "math/rand/v2",
	"slices", "strconv", "strings", "time", "google.golang.org/protobuf/...",
}

func matches(path string, patterns ...string) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool {
		root, below := strings.CutSuffix(pattern, "/...")
		return path == root || below && (root == "" || strings.HasPrefix(path, root+"/"))
	})
}

func load(t *testing.T, mode packages.LoadMode, pattern string) []*packages.Package {
	loaded, err := packages.Load(&packages.Config{Mode: packages.NeedName | packages.NeedFiles | packages.NeedImports | mode}, pattern)
	if err != nil || len(loaded) == 0 || packages.PrintErrors(loaded) > 0 {
		t.Fatalf("loading %s: %v", pattern, err)
	}
	for _, p := range loaded {
		_, _ = os.ReadDir(p.Dir) // so that a change there expires a cached result
	}
	return loaded
}

func TestEachFolderImportsOnlyWhatItMay(t *testing.T) {
	for _, p := range load(t, 0, "./...") {
		if len(p.GoFiles) == 0 {
			continue
		}
		folder, row := strings.TrimPrefix(p.PkgPath, module), 0
		for row < len(mayImport) && !matches(folder, mayImport[row].folder) {
			row++
		}
		if row == len(mayImport) {
			t.Errorf("%s has no place in the layout", folder)
			continue
		}
		for path := range p.Imports {
			if ours, ok := strings.CutPrefix(path, module); ok && !matches(ours, mayImport[row].imports...) {
				t.Errorf("%s imports %s", folder, ours)
			}
		}
	}
}

func TestMachinesArePure(t *testing.T) {
	for _, p := range load(t, packages.NeedSyntax|packages.NeedTypes|packages.NeedTypesInfo, "./protocol/...") {
		for _, file := range p.Syntax {
			if ast.IsGenerated(file) || p.PkgPath == module+"protocol/plain" { // its codec needs reflection, and a test holds it to one output
				continue
			}
			ast.Inspect(file, func(node ast.Node) bool {
				if problem := impurity(p.TypesInfo, node); problem != "" {
					t.Errorf("%s: %s", p.Fset.Position(node.Pos()), problem)
				}
				return true
			})
		}
	}
}

func impurity(info *types.Info, node ast.Node) string {
	switch n := node.(type) {
	case *ast.ImportSpec:
		if path := strings.Trim(n.Path.Value, `"`); !strings.HasPrefix(path, module) && !matches(path, pureImports...) {
			return "imports " + path
		}
	case *ast.GoStmt, *ast.SelectStmt, *ast.ChanType:
		return "uses concurrency"
	case *ast.RangeStmt:
		if _, ok := info.TypeOf(n.X).Underlying().(*types.Map); ok {
			return "walks a map, whose order is random"
		}
	case *ast.Ident:
		f, ok := info.Uses[n].(*types.Func)
		if !ok || f.Pkg() == nil || f.Signature().Recv() != nil {
			return ""
		}
		switch path, name := f.Pkg().Path(), f.Name(); {
		case path == "time", path == "math/rand/v2" && !strings.HasPrefix(name, "New"),
			path == "fmt" && (strings.HasPrefix(name, "Print") || strings.HasPrefix(name, "Scan")):
			return "calls " + f.FullName()
		}
	}
	return ""
}
