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
	// A turn takes the events that are in hand, up to this time or these bytes. Then a sync starts, and the envelopes leave.
	maxTurn      = time.Millisecond
	maxTurnBytes = 1 << 20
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
	for end := w.stepped + maxTurn; w.stepped < end && w.taken < maxTurnBytes && !w.holdsStill(); {
		letters := w.letters()
		if len(w.ready)+len(w.fetched)+len(letters) == 0 {
			return
		}
		w.takeReady()
		if len(w.fetched) > 0 {
			ev := <-w.fetched
			w.step(ev, sizeOf(ev.Items))
		}
		if len(letters) > 0 {
			w.read(<-letters)
		}
	}
}

func (w *world) takeReady() {
	if len(w.ready) > 0 {
		ev := w.ready[0]
		w.ready[0], w.ready = protocol.Event{}, w.ready[1:]
		w.step(ev, sizeOf(ev.Items))
	}
}

// await takes one event, and reports whether the node still runs.
func (w *world) await() bool {
	letters, fetched := w.letters(), w.fetched
	if w.holdsStill() {
		letters, fetched = nil, nil
	} else if len(w.ready) > 0 {
		w.takeReady()
		return true
	}
	select {
	case ev := <-fetched:
		w.step(ev, sizeOf(ev.Items))
	case l := <-letters:
		w.read(l)
	case <-w.synced:
		w.syncing, w.held, w.stepped = false, 0, w.now()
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
	if keysFit, rangesFit := w.keys.feed(), w.ranges.feed(); !keysFit || !rangesFit || len(w.ready) >= maxReads {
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
	if w.stepped, w.taken = ev.Now, w.taken+bytes; w.syncing {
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
