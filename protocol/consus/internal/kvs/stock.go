package kvs

import (
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/wire"
)

// Stock is what a replica's disk holds. No machine knows or needs it.
type Stock struct {
	// Keys and Bytes leave out deleted keys, unless the first release deleted them. Bytes also leaves out the values that it wrote.
	Keys, Bytes uint64
	// Older counts the versions that have been overwritten, and OlderBytes the room that they take before compression.
	Older, OlderBytes uint64
	// OlderAge is how long ago the first of those was overwritten.
	OlderAge time.Duration
}

// TakeStock goes through a disk in small pages, when the present is at some version. Writes may go on meanwhile.
func TakeStock(read func(protocol.Read) ([]protocol.Item, error), present uint64) (stock Stock, err error) {
	const beforeKey = len(wire.IndexPrefix) + cluster.TableSize + 8 // an entry's name has a position there
	first, err := read(protocol.Read{From: wire.ReapPrefix, To: wire.ReapPrefix + "\xff", Limit: 1})
	if err != nil {
		return stock, err
	}
	for _, item := range first {
		stock.OlderAge = wire.TimeBetween(numberIn(item.Key[len(wire.ReapPrefix):]), present)
	}
	err = eachItem(read, wire.IndexPrefix, func(item protocol.Item) {
		if _, live, size, complete := readIndexEntry(item.Value); live || !complete {
			stock.Keys++
			stock.Bytes += uint64(len(item.Key) - beforeKey + size)
		}
	})
	if err != nil {
		return stock, err
	}
	err = eachItem(read, wire.OlderPrefix, func(item protocol.Item) {
		stock.Older++
		stock.OlderBytes += uint64(len(item.Key) + len(item.Value))
	})
	return stock, err
}

// eachItem visits all that has a prefix, after which comes a table.
func eachItem(read func(protocol.Read) ([]protocol.Item, error), prefix string, visit func(protocol.Item)) error {
	page := protocol.Read{From: prefix, To: prefix + "\xff\xff\xff\xff", Limit: 4096, Bytes: 1 << 20, KeyBytes: 1 << 20}
	for {
		items, err := read(page)
		if err != nil || len(items) == 0 {
			return err
		}
		for _, item := range items {
			visit(item)
		}
		page.From = after(items)
	}
}
