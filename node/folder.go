package node

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/cockroachdb/pebble/v2/vfs"

	"example.com/consus/node/internal/disk"
)

// A data folder holds a label, a database, and the database's own note of what it has synced.
const (
	folderFormat = 1
	labelFile    = "identity.json"
	databaseDir  = "db"
)

// Identity says whose promises a data folder holds.
type Identity struct {
	// Cluster is shared by all the peers, which refuse any other.
	Cluster string `json:"cluster"`
	Server  string `json:"server"`
}

type label struct {
	Format int `json:"format"`
	Identity
}

// Format makes the data folder of a new server. Start never does, because a
// server that has lost its disk has broken its promises and must not vote again.
// preload may be nil. A failure leaves dir as it was. A folder that a crash leaves
// unfinished has no label, and cannot be started.
func Format(dir string, id Identity, preload *Preload) error {
	return format(vfs.Default, dir, id, preload)
}

func format(device vfs.FS, dir string, id Identity, preload *Preload) error {
	entries, err := os.ReadDir(dir)
	if len(entries) > 0 {
		return fmt.Errorf("%s is not empty, and may hold another server's data", dir)
	}
	isNew := err != nil
	// Of two that format one folder at once, only one gets past this, and may clean up.
	if err := cmp.Or(os.MkdirAll(dir, 0o700), os.Mkdir(filepath.Join(dir, databaseDir), 0o755)); err != nil {
		return err
	}
	if err = fill(device, filepath.Join(dir, databaseDir), preload); err == nil {
		err = writeLabel(dir, id)
	}
	if err == nil {
		return nil
	}
	entries, _ = os.ReadDir(dir)
	for _, entry := range entries {
		err = errors.Join(err, os.RemoveAll(filepath.Join(dir, entry.Name())))
	}
	if isNew {
		err = errors.Join(err, os.Remove(dir))
	}
	return err
}

func writeLabel(dir string, id Identity) error {
	text, err := json.Marshal(label{folderFormat, id})
	if err != nil {
		return err
	}
	path := filepath.Join(dir, labelFile)
	if err := os.WriteFile(path, append(text, '\n'), 0o600); err != nil {
		return err
	}
	return errors.Join(syncPath(path), syncPath(dir), syncPath(filepath.Dir(dir)))
}

// What a process exits with if Pebble cannot go on, and will not return an error. A restart
// cannot help with the first.
const exitCodeCorrupt, exitCodeDisk = 2, 3

func exitOn(dir string) func(error) {
	return func(err error) {
		why, _, _ := strings.Cut(err.Error(), "\n")
		if errors.Is(err, disk.ErrCorrupt) {
			slog.Error("stopping, since the data is corrupt; replace this server", "folder", dir, "why", why)
			os.Exit(exitCodeCorrupt)
		}
		slog.Error("stopping on a disk error; if the disk is full, make room and start again", "folder", dir, "why", why)
		os.Exit(exitCodeDisk)
	}
}

func syncPath(path string) error {
	f, err := vfs.Default.OpenDir(path)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

// inUseError is a folder's lock, which another process holds.
type inUseError struct{ dir string }

func (e inUseError) Error() string { return e.dir + " is in use by another process" }
func (inUseError) Unwrap() error   { return syscall.EAGAIN }

func openFolder(device vfs.FS, dir string, id Identity) (*disk.Disk, error) {
	text, err := os.ReadFile(filepath.Join(dir, labelFile))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s holds no data; if that is the wrong folder, correct it; if the data is lost, %s has broken its promises and must not run again; put a new server in its place with: consus admin replace-server OLD NEW --dir D", dir, id.Server)
	}
	var found label
	if err == nil {
		err = json.Unmarshal(text, &found)
	}
	switch {
	case err != nil:
		return nil, fmt.Errorf("%s: %w", filepath.Join(dir, labelFile), err)
	case found.Format != folderFormat:
		return nil, fmt.Errorf("%s has format %d, and this program reads format %d; run a newer one", dir, found.Format, folderFormat)
	case found.Identity != id:
		return nil, fmt.Errorf("%s belongs to server %s of cluster %s, not to server %s of cluster %s; it is another's folder, or the file has been changed in what must not", dir, found.Server, found.Cluster, id.Server, id.Cluster)
	}
	d, err := disk.Open(device, filepath.Join(dir, databaseDir), exitOn(dir))
	if errors.Is(err, syscall.EAGAIN) {
		return nil, inUseError{dir}
	}
	if errors.Is(err, disk.ErrCorrupt) {
		return nil, fmt.Errorf("%s is corrupt or incomplete, so replace this server: %w", dir, err)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", dir, err)
	}
	return d, nil
}
