package disk

import (
	"errors"
	"strings"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// device is the file system as Pebble sees it. It reports each failure to write as fatal, since
// Pebble meets many of them with a panic, and it decides whether old logs keep their room.
type device struct {
	vfs.FS
	fatal func(error)
	// shedding makes each new log an empty file. Otherwise it overwrites an old one, which syncs faster.
	shedding atomic.Bool
}

func (d *device) check(err error) error {
	if err != nil {
		d.fatal(err)
	}
	return err
}

func (d *device) watch(f vfs.File, err error) (vfs.File, error) {
	if err != nil {
		return nil, d.check(err)
	}
	return file{f, d}, nil
}

func (d *device) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	// Pebble names a new manifest in a marker file, and syncs their folder only after both are made.
	// A loss of power could keep the marker alone, which looks the same as a lost manifest.
	if strings.HasPrefix(d.PathBase(name), "marker.") {
		if err := syncFolder(d.FS, d.PathDir(name)); err != nil {
			return nil, d.check(err)
		}
	}
	return d.watch(d.FS.Create(name, category))
}

func syncFolder(fs vfs.FS, dir string) error {
	f, err := fs.OpenDir(dir)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

func (d *device) OpenDir(name string) (vfs.File, error) {
	f, err := d.FS.OpenDir(name)
	if err != nil {
		return nil, err // Pebble looks for folders in this way
	}
	return file{f, d}, nil
}

func (d *device) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if !d.shedding.Load() {
		return d.watch(d.FS.ReuseForWrite(old, name, category))
	}
	if err := d.Remove(old); err != nil {
		return nil, d.check(err)
	}
	return d.Create(name, category)
}

type file struct {
	vfs.File
	device *device
}

func (f file) Write(data []byte) (int, error) {
	n, err := f.File.Write(data)
	return n, f.device.check(err)
}

func (f file) Sync() error     { return f.device.check(f.File.Sync()) }
func (f file) SyncData() error { return f.device.check(f.File.SyncData()) }

// Preallocate does nothing, or each log would take the room of a memtable from its first byte on.
func (file) Preallocate(_, _ int64) error { return nil }
