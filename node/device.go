package node

import (
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"example.com/consus/node/internal/disk"
	"example.com/consus/protocol"
)

const (
	// So many reads may wait for the device at once. Ranges have readers of their own,
	// since one that steps over many deleted keys is slow on any device.
	keyReaders   = 8
	rangeReaders = 4
	// maxReads is how many of either kind may wait for a reader before the machine gets no more messages.
	maxReads = 1024
	// stallAfter is how long the disk may take over one thing before it counts as stalled.
	stallAfter    = 2 * time.Second
	watchInterval = 250 * time.Millisecond
)

type lookup struct {
	disk.Lookup
	tag uint64
}

// readers is a line of reads, and the goroutines that serve it. Only the loop uses it, and never waits for it.
type readers struct {
	line     chan lookup
	overflow []lookup
}

// startReaders starts one reader for each of waits.
func (n *Node) startReaders(waits []wait) *readers {
	r := &readers{line: make(chan lookup, maxReads)}
	for i := range waits {
		n.workers.Go(func() { n.readDisk(r.line, &waits[i]) })
	}
	return r
}

func (r *readers) add(l lookup) {
	r.overflow = append(r.overflow, l)
	r.feed()
}

// feed moves reads into the line, and reports whether all of them fit.
func (r *readers) feed() bool {
	for len(r.overflow) > 0 && len(r.line) < cap(r.line) {
		r.line <- r.overflow[0]
		r.overflow[0] = lookup{}
		r.overflow = r.overflow[1:]
	}
	return len(r.overflow) == 0
}

func (r *readers) close() {
	for _, l := range r.overflow {
		r.line <- l
	}
	close(r.line)
}

// readDisk ends every lookup, even after a stop, since each holds the disk open.
func (n *Node) readDisk(line <-chan lookup, w *wait) {
	for l := range line {
		if n.ctx.Err() != nil {
			n.healthy(l.Drop())
			continue
		}
		w.begin(n.now())
		items, err := l.Fetch()
		w.end()
		if n.healthy(err) {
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
			began := n.now()
			n.waits.sync.begin(began)
			err := n.disk.Sync()
			n.waits.sync.end()
			if n.healthy(err) {
				n.synced <- struct{}{}
			}
			if n.config.OnSync != nil {
				n.config.OnSync(n.now() - began)
			}
		case <-n.ctx.Done():
			return
		}
	}
}

// healthy stops the node on a disk error.
func (n *Node) healthy(err error) bool {
	if err != nil {
		n.stop(fmt.Errorf("disk %s: %w; %s", n.config.Dir, err, fullDiskAdvice))
	}
	return err == nil
}

func (n *Node) now() time.Duration { return time.Since(n.born) }

// wait holds the time at which one goroutine began to wait for the disk, or zero if it does not wait.
type wait struct{ since atomic.Int64 }

func (w *wait) begin(now time.Duration) { w.since.Store(int64(max(now, 1))) }
func (w *wait) end()                    { w.since.Store(0) }

func (w *wait) length(now time.Duration) time.Duration {
	if since := w.since.Load(); since != 0 {
		return now - time.Duration(since)
	}
	return 0
}

// waits are those that a sound disk keeps short.
type waits struct {
	sync, write wait
	keys        [keyReaders]wait
}

func (ws *waits) longest(now time.Duration) (what string, length time.Duration) {
	consider := func(name string, w *wait) {
		if l := w.length(now); l > length {
			what, length = name, l
		}
	}
	consider("sync", &ws.sync)
	consider("write", &ws.write)
	for i := range ws.keys {
		consider("read", &ws.keys[i])
	}
	return what, length
}

// watchDisk names a stalled disk while the stall lasts. The time of a sync is known only once it is over.
func (n *Node) watchDisk() {
	var warned time.Time // zero unless the disk is stalled
	for n.ctx.Err() == nil {
		what, waited := n.waits.longest(n.now())
		if n.config.OnStall != nil {
			n.config.OnStall(waited)
		}
		server, dir := n.config.Identity.Server, n.config.Dir
		switch {
		case waited >= stallAfter && time.Since(warned) >= warningPause:
			warned = time.Now()
			slog.Warn("the disk has stalled", "server", server, "folder", dir, "in", what, "for", waited.Round(time.Second))
		case waited < stallAfter && !warned.IsZero():
			warned = time.Time{}
			slog.Info("the disk answers again", "server", server, "folder", dir)
		}
		sleep(n.ctx, watchInterval)
	}
}
