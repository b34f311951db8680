package disk

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"example.com/consus/protocol"
)

var places = flag.Int("places", 1, "at how many places to cut, flip and blank each file of a folder")

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func fails(t *testing.T) func(error) { return func(err error) { t.Errorf("fatal: %v", err) } }

func noise(chance *rand.Rand, size int) []byte {
	value := make([]byte, size)
	for i := range value {
		value[i] = byte(chance.Uint32())
	}
	return value
}

// files is a folder's content, by path within it.
type files map[string][]byte

func readFiles(t *testing.T, dir string) files {
	all := files{}
	must(t, fs.WalkDir(os.DirFS(dir), ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && entry.Name() != "LOCK" {
			all[path], err = os.ReadFile(filepath.Join(dir, path))
		}
		return err
	}))
	return all
}

// story is a database in a real folder, and what it has acknowledged.
type story struct {
	*testing.T
	dir    string
	disk   *Disk
	chance *rand.Rand
	synced map[string][]byte
}

func newStory(t *testing.T) *story {
	s := &story{T: t, dir: t.TempDir(), chance: rand.New(rand.NewPCG(1, 2)), synced: map[string][]byte{}}
	must(t, Create(hasty{vfs.Default}, s.db(), fails(t)))
	return s
}

func (s *story) db() string { return filepath.Join(s.dir, "db") }

func (s *story) open() {
	var err error
	s.disk, err = Open(hasty{vfs.Default}, s.db(), fails(s.T))
	must(s.T, err)
}

func (s *story) next(size int) (key string, value []byte) {
	key = fmt.Sprint("key", len(s.synced))
	s.synced[key] = noise(s.chance, size)
	return key, s.synced[key]
}

func (s *story) put(count, size int) {
	for range count {
		key, value := s.next(size)
		must(s.T, errors.Join(s.disk.Write([]protocol.Write{{Key: key, Value: value}}), s.disk.Sync()))
	}
}

// putAsLastRelease writes as a program does that knows neither serial numbers nor the witness.
func (s *story) putAsLastRelease(count int) {
	db, err := pebble.Open(s.db(), options(hasty{vfs.Default}, fails(s.T)))
	must(s.T, err)
	for range count {
		key, value := s.next(100)
		must(s.T, db.Set([]byte(key), value, pebble.Sync))
	}
	must(s.T, db.Close())
}

// hasty skips syncs, which only a loss of power could tell.
type hasty struct{ vfs.FS }

type hastyFile struct{ vfs.File }

func (h hasty) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	f, err := h.FS.Create(name, category)
	return hastyFile{f}, err
}

func (h hasty) OpenReadWrite(name string, category vfs.DiskWriteCategory, options ...vfs.OpenOption) (vfs.File, error) {
	f, err := h.FS.OpenReadWrite(name, category, options...)
	return hastyFile{f}, err
}

func (h hasty) OpenDir(name string) (vfs.File, error) {
	f, err := h.FS.OpenDir(name)
	if err != nil {
		return nil, err
	}
	return hastyFile{f}, nil
}

func (hastyFile) Sync() error     { return nil }
func (hastyFile) SyncData() error { return nil }

var histories = map[string]func(*story){
	"small values in the log": func(s *story) {
		s.open()
		s.put(40, 100)
	},
	"large values in the log": func(s *story) {
		s.open()
		s.put(2, 100_000)
	},
	"tables and reused logs": func(s *story) {
		s.open()
		for range 3 {
			s.put(10, 1000)
			must(s.T, s.disk.db.Flush())
		}
		s.put(3, 100)
	},
	"a compaction": func(s *story) {
		s.open()
		s.put(10, 1000)
		must(s.T, s.disk.db.Compact(s.Context(), []byte("a"), []byte("z"), false))
		s.put(10, 1000)
		must(s.T, s.disk.db.Flush())
	},
	"a journal": func(s *story) {
		s.open()
		s.put(3, 100)
		must(s.T, s.disk.StartJournal())
		s.put(20, 100)
	},
	"a journal that has had several turns": func(s *story) {
		s.open()
		s.disk.stop() // so that no checkpoint changes the files while they are copied
		s.disk.chores.Wait()
		must(s.T, s.disk.StartJournal())
		s.disk.journal.turnSize = 4000
		for range 4 {
			_, err := s.disk.checkpoint()
			must(s.T, err)
			s.put(7, 1000)
		}
	},
	"the last release before and between": func(s *story) {
		s.putAsLastRelease(5)
		s.open()
		s.put(5, 100)
		must(s.T, s.disk.Close())
		s.putAsLastRelease(5)
		s.open()
		s.put(5, 100)
	},
}

// damages returns what may become of a file. A nil one is gone.
func damages(chance *rand.Rand, whole []byte) map[string][]byte {
	all := map[string][]byte{"removed": nil}
	if len(whole) == 0 {
		return all
	}
	all["emptied"], all["halved"] = []byte{}, whole[:len(whole)/2]
	for i := range *places {
		at := chance.IntN(len(whole))
		if i == 0 {
			at = max(0, len(whole)-20) // damage to the last record looks most like a crash
		}
		flipped, blanked := bytes.Clone(whole), bytes.Clone(whole)
		flipped[at] ^= 1 << chance.IntN(8)
		clear(blanked[at&^511 : min(len(whole), at|511+1)])
		all[fmt.Sprint("cut at ", at)], all[fmt.Sprint("flipped at ", at)], all[fmt.Sprint("blanked at ", at)] = whole[:at], flipped, blanked
	}
	return all
}

// try opens a folder with these files, and reports whether it was refused. If not, it must have all that was synced.
func (s *story) try(what string, given files) (refused bool) {
	dir := s.TempDir()
	must(s.T, os.Mkdir(filepath.Join(dir, "db"), 0o700))
	for path, content := range given {
		must(s.T, os.WriteFile(filepath.Join(dir, path), content, 0o600))
	}
	var stopped atomic.Bool // a server would have exited
	d, err := Open(hasty{vfs.Default}, filepath.Join(dir, "db"), func(error) { stopped.Store(true) })
	if err != nil {
		if !errors.Is(err, ErrCorrupt) {
			s.Errorf("%s: %v is not called damage", what, err)
		}
		if !maps.EqualFunc(readFiles(s.T, dir), given, bytes.Equal) {
			s.Errorf("%s: the folder was refused, but changed", what)
		}
		return true
	}
	items, err := d.Read(protocol.Read{To: "\xff"})
	_ = d.Close() // it may repeat the read's error
	if err != nil && stopped.Load() && strings.Contains(what, ".sst") {
		return true // a table's blocks are checked as they are read
	}
	found := map[string][]byte{}
	for _, item := range items {
		found[item.Key] = item.Value
	}
	if err != nil || !maps.EqualFunc(found, s.synced, bytes.Equal) {
		s.Errorf("%s: it opened with %d of %d keys: %v", what, len(found), len(s.synced), err)
	}
	return false
}

func TestDamagedFolderIsRefusedOrWhole(t *testing.T) {
	for name, history := range histories {
		t.Run(name, func(t *testing.T) {
			s := newStory(t)
			history(s)
			s.disk.db.TestOnlyWaitForCleaning()
			killed := readFiles(t, s.dir)
			must(t, s.disk.Close())
			tried, refused := 0, 0
			for ending, sound := range map[string]files{"killed": killed, "stopped": readFiles(t, s.dir)} {
				if s.try(ending, sound) {
					t.Errorf("%s: a sound folder was refused", ending)
				}
				for path, whole := range sound {
					for damage, content := range damages(rand.New(rand.NewPCG(uint64(len(whole)), 0)), whole) {
						given := maps.Clone(sound)
						if given[path] = content; content == nil {
							delete(given, path)
						}
						if tried++; s.try(fmt.Sprintf("%s, %s %s", ending, path, damage), given) {
							refused++
						}
					}
				}
			}
			t.Logf("%d of %d were refused", refused, tried)
		})
	}
}

func TestOlderCopyOfTheDatabaseIsRefused(t *testing.T) {
	s := newStory(t)
	s.open()
	s.put(3, 100)
	must(t, s.disk.Close())
	older := readFiles(t, s.dir)
	s.open()
	s.put(3, 100)
	must(t, s.disk.Close())
	older["db"+witnessSuffix] = readFiles(t, s.dir)["db"+witnessSuffix]
	if !s.try("an older copy", older) {
		t.Error("it opened")
	}
}

// The power fails before each operation in turn, from the first start after an upgrade onwards.
func TestLossOfPowerIsNeverTakenForDamage(t *testing.T) {
	type outage struct {
		fs     *memory
		synced int
	}
	var mu sync.Mutex
	var outages []outage
	var synced atomic.Int64
	mem, chance := newMemory(), rand.New(rand.NewPCG(1, 2))
	must(t, Create(mem, "db", fails(t)))
	watched := errorfs.Wrap(mem, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind.ReadOrWrite() == errorfs.OpIsWrite {
			mu.Lock()
			defer mu.Unlock()
			before := int(synced.Load())
			outages = append(outages, outage{mem.afterOutage(chance), before})
		}
		return nil
	}))
	for life := range 4 {
		d, err := Open(watched, "db", fails(t))
		must(t, err)
		for i := range 12 {
			must(t, errors.Join(d.Write([]protocol.Write{{Key: fmt.Sprint(synced.Load()), Value: make([]byte, 3000)}}), d.Sync()))
			synced.Add(1)
			switch i {
			case 3, 6:
				must(t, errors.Join(d.db.Flush(), d.witness.sync()))
			case 4, 7:
				if life > 1 {
					must(t, d.StartJournal())
					d.journal.turnSize = 5000
				}
			case 9:
				must(t, d.shedLogs(allLogs))
			}
		}
		must(t, d.Close())
	}
	for i, o := range outages {
		d, err := Open(o.fs, "db", fails(t))
		if err != nil {
			t.Fatalf("after operation %d: %v", i, err)
		}
		items, err := d.Read(protocol.Read{To: "\xff"})
		if must(t, errors.Join(err, d.Close())); len(items) < o.synced {
			t.Fatalf("after operation %d: %d of %d keys", i, len(items), o.synced)
		}
	}
	t.Logf("%d outages", len(outages))
}

func TestSyncWaitsForTheDeviceOnce(t *testing.T) {
	var syncs atomic.Int64
	counted := errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileSync || op.Kind == errorfs.OpFileSyncData {
			syncs.Add(1)
		}
		return nil
	}))
	must(t, Create(counted, "db", fails(t)))
	d, err := Open(counted, "db", fails(t))
	must(t, err)
	d.stop() // the chores sync on their own time
	d.chores.Wait()
	for _, kind := range []string{"without", "with"} {
		syncs.Store(0)
		for range 10 {
			must(t, errors.Join(d.Write([]protocol.Write{{Key: "k"}}), d.Sync()))
		}
		if got := syncs.Load(); got != 10 {
			t.Errorf("%s a journal, 10 syncs waited for the device %d times", kind, got)
		}
		must(t, d.StartJournal())
	}
	must(t, d.Close())
}

func TestFleetingKeysNeverReachPebble(t *testing.T) {
	s := newStory(t)
	s.openByHand()
	must(t, errors.Join(s.disk.SetFleeting([]string{"lock"}), s.disk.StartJournal()))
	for i := range 100 {
		key := fmt.Sprint("lock", i)
		must(t, errors.Join(s.disk.Write([]protocol.Write{{Key: key, Value: []byte("held")}}), s.disk.Sync()))
		must(t, errors.Join(s.disk.Write([]protocol.Write{{Key: key, Delete: true}}), s.disk.Sync()))
	}
	_, err := s.disk.checkpoint()
	if must(t, err); s.disk.written > 0 {
		t.Errorf("Pebble took %d bytes", s.disk.written)
	}
	must(t, s.disk.Close())
}
