package node

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/cockroachdb/pebble/v2/vfs"

	"example.com/consus/node/internal/disk"
)

// A data folder holds a label and a database.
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
func Format(dir string, id Identity) error {
	if entries, _ := os.ReadDir(dir); len(entries) > 0 {
		return fmt.Errorf("%s is not empty, and may hold another server's data", dir)
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	if err := disk.Create(vfs.Default, filepath.Join(dir, databaseDir)); err != nil {
		return fmt.Errorf("%s: %w", dir, err)
	}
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

func syncPath(path string) error {
	f, err := vfs.Default.OpenDir(path)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

func openFolder(dir string, id Identity) (*disk.Disk, error) {
	text, err := os.ReadFile(filepath.Join(dir, labelFile))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s holds no data; if that is the wrong folder, correct it; if the data is lost, %s has broken its promises and must not run again; replace it with a new server", dir, id.Server)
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
		return nil, fmt.Errorf("%s belongs to server %s of cluster %s, not to server %s of cluster %s", dir, found.Server, found.Cluster, id.Server, id.Cluster)
	}
	d, err := disk.Open(vfs.Default, filepath.Join(dir, databaseDir))
	if errors.Is(err, syscall.EAGAIN) {
		return nil, fmt.Errorf("%s is in use by another process", dir)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", dir, err)
	}
	return d, nil
}
