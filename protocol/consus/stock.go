package consus

import (
	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/kvs"
)

// Stock is what TakeStock finds.
type Stock = kvs.Stock

// TakeStock counts the keys and the history on a server's disk, for metrics. It runs beside
// the server, which takes no part in it. Ages are reckoned back from the version present.
func TakeStock(read func(protocol.Read) ([]protocol.Item, error), present uint64) (Stock, error) {
	return kvs.TakeStock(read, present)
}
