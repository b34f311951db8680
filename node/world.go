package node

import (
	"time"

	"example.com/consus/protocol"
)

// world is the node as its machine's host sees it. Only the loop uses it.
type world struct {
	*Node
	host         *protocol.Host
	links        map[protocol.Addr]*link
	keys, ranges *readers
	ready        []protocol.Event // reads that needed no reader
	syncing      bool
	// held is roughly the bytes that the machine has taken in and written for the running sync and the next.
	held    int
	taken   int           // the bytes that it has taken in and written in this turn
	stepped time.Duration // when its last step began
	// addressed are the links with an envelope that has yet to be posted.
	addressed []*link
	// A message often goes to many peers in a row, and is encoded once.
	last  protocol.Message
	frame []byte
}

func (w *world) Send(to protocol.Addr, m protocol.Message) {
	if to >= FirstClient {
		w.config.ToClient(to, m)
	} else if l := w.links[to]; l != nil {
		if m != w.last {
			if cap(w.frame) > maxEnvelope { // links may share it
				w.frame = nil
			}
			w.last, w.frame = m, appendFrame(w.frame[:0], m)
		}
		if len(l.envelope) == 0 {
			w.addressed = append(w.addressed, l)
		}
		l.enclose(w.frame)
	}
}

// post sends each peer all that there is for it, in one envelope.
func (w *world) post() {
	for _, l := range w.addressed {
		l.post()
	}
	w.addressed = w.addressed[:0]
}

func (w *world) Locate(server protocol.Addr, hostPort string) {
	if w.links[server] == nil {
		w.connect(server, Peer{})
	}
	w.links[server].locate(hostPort)
}

func (w *world) connect(server protocol.Addr, peer Peer) {
	l := newLink(peer, hello{Cluster: w.config.Identity.Cluster, From: w.config.Self, To: server})
	if w.links[server] = l; w.config.Credentials != nil {
		l.credentials, l.tls = w.config.Credentials, w.config.Credentials.ToPeer(uint32(server))
	}
	w.workers.Go(func() { l.run(w.ctx) })
}

func (w *world) SetTimer(after time.Duration, tag uint64) {
	time.AfterFunc(after, func() {
		_ = w.inbox.post(w.ctx, letter{timer: true, tag: tag}) // a timer dies with its node
	})
}

// Write does nothing after a failed one, or the disk would keep more than a prefix of the batches.
func (w *world) Write(batch []protocol.Write) {
	if w.ctx.Err() != nil {
		return
	}
	w.waits.write.begin(w.now())
	defer w.waits.write.end()
	for _, write := range batch {
		size := len(write.Key) + len(write.Value)
		w.held, w.taken = w.held+size, w.taken+size
		if write.Key == protocol.FormatKey && !write.Delete && !w.healthy(w.mark(write.Value)) {
			return
		}
	}
	w.healthy(w.disk.Write(batch))
}

// Sync does nothing after a failed write, or it would free the messages that
// depend on that write.
func (w *world) Sync() {
	if w.ctx.Err() == nil {
		w.syncing = true
		w.syncs <- struct{}{}
	}
}

func (w *world) Read(r protocol.Read) {
	switch l := (lookup{w.disk.Look(r), r.Tag}); {
	case l.Ready():
		if items, err := l.Fetch(); w.healthy(err) {
			w.ready = append(w.ready, protocol.Event{Kind: protocol.ReadDone, Tag: r.Tag, Items: items})
		}
	case len(r.Keys) > 0:
		w.keys.add(l)
	default:
		w.ranges.add(l)
	}
}

func (w *world) Probe(name string) {
	if w.config.OnProbe != nil {
		w.config.OnProbe(name)
	}
}
