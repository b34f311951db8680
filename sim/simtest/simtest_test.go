package simtest

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// The tutorial, step by step, in a module that sees only what this one exports.
func TestTutorialInAnotherModule(t *testing.T) {
	root, err := filepath.Abs("../..")
	must(t, err)
	dir := t.TempDir()
	rename := strings.NewReplacer(
		"module example.com/consus", "module example.org/tutorial\nrequire example.com/consus v0.0.0\nreplace example.com/consus => \""+root+"\"",
		`"example.com/consus/protocol/register"`, `"example.org/tutorial/register"`,
		"package scenarios", "package main",
	)
	must(t, os.Mkdir(filepath.Join(dir, "register"), 0o755))
	for from, to := range map[string]string{
		"go.mod":                           "go.mod",
		"go.sum":                           "go.sum",
		"protocol/register/register.go":    "register/register.go",
		"protocol/register/register.pb.go": "register/register.pb.go",
		"scenarios/register.go":            "system.go",
		"sim/simtest/testdata/tutorial/register_test.go": "register_test.go",
		"sim/simtest/testdata/tutorial/main.go":          "main.go",
	} {
		text, err := os.ReadFile(filepath.Join(root, from))
		must(t, err)
		must(t, os.WriteFile(filepath.Join(dir, to), []byte(rename.Replace(string(text))), 0o644))
	}
	goTool := func(succeeds bool, want string, args ...string) {
		t.Helper()
		cmd := exec.CommandContext(t.Context(), "go", args...)
		cmd.Dir = dir
		if out, err := cmd.CombinedOutput(); (err == nil) != succeeds || !strings.Contains(string(out), want) {
			t.Fatalf("go %v: %v, and want %q in:\n%s", args, err, want, out)
		}
	}

	goTool(false, "wrote failures/TestFlawed.replay and failures/TestFlawed.html", "test", "-run", "Flawed", "-rapid.seed=1", "-rapid.shrinktime=2s", "-rapid.nofailfile")
	goTool(true, "PASS", "test", "-run", "Mended", "-rapid.seed=1")
	must(t, os.Rename(filepath.Join(dir, "failures"), filepath.Join(dir, "testdata")))
	goTool(false, "testdata/TestFlawed.replay: fail", "test", "-run", "Flawed")

	args := []string{"run", ".", t.TempDir()}
	for range 3 {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		must(t, err)
		args = append(args, l.Addr().String())
		must(t, l.Close())
	}
	goTool(true, "hello", args...)
}
