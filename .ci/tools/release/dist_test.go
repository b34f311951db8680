package main

import (
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"
)

const version = "v9.8.7+test"

func TestDist(t *testing.T) {
	t.Parallel()
	out := t.TempDir()
	s := shell{t, checkout, []string{"DIST_DIR=" + out, "DIST_QUICK=1"}}
	if *asReleased {
		s.env = append(s.env, "DIST_QUICK=")
	}
	made := s.run("bash", ".ci/dist", version, runtime.GOOS+"/"+runtime.GOARCH)
	sums := read(t, out, "consus-"+version+".sha256")
	for _, path := range strings.Split(made, "\n") {
		if line := fmt.Sprintf("%x  %s\n", sha256.Sum256([]byte(read(t, path))), filepath.Base(path)); !strings.Contains(sums, line) {
			t.Errorf("the checksums lack %s", line)
		}
	}
	name := fmt.Sprintf("consus-%s-%s-%s", version, runtime.GOOS, runtime.GOARCH)
	shell{t, out, nil}.run("tar", "-xzf", name+".tar.gz")
	unpacked := filepath.Join(out, name)

	t.Run("the archive runs a cluster", func(t *testing.T) {
		s := shell{t, t.TempDir(), nil}
		putAndGet(t, func(args ...string) *exec.Cmd { return s.command(filepath.Join(unpacked, "consus"), args...) })
	})
	t.Run("its docs have no dead links", func(t *testing.T) {
		for _, dead := range deadLinks(t, os.DirFS(unpacked)) {
			t.Error(dead)
		}
	})
	t.Run("it has the API, the alerts and the dashboard", func(t *testing.T) {
		read(t, unpacked, "deploy/alerts.yml")
		read(t, unpacked, "deploy/dashboard.json")
		api := read(t, unpacked, "protocol/consus/consusv1/consus.proto") + read(t, unpacked, "protocol/consus/consusv1/admin.proto")
		for _, imported := range regexp.MustCompile(`import "(consus/.*)"`).FindAllStringSubmatch(api, -1) {
			read(t, unpacked, "protocol", imported[1])
		}
	})
	t.Run("the image runs a cluster as its user", func(t *testing.T) {
		if runtime.GOOS != "linux" {
			t.Skip("images are for Linux")
		}
		runImage(t, filepath.Join(out, name+".oci.tar"))
	})
}
