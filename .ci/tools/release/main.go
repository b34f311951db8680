// Release packs a static binary into a container image, with no base image and no container
// engine. .ci/dist runs it. Its tests try all that a user is given: the archives, the image and a clone.
package main

import (
	"archive/tar"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/empty"
	"github.com/google/go-containerregistry/pkg/v1/layout"
	"github.com/google/go-containerregistry/pkg/v1/mutate"
	"github.com/google/go-containerregistry/pkg/v1/tarball"
	"github.com/google/go-containerregistry/pkg/v1/types"
)

// user is a number, so that Kubernetes can tell that it is not root.
const user = 65532

func main() {
	if len(os.Args) != 5 {
		fmt.Fprintln(os.Stderr, "usage: release VERSION ARCH BINARY ARCHIVE")
		os.Exit(2)
	}
	version, arch, binary, archive := os.Args[1], os.Args[2], os.Args[3], os.Args[4]
	image, err := newImage(version, arch, binary)
	if err == nil {
		err = writeArchive(archive, image, strings.ReplaceAll(version, "+", "_")) // a tag has no plus signs
	}
	if err != nil {
		fmt.Fprintf(os.Stderr, "no image was made of %s: %v\n", binary, err)
		os.Exit(1)
	}
}

func newImage(version, arch, binary string) (v1.Image, error) {
	files, err := rootFiles(binary)
	if err != nil {
		return nil, err
	}
	open := func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(files)), nil }
	layer, err := tarball.LayerFromOpener(open, tarball.WithMediaType(types.OCILayer), tarball.WithCompressedCaching)
	if err != nil {
		return nil, err
	}
	image := mutate.ConfigMediaType(mutate.MediaType(empty.Image, types.OCIManifestSchema1), types.OCIConfigJSON)
	image, err = mutate.ConfigFile(image, &v1.ConfigFile{OS: "linux", Architecture: arch, RootFS: v1.RootFS{Type: "layers"}, Config: v1.Config{
		Entrypoint: []string{"/usr/local/bin/consus"},
		Cmd:        []string{"--help"},
		Env:        []string{"PATH=/usr/local/bin"},
		User:       fmt.Sprintf("%d:%d", user, user),
		WorkingDir: "/data",
		Volumes:    map[string]struct{}{"/data": {}},
		Labels:     map[string]string{"org.opencontainers.image.title": "consus", "org.opencontainers.image.version": version},
	}})
	if err != nil {
		return nil, err
	}
	return mutate.AppendLayers(image, layer)
}

// rootFiles returns the image's whole file system, as a tar file with no times in it.
func rootFiles(binary string) ([]byte, error) {
	program, err := os.ReadFile(binary)
	if err != nil {
		return nil, err
	}
	var files bytes.Buffer
	w := tar.NewWriter(&files)
	for _, f := range []struct {
		name  string
		mode  int64
		owner int
		data  []byte
	}{
		{"data/", 0o700, user, nil},
		{"etc/", 0o755, 0, nil},
		{"etc/group", 0o644, 0, fmt.Appendf(nil, "consus:x:%d:\n", user)},
		{"etc/passwd", 0o644, 0, fmt.Appendf(nil, "consus:x:%d:%d::/data:/sbin/nologin\n", user, user)},
		{"tmp/", 0o1777, 0, nil}, // for long scans, and a restore from a pipe
		{"usr/", 0o755, 0, nil},
		{"usr/local/", 0o755, 0, nil},
		{"usr/local/bin/", 0o755, 0, nil},
		{"usr/local/bin/consus", 0o755, 0, program},
	} {
		header := &tar.Header{Name: f.name, Mode: f.mode, Uid: f.owner, Gid: f.owner, Size: int64(len(f.data))}
		if err := w.WriteHeader(header); err != nil {
			return nil, err
		}
		if _, err := w.Write(f.data); err != nil {
			return nil, err
		}
	}
	err = w.Close()
	return files.Bytes(), err
}

// writeArchive writes an OCI image layout as one tar file.
func writeArchive(path string, image v1.Image, tag string) (err error) {
	dir, err := os.MkdirTemp("", "consus-image-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	folder, err := layout.Write(dir, empty.Index)
	if err != nil {
		return err
	}
	names := map[string]string{"org.opencontainers.image.ref.name": tag, "io.containerd.image.name": "localhost/consus:" + tag}
	if err := folder.AppendImage(image, layout.WithAnnotations(names)); err != nil {
		return err
	}
	if err := addDockerManifest(folder, image, names["io.containerd.image.name"]); err != nil {
		return err
	}
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	w := tar.NewWriter(f)
	return errors.Join(w.AddFS(os.DirFS(dir)), w.Close(), f.Close())
}

// addDockerManifest names the same blobs for docker load, which reads no index.json unless it runs on containerd's store.
func addDockerManifest(folder layout.Path, image v1.Image, name string) error {
	manifest, err := image.Manifest()
	if err != nil {
		return err
	}
	blob := func(d v1.Descriptor) string { return "blobs/" + d.Digest.Algorithm + "/" + d.Digest.Hex }
	text, err := json.Marshal(tarball.Manifest{{Config: blob(manifest.Config), RepoTags: []string{name}, Layers: []string{blob(manifest.Layers[0])}}})
	if err != nil {
		return err
	}
	return folder.WriteFile("manifest.json", text, 0o644)
}
