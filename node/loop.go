package node

import (
	"math/rand/v2"
	"time"

	"example.com/consus/protocol"
)

const (
	// maxHeld is the bytes that the machine may take in and write while one sync runs. All
	// that it sends meanwhile waits in memory for that sync or the next.
	maxHeld = 64 << 20
	// stepBytes is charged for each step, to stand for the small messages that it sends.
	stepBytes = 256
)

// loop steps the machine. Messages and finished reads have a line each and take turns, so a flood of one kind does not
// hold up the other. Timers stand in line with the messages, so none times out an answer that has already arrived.
func (n *Node) loop(machine protocol.Machine) {
	w := &world{Node: n, links: map[protocol.Addr]*link{}}
	w.keys, w.ranges = n.startReaders(n.waits.keys[:]), n.startReaders(make([]wait, rangeReaders))
	defer w.keys.close()
	defer w.ranges.close()
	for addr, peer := range n.config.Peers {
		w.connect(addr, peer)
	}
	host := protocol.NewHost(n.config.Self, machine, w)
	step := func(ev protocol.Event, bytes int) {
		now := time.Now()
		ev.Now, ev.Clock = now.Sub(n.born), time.Duration(now.UnixNano())
		if n.config.Clock != nil {
			ev.Clock = time.Duration(n.config.Clock().UnixNano())
		}
		if w.syncing {
			w.held += stepBytes + bytes
		}
		host.Step(ev)
	}
	step(protocol.Event{Kind: protocol.Started, Seed: rand.Uint64()}, 0)
	for n.ctx.Err() == nil {
		letters, fetched := n.inbox.letters, n.fetched
		if keysFit, rangesFit := w.keys.feed(), w.ranges.feed(); !keysFit || !rangesFit {
			letters = nil
		}
		// A finished sync goes first, since it frees messages and lets the next one begin.
		if len(n.synced) > 0 || w.mustAwaitSync() {
			letters, fetched = nil, nil
		}
		select {
		case ev := <-fetched:
			step(ev, sizeOf(ev.Items))
		case l := <-letters:
			step(l.event(), l.size)
			n.inbox.release(l.size)
		case <-n.synced:
			w.syncing, w.held = false, 0
			host.Synced()
		case <-n.ctx.Done():
		}
	}
}

// mustAwaitSync reports whether the machine is to stand still until the running sync ends. To
// its peers that is a pause, and they go on without it.
func (w *world) mustAwaitSync() bool {
	return w.syncing && (w.held >= maxHeld || w.waits.sync.length(w.now()) >= stallAfter)
}

func sizeOf(items []protocol.Item) (bytes int) {
	for _, item := range items {
		bytes += len(item.Key) + len(item.Value)
	}
	return bytes
}
