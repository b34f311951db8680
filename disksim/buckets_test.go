package disksim

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"example.com/consus/protocol"
)

func TestRangesShowEveryKeyHoweverLateItIsListed(t *testing.T) {
	keys := rapid.Map(rapid.SliceOfN(rapid.SampledFrom([]byte{0, 'a', 'b', 0xff}), 0, 3), func(b []byte) string { return string(b) })
	rapid.Check(t, func(t *rapid.T) {
		d, model := New(1, func(protocol.Write) {}), map[string]bool{}
		write := func(w protocol.Write) {
			if d.Write([]protocol.Write{w}); w.Delete {
				delete(model, w.Key)
			} else {
				model[w.Key] = true
			}
		}
		want := func(t *rapid.T, items []protocol.Item, wanted func(string) bool) {
			all := slices.DeleteFunc(slices.Sorted(maps.Keys(model)), func(key string) bool { return !wanted(key) })
			if !slices.EqualFunc(items, all, func(item protocol.Item, key string) bool { return item.Key == key }) {
				t.Fatalf("got %q, want %q", items, all)
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"write": func(t *rapid.T) {
				write(protocol.Write{Key: keys.Draw(t, "key"), Delete: rapid.Bool().Draw(t, "delete")})
			},
			"come and go": func(t *rapid.T) {
				key := keys.Draw(t, "key")
				for i := range 4 * minUnlisted {
					write(protocol.Write{Key: key, Delete: i%2 == 0})
				}
				if bucket := d.items.of(key); len(bucket.unlisted) >= 2*minUnlisted {
					t.Fatalf("%d dead keys are remembered", len(bucket.unlisted))
				}
			},
			"read": func(t *rapid.T) {
				r := protocol.Read{From: keys.Draw(t, "from"), To: keys.Draw(t, "to")}
				want(t, d.Read(r), func(key string) bool { return r.From <= key && key < r.To })
			},
			"scan": func(t *rapid.T) {
				prefix := keys.Draw(t, "prefix")
				want(t, slices.Collect(d.Scan(prefix)), func(key string) bool { return strings.HasPrefix(key, prefix) })
			},
		})
	})
}
