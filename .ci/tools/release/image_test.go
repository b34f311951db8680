package main

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"syscall"
	"testing"

	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/layout"
	"github.com/google/go-containerregistry/pkg/v1/mutate"
	"github.com/google/go-containerregistry/pkg/v1/tarball"
	"github.com/google/go-containerregistry/pkg/v1/validate"
)

// unpackImage returns the configuration of the image in an archive, and a folder with its files.
func unpackImage(t *testing.T, archive string) (config v1.Config, root string) {
	blobs := t.TempDir()
	shell{t, blobs, nil}.run("tar", "-xf", archive)
	index, err := layout.ImageIndexFromPath(blobs)
	must(t, err)
	must(t, validate.Index(index))
	manifest, err := index.IndexManifest()
	must(t, err)
	if tag := manifest.Manifests[0].Annotations["org.opencontainers.image.ref.name"]; tag != "v9.8.7_test" {
		t.Errorf("its tag is %q", tag)
	}
	image, err := index.Image(manifest.Manifests[0].Digest)
	must(t, err)
	file, err := image.ConfigFile()
	must(t, err)
	if file.OS != "linux" || file.Architecture != runtime.GOARCH {
		t.Errorf("it is for %v", file.Platform())
	}
	forDocker, err := tarball.ImageFromPath(archive, nil)
	must(t, err)
	must(t, validate.Image(forDocker, validate.Fast))

	root = t.TempDir()
	must(t, os.Chmod(root, 0o755))
	files := mutate.Extract(image)
	untar := shell{t, root, nil}.command("tar", "--numeric-owner", "-xpf", "-")
	untar.Stdin = files
	outputOf(t, untar)
	_, err = io.Copy(io.Discard, files)
	must(t, err)
	must(t, files.Close())
	return file.Config, root
}

// runImage does what an engine would. Only root can shut a process in a folder, and change its user.
func runImage(t *testing.T, archive string) {
	config, root := unpackImage(t, archive)
	var user syscall.Credential
	_, err := fmt.Sscanf(config.User, "%d:%d", &user.Uid, &user.Gid)
	if err != nil || user.Uid == 0 || user.Gid == 0 {
		t.Fatalf("its user is %q", config.User)
	}
	isRoot := os.Getuid() == 0
	consus := func(args ...string) *exec.Cmd {
		cmd := exec.CommandContext(t.Context(), config.Entrypoint[0], slices.Concat(config.Entrypoint[1:], args)...)
		cmd.Env = config.Env
		cmd.Dir = config.WorkingDir
		if isRoot {
			cmd.SysProcAttr = &syscall.SysProcAttr{Chroot: root, Credential: &user}
		} else {
			cmd.Path = filepath.Join(root, cmd.Path)
			cmd.Dir = filepath.Join(root, cmd.Dir)
		}
		return cmd
	}
	outputOf(t, consus(config.Cmd...))
	putAndGet(t, consus)
	written, err := os.Stat(filepath.Join(root, config.WorkingDir, "cluster", "a-1"))
	must(t, err)
	if owner := written.Sys().(*syscall.Stat_t).Uid; isRoot && owner != user.Uid {
		t.Errorf("it ran as user %d", owner)
	}
	tmp, err := os.Stat(filepath.Join(root, "tmp"))
	must(t, err)
	if tmp.Mode().Perm() != 0o777 {
		t.Errorf("/tmp has mode %v", tmp.Mode())
	}
}
