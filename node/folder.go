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
// From format 2 on it also holds a journal, and from format 3 on its database holds the past. It keeps format 1 until its machine asks for more.
const (
	firstFormat  = 1
	newestFormat = 3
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
		err = cmp.Or(writeLabel(dir, label{firstFormat, id}), syncPath(filepath.Dir(dir)))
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

// writeLabel replaces the label whole or not at all.
func writeLabel(dir string, l label) error {
	text, err := json.Marshal(l)
	if err != nil {
		return err
	}
	path := filepath.Join(dir, labelFile)
	if err := cmp.Or(os.WriteFile(path+".new", append(text, '\n'), 0o600), syncPath(path+".new")); err != nil {
		return err
	}
	return cmp.Or(os.Rename(path+".new", path), syncPath(dir))
}

// mark raises the folder's format to what the machine has put at protocol.FormatKey, before that write is made.
func (n *Node) mark(value []byte) error {
	if len(value) != 1 || value[0] > newestFormat {
		return fmt.Errorf("the machine asks for format %v, and a folder has format %d at most", value, newestFormat)
	}
	if format := int(value[0]); format > n.format {
		if err := writeLabel(n.config.Dir, label{format, n.config.Identity}); err != nil {
			return err
		}
		n.format = format
		slog.Info("the data folder has a new format, which earlier releases refuse", "server", n.config.Identity.Server, "format", format)
	}
	if n.format == firstFormat {
		return nil
	}
	return n.disk.StartJournal()
}

// What a process exits with if Pebble cannot go on, and will not return an error. A restart
// cannot help with the first.
const exitCodeCorrupt, exitCodeDisk = 2, 3

const fullDiskAdvice = "if the disk is full, make room and start again"

func exitOn(dir string) func(error) {
	return func(err error) {
		why, _, _ := strings.Cut(err.Error(), "\n")
		if errors.Is(err, disk.ErrCorrupt) {
			slog.Error("stopping, since the data is corrupt; replace this server", "folder", dir, "why", why)
			os.Exit(exitCodeCorrupt)
		}
		slog.Error("stopping on a disk error; "+fullDiskAdvice, "folder", dir, "why", why)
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

// readLabel returns the format of a folder that this program may run as a server.
func readLabel(dir string, id Identity) (format int, err error) {
	text, err := os.ReadFile(filepath.Join(dir, labelFile))
	if errors.Is(err, fs.ErrNotExist) {
		return 0, fmt.Errorf("%s holds no data; if that is the wrong folder, correct it; if the data is lost, %s has broken its promises and must not run again; put a new server in its place with: consus admin replace-server OLD NEW --dir D", dir, id.Server)
	}
	var found label
	if err == nil {
		err = json.Unmarshal(text, &found)
	}
	switch {
	case err != nil:
		return 0, fmt.Errorf("%s: %w", filepath.Join(dir, labelFile), err)
	case found.Format < firstFormat || found.Format > newestFormat:
		return 0, fmt.Errorf("%s has format %d, and this program reads formats %d to %d; run a newer one", dir, found.Format, firstFormat, newestFormat)
	case found.Identity != id:
		return 0, fmt.Errorf("%s belongs to server %s of cluster %s, not to server %s of cluster %s; it is another's folder, or the file has been changed in what must not", dir, found.Server, found.Cluster, id.Server, id.Cluster)
	}
	return found.Format, nil
}

func openDatabase(device vfs.FS, dir string) (*disk.Disk, error) {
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
