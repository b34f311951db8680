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
	// maxGathered is how many events that are in hand may go before a sync starts, or an envelope leaves.
	maxGathered      = 256
	maxGatheredBytes = 1 << 20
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
	w.host = protocol.NewHost(n.config.Self, machine, w)
	w.step(protocol.Event{Kind: protocol.Started, Seed: rand.Uint64()}, 0)
	w.post()
	for turn := w.turn; n.ctx.Err() == nil; w.post() {
		w.taken = 0
		w.host.Gather(turn)
	}
}

// turn waits for something to happen, and then takes what else is in hand.
func (w *world) turn() {
	if !w.await() {
		return
	}
	for taken, before := 0, -1; before < taken && taken < maxGathered && w.taken < maxGatheredBytes && !w.holdsStill(); {
		before = taken
		// One letter may lead to several reads. They all go before the next, or their line would grow.
		ready := w.ready
		w.ready = w.spare[:0]
		for _, ev := range ready {
			w.step(ev, sizeOf(ev.Items))
		}
		clear(ready)
		w.spare, taken = ready, taken+len(ready)
		if len(w.fetched) > 0 {
			ev := <-w.fetched
			w.step(ev, sizeOf(ev.Items))
			taken++
		}
		if letters := w.letters(); len(letters) > 0 {
			w.read(<-letters)
			taken++
		}
	}
}

// await takes one event, unless a read is ready. It reports whether the node still runs.
func (w *world) await() bool {
	letters, fetched := w.letters(), w.fetched
	if w.holdsStill() {
		letters, fetched = nil, nil
	} else if len(w.ready) > 0 {
		return true
	}
	select {
	case ev := <-fetched:
		w.step(ev, sizeOf(ev.Items))
	case l := <-letters:
		w.read(l)
	case <-w.synced:
		w.syncing, w.held = false, 0
		w.host.Synced()
		w.post()
	case <-w.ctx.Done():
		return false
	}
	return true
}

// holdsStill lets a finished sync go first, since it frees messages and lets the next one begin.
func (w *world) holdsStill() bool { return len(w.synced) > 0 || w.mustAwaitSync() }

// letters returns their line, unless too many reads are waiting.
func (w *world) letters() chan letter {
	if keysFit, rangesFit := w.keys.feed(), w.ranges.feed(); !keysFit || !rangesFit {
		return nil
	}
	return w.inbox.letters
}

func (w *world) read(l letter) {
	w.step(l.event(), l.size)
	w.inbox.release(l.size)
}

func (w *world) step(ev protocol.Event, bytes int) {
	now := time.Now()
	ev.Now, ev.Clock = now.Sub(w.born), time.Duration(now.UnixNano())
	if w.config.Clock != nil {
		ev.Clock = time.Duration(w.config.Clock().UnixNano())
	}
	if w.taken += bytes; w.syncing {
		w.held += stepBytes + bytes
	}
	w.host.Step(ev)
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
