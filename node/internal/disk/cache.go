package disk

import (
	"sync/atomic"
	"unsafe"

	"github.com/VictoriaMetrics/fastcache"
)

const (
	cacheSize = 64 << 20
	// maxCached is the most bytes in a key and its value. Next to a larger one, a search of Pebble costs little.
	maxCached = 512
)

// cache holds what Pebble has for some keys, or that it has nothing. It lies outside Go's heap, and forgets its
// oldest entries first. An entry can be out of date only while some layer has a later change to its key.
type cache struct {
	entries *fastcache.Cache
	// asked has the first bytes of the keys that have been read. It holds no other keys.
	asked [256]atomic.Bool
}

func (c *cache) askedFor(key string) *atomic.Bool {
	if key == "" {
		return &c.asked[0]
	}
	return &c.asked[key[0]]
}

// bytesOf spares a copy, for a callee that neither changes nor keeps the key.
func bytesOf(key string) []byte { return unsafe.Slice(unsafe.StringData(key), len(key)) }

// An entry is the value, and then a byte that is 1 if there is none.
func (c *cache) get(key string) (change, bool) {
	if asked := c.askedFor(key); !asked.Load() {
		asked.Store(true)
	}
	entry, found := c.entries.HasGet(nil, bytesOf(key))
	if !found {
		return change{}, false
	}
	end := len(entry) - 1
	return change{value: entry[:end:end], deleted: entry[end] == 1}, true
}

func (c *cache) set(key string, now change) {
	if len(key)+len(now.value) > maxCached {
		c.entries.Del(bytesOf(key))
		return
	}
	var buffer [maxCached + 1]byte
	end := copy(buffer[:], now.value)
	if now.deleted {
		buffer[end] = 1
	}
	c.entries.Set(bytesOf(key), buffer[:end+1])
}

// follow takes a change as it goes into Pebble. Few keys are read once they are deleted.
func (c *cache) follow(key string, now change) {
	switch {
	case !c.askedFor(key).Load():
	case now.deleted:
		c.entries.Del(bytesOf(key))
	default:
		c.set(key, now)
	}
}

// learn keeps what a view has shown of a key, if that is still so.
func (d *Disk) learn(from *view, key string, shown change) {
	if len(key)+len(shown.value) > maxCached {
		return
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if _, changed := d.latest(key); from == d.base && !changed {
		d.cache.set(key, shown)
	}
}
