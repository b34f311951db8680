package ordered

import (
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestMapIsASortedMapInBoundedRoom(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m, model, keys := New[int, int](), map[int]int{}, rapid.IntRange(0, 60)
		t.Repeat(map[string]func(*rapid.T){
			"set": func(t *rapid.T) {
				for value, key := range rapid.SliceOf(keys).Draw(t, "keys") {
					m.Set(key, value)
					model[key] = value
				}
			},
			"delete": func(t *rapid.T) {
				for _, key := range rapid.SliceOf(keys).Draw(t, "keys") {
					m.Delete(key)
					delete(model, key)
				}
			},
			"come and go": func(*rapid.T) {
				for range 100 {
					m.Set(-1, 0)
					m.Delete(-1)
				}
			},
			"walk": func(t *rapid.T) {
				first, last := keys.Draw(t, "first"), keys.Draw(t, "last")
				var between, values []int
				for _, key := range slices.Sorted(maps.Keys(model)) {
					if values = append(values, model[key]); first <= key && key <= last {
						between = append(between, key)
					}
				}
				if got := m.Between(first, last); !slices.Equal(got, between) || !slices.Equal(m.Values(), values) {
					t.Fatalf("it has keys %v and values %v, want %v and %v", got, m.Values(), between, values)
				}
			},
			"": func(t *rapid.T) {
				key := keys.Draw(t, "key")
				want, there := model[key]
				if got, ok := m.Get(key); got != want || ok != there || m.Len() != len(model) || len(m.entries) > 2*m.Len()+spareEntries {
					t.Fatalf("key %d has %d, %v, among %d in %d entries; want %d, %v, among %d", key, got, ok, m.Len(), len(m.entries), want, there, len(model))
				}
			},
		})
	})
}
