package kvs

import (
	"slices"
	"strconv"
	"strings"
	"testing"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/wire"
)

func TestStockCountsEachLiveKeyOnceOverManyPages(t *testing.T) {
	const keys = 10_000
	var disk []protocol.Item
	for i := range keys {
		record := &wire.Record{Key: cluster.StoredKey(uint32(i%3), []byte(strconv.Itoa(keys+i))), Version: 1}
		if record.Present = i%10 != 0; record.Present {
			record.Value = "abc"
		}
		disk = append(disk, protocol.Item{Key: indexKey(cluster.Mix(uint64(i)), record.Key), Value: indexEntry(record, 0)})
	}
	byKey := func(a, b protocol.Item) int { return strings.Compare(a.Key, b.Key) }
	slices.SortFunc(disk, byKey)
	read := func(r protocol.Read) ([]protocol.Item, error) {
		from, _ := slices.BinarySearchFunc(disk, protocol.Item{Key: r.From}, byKey)
		to, _ := slices.BinarySearchFunc(disk, protocol.Item{Key: r.To}, byKey)
		return disk[from:min(to, from+r.Limit)], nil
	}
	got, err := TakeStock(read, 0)
	if want := (Stock{Keys: 9000, Bytes: 9000 * uint64(len("10000abc"))}); err != nil || got != want {
		t.Errorf("got %+v and %v, want %+v", got, err, want)
	}
}
