package disk

import (
	"io"
	"math/rand/v2"
	"sync"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// memory is a file system that can lose its power while others use it.
//
// Pebble's own takes a read lock twice in ReuseForWrite and in Lock. A clone that asks for
// the write lock between the two would wait for ever, so clones are kept out of those calls.
type memory struct {
	*vfs.MemFS
	cloning sync.Mutex
}

func newMemory() *memory { return &memory{MemFS: vfs.NewCrashableMem()} }

// afterOutage returns what a loss of power would leave now: what was synced, and none, half or all of the rest.
func (m *memory) afterOutage(chance *rand.Rand) *memory {
	m.cloning.Lock()
	defer m.cloning.Unlock()
	return &memory{MemFS: m.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: chance.IntN(3) * 50, RNG: chance})}
}

func (m *memory) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	m.cloning.Lock()
	defer m.cloning.Unlock()
	return m.MemFS.ReuseForWrite(old, name, category)
}

func (m *memory) Lock(name string) (io.Closer, error) {
	m.cloning.Lock()
	defer m.cloning.Unlock()
	return m.MemFS.Lock(name)
}

func TestPowerCanFailWhileALogIsReused(t *testing.T) {
	mem, chance := newMemory(), rand.New(rand.NewPCG(1, 2))
	f, err := mem.Create("log", vfs.WriteCategoryUnspecified)
	must(t, err)
	must(t, f.Close())
	var outages sync.WaitGroup
	outages.Go(func() {
		for range 20_000 {
			mem.afterOutage(chance)
		}
	})
	for range 20_000 {
		f, err := mem.ReuseForWrite("log", "next", vfs.WriteCategoryUnspecified)
		must(t, err)
		must(t, f.Close())
		must(t, mem.Rename("next", "log"))
	}
	outages.Wait()
}
