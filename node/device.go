package node

import (
	"fmt"
	"time"

	"example.com/consus/node/internal/disk"
	"example.com/consus/protocol"
)

// readers is how many reads of keys may wait for the device at once.
const readers = 8

type lookup struct {
	disk.Lookup
	tag uint64
}

// readDisk ends every lookup, even after a stop, since each holds the disk open.
func (n *Node) readDisk() {
	for l := range n.lookups {
		if items, err := l.Fetch(); n.healthy(err) {
			select {
			case n.fetched <- protocol.Event{Kind: protocol.ReadDone, Tag: l.tag, Items: items}:
			case <-n.ctx.Done():
			}
		}
	}
}

func (n *Node) syncDisk() {
	for {
		select {
		case <-n.syncs:
			began := time.Now()
			if n.healthy(n.disk.Sync()) {
				n.synced <- struct{}{}
			}
			if n.config.OnSync != nil {
				n.config.OnSync(time.Since(began))
			}
		case <-n.ctx.Done():
			return
		}
	}
}

// healthy stops the node on a disk error.
func (n *Node) healthy(err error) bool {
	if err != nil {
		n.stop(fmt.Errorf("disk %s: %w", n.config.Dir, err))
	}
	return err == nil
}
