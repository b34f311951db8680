package main

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func TestPlainBuildOfACloneNamesItsTagOrCommit(t *testing.T) {
	t.Parallel()
	if git, err := os.Stat(filepath.Join(checkout, ".git")); err != nil || !git.IsDir() {
		t.Skip("this is not a clone, and Go stamps no commit into a build from anything else")
	}
	binary := filepath.Join(t.TempDir(), "consus")
	s := shell{t, checkout, []string{"GOFLAGS=-ldflags=-s"}} // none of this machine's flags; with no symbols it links sooner
	s.run("go", "build", "-o", binary, "./cmd/consus")
	got := s.run(binary, "--version")
	names := append(strings.Fields(s.run("git", "tag", "--points-at", "HEAD")), s.run("git", "rev-parse", "HEAD")[:12])
	if !slices.ContainsFunc(names, func(name string) bool { return strings.Contains(got, name) }) {
		t.Errorf("%q names none of %q", got, names)
	}
}

const dependent = `package main

import (
	"fmt"

	"example.com/consus/node/client"
)

func main() { fmt.Println(client.ErrConflict) }
`

// It runs the manual's own commands, with a file:// URL. Every other module comes from the local cache.
func TestAnotherModuleDependsOnAGitURL(t *testing.T) {
	t.Parallel()
	home := t.TempDir()
	repository, app := filepath.Join(home, "consus"), filepath.Join(home, "app")
	must(t, os.Mkdir(app, 0o755))
	s := shell{t, checkout, nil}
	s.env = []string{
		"GOPROXY=file://" + s.run("go", "env", "GOMODCACHE") + "/cache/download", "GOSUMDB=off", "GONOPROXY=",
		"GOMODCACHE=" + filepath.Join(home, "modules"), "GOFLAGS=-modcacherw -buildvcs=false",
		"GIT_CONFIG_GLOBAL=" + filepath.Join(home, "gitconfig"), "GIT_CONFIG_NOSYSTEM=1",
	}
	s.run("git", "config", "--global", "protocol.allow", "never")
	s.run("git", "config", "--global", "protocol.file.allow", "always")
	s.run("git", "init", "--bare", "--initial-branch", "main", repository)
	git := []string{"--git-dir", repository, "--work-tree", ".", "-c", "user.name=Test", "-c", "user.email=test@example.com"}
	s.run("git", append(git, "add", "--all")...)
	s.run("git", append(git, "commit", "--message", "All of it")...)

	_, section, _ := strings.Cut(read(t, checkout, "docs/clients.md"), "### Depend on this module")
	blocks := regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(section, 2)
	if len(blocks) != 2 {
		t.Fatal("the manual has lost its commands")
	}
	s.dir = app
	must(t, os.WriteFile(filepath.Join(app, "main.go"), []byte(dependent), 0o644))
	s.run("go", "mod", "init", "example.org/app")
	s.run("sh", "-ec", regexp.MustCompile(`ssh://[^"]*`).ReplaceAllLiteralString(blocks[1][1], "file://"+repository))
	fetched := s.run("sh", "-ec", blocks[0][1]+"go list -deps . >/dev/null; go list -m -f {{.Dir}} example.com/consus")
	commit := s.run("git", "--git-dir", repository, "rev-parse", "main")
	if mod := read(t, app, "go.mod"); !strings.Contains(mod, commit[:12]) {
		t.Errorf("go.mod does not pin %s:\n%s", commit, mod)
	}

	// What was fetched is built beside the usual module cache, or every dependency would be compiled anew.
	s.env = []string{"GOPROXY=off", "GOFLAGS=-buildvcs=false"}
	s.run("go", "mod", "edit", "-replace", "example.com/consus="+fetched)
	if got := s.run("go", "run", "."); got != "transaction aborted" {
		t.Errorf("the program printed %q", got)
	}
}
