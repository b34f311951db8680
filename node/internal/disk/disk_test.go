package disk

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"example.com/consus/disksim"
	"example.com/consus/protocol"
)

// subject is a disk under test.
type subject struct {
	write func([]protocol.Write)
	sync  func()
	crash func()
	read  func(protocol.Read) []protocol.Item
	look  func(protocol.Read) (fetch func() []protocol.Item)
}

func simulated(t *rapid.T) subject {
	d := disksim.New(rapid.Uint64().Draw(t, "seed"), func(protocol.Write) {})
	look := func(r protocol.Read) func() []protocol.Item {
		items := d.Read(r)
		return func() []protocol.Item { return items }
	}
	return subject{d.Write, func() { d.StartSync(); d.FinishSync() }, d.Crash, d.Read, look}
}

func onPebble(t *rapid.T, journaled bool) subject {
	must := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	fs, chance := newMemory(), rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
	must(Create(fs, "db", must))
	var d *Disk
	open := func() {
		var err error
		d, err = Open(fs, "db", must)
		must(err)
		must(d.SetFleeting([]string{"a"}))
	}
	open()
	t.Cleanup(func() { must(d.Close()) })
	return subject{
		write: func(batch []protocol.Write) { must(d.Write(batch)) },
		sync: func() {
			if journaled && chance.IntN(3) == 0 {
				must(d.StartJournal())
			}
			must(d.Sync())
			if d.journal != nil {
				d.journal.turnSize = 30_000
			}
		},
		crash: func() {
			fs = fs.afterOutage(chance)
			must(d.Close())
			open()
		},
		read: func(r protocol.Read) []protocol.Item {
			items, err := d.Read(r)
			must(err)
			return items
		},
		look: func(r protocol.Read) func() []protocol.Item {
			l := d.Look(r)
			return func() []protocol.Item {
				items, err := l.Fetch()
				must(err)
				return items
			}
		},
	}
}

func TestBothDisksKeepTheContract(t *testing.T) {
	t.Run("disksim", rapid.MakeCheck(func(t *rapid.T) { keepsContract(t, simulated(t)) }))
	t.Run("pebble", rapid.MakeCheck(func(t *rapid.T) { keepsContract(t, onPebble(t, false)) }))
	t.Run("journal", rapid.MakeCheck(func(t *rapid.T) { keepsContract(t, onPebble(t, true)) }))
}

func keepsContract(t *rapid.T, d subject) {
	// states holds the synced state, and then the state after each later batch.
	states := []map[string]string{{}}
	keys := rapid.SampledFrom([]string{"\x00", "a", "a\x00", "ab", "b", "c", "\xfe", ownEnd})
	expected := func(state map[string]string, r protocol.Read) (items []protocol.Item) {
		asked := r.Keys
		if len(asked) == 0 {
			asked = slices.DeleteFunc(slices.Sorted(maps.Keys(state)), func(key string) bool { return key < r.From || key >= r.To })
		}
		if r.Reverse {
			slices.Reverse(asked)
		}
		bytes, keyBytes := 0, 0
		for _, key := range asked {
			value, ok := state[key]
			if r.Head > 0 && bytes+len(value) > r.Bytes {
				value = value[:min(len(value), r.Head)]
			}
			hasRoom := (r.Limit == 0 || len(items) < r.Limit) && (r.Bytes == 0 || bytes < r.Bytes)
			hasRoom = hasRoom && (r.KeyBytes == 0 || keyBytes < r.KeyBytes)
			if ok && (hasRoom || len(r.Keys) > 0) {
				items, bytes = append(items, protocol.Item{Key: key, Value: []byte(value)}), bytes+len(value)
				keyBytes += len(key)
			}
		}
		return items
	}
	same := func(a, b []protocol.Item) bool {
		return slices.EqualFunc(a, b, func(a, b protocol.Item) bool { return a.Key == b.Key && string(a.Value) == string(b.Value) })
	}
	read := func(t *rapid.T, r protocol.Read) {
		if got, want := d.read(r), expected(states[len(states)-1], r); !same(got, want) {
			t.Fatalf("read %.20q, want %.20q", got, want)
		}
	}
	write := func(t *rapid.T) {
		next := maps.Clone(states[len(states)-1])
		var batch []protocol.Write
		for _, key := range rapid.SliceOfN(keys, 1, 4).Draw(t, "keys") {
			if rapid.IntRange(0, 5).Draw(t, "kind") == 0 {
				w := protocol.Write{Key: key, Delete: true, To: keys.Draw(t, "to")}
				maps.DeleteFunc(next, func(key, _ string) bool { return w.Key <= key && key < w.To })
				batch = append(batch, w)
				continue
			}
			// Large values push part of the log out to the file before any sync.
			value := slices.Repeat([]byte{rapid.Byte().Draw(t, "fill")}, rapid.SampledFrom([]int{0, 1, 20_000}).Draw(t, "size"))
			w := protocol.Write{Key: key, Value: value, Delete: rapid.Bool().Draw(t, "delete")}
			if batch, next[key] = append(batch, w), string(value); w.Delete {
				delete(next, key)
			}
		}
		d.write(batch)
		states = append(states, next)
	}
	sync := func(*rapid.T) {
		d.sync()
		states = states[len(states)-1:]
	}
	t.Repeat(map[string]func(*rapid.T){
		"write": write,
		"sync":  sync,
		"slow read": func(t *rapid.T) {
			r := protocol.Read{Keys: rapid.SliceOfN(keys, 0, 3).Draw(t, "keys"), To: keys.Draw(t, "to")}
			fetch, want := d.look(r), expected(states[len(states)-1], r)
			var got []protocol.Item
			func() {
				defer func() { got = fetch() }() // even if rapid gives up on a draw
				if write(t); rapid.Bool().Draw(t, "sync") {
					sync(t)
				}
			}()
			if !same(got, want) {
				t.Fatalf("read %.20q, want %.20q from before the write", got, want)
			}
		},
		"crash": func(t *rapid.T) {
			d.crash()
			all := protocol.Read{To: ownEnd + "\x00"}
			kept := d.read(all)
			i := slices.IndexFunc(states, func(state map[string]string) bool { return same(kept, expected(state, all)) })
			if i < 0 {
				t.Fatalf("%.20q is not the synced batches and a prefix of the rest", kept)
			}
			states = states[i : i+1]
		},
		"get": func(t *rapid.T) { read(t, protocol.Read{Keys: rapid.SliceOfN(keys, 1, 3).Draw(t, "keys")}) },
		"get heads": func(t *rapid.T) {
			read(t, protocol.Read{
				Keys: rapid.SliceOfN(keys, 1, 4).Draw(t, "keys"), Head: rapid.IntRange(0, 2).Draw(t, "head"),
				Bytes: rapid.SampledFrom([]int{0, 20_000, 20_001, 40_000}).Draw(t, "bytes"),
			})
		},
		"scan": func(t *rapid.T) {
			read(t, protocol.Read{
				From: keys.Draw(t, "from"), To: keys.Draw(t, "to"), Reverse: rapid.Bool().Draw(t, "reverse"),
				Limit: rapid.IntRange(0, 3).Draw(t, "limit"), Bytes: rapid.IntRange(0, 2).Draw(t, "bytes"),
				KeyBytes: rapid.IntRange(0, 3).Draw(t, "key bytes"), Head: rapid.IntRange(0, 2).Draw(t, "head"),
			})
		},
	})
}
