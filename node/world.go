package node

import (
	"log/slog"
	"time"

	"example.com/consus/protocol"
)

// world is the node as its machine's host sees it. Only the loop uses it.
type world struct {
	*Node
	links  map[protocol.Addr]*link
	reads  []protocol.Event
	warned bool
	// A message often goes to many peers in a row, and is encoded once.
	last  protocol.Message
	frame []byte
}

func (w *world) Send(to protocol.Addr, m protocol.Message) {
	if to >= FirstClient {
		w.config.ToClient(to, m)
	} else if l := w.links[to]; l != nil {
		if m != w.last {
			w.last, w.frame = m, encodeFrame(m)
		}
		l.send(w.frame)
	}
}

func (w *world) Locate(server protocol.Addr, hostPort string) {
	if w.links[server] == nil {
		w.connect(server, Peer{HostPort: hostPort})
	}
	if own := w.config.Peers[server].HostPort; server == w.config.Self && hostPort != own && !w.warned {
		w.warned = true
		slog.Warn("servers that joined will look for this one at its first address; change it back, or replace the server", "first", hostPort, "now", own)
	}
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
		_ = w.post(w.ctx, protocol.Event{Kind: protocol.TimerFired, Tag: tag}) // a timer dies with its node
	})
}

func (w *world) Write(batch []protocol.Write) { w.healthy(w.disk.Write(batch)) }

// Sync does nothing after a failed write, or it would free the messages that
// depend on that write.
func (w *world) Sync() {
	if w.ctx.Err() == nil {
		w.syncs <- struct{}{}
	}
}

// Read leaves keys to the readers, unless their line is full. Only the loop adds to it.
func (w *world) Read(r protocol.Read) {
	if len(r.Keys) > 0 && len(w.lookups) < cap(w.lookups) {
		w.lookups <- lookup{w.disk.Look(r), r.Tag}
	} else if items, err := w.disk.Read(r); w.healthy(err) {
		w.reads = append(w.reads, protocol.Event{Kind: protocol.ReadDone, Tag: r.Tag, Items: items})
	}
}

func (w *world) Probe(name string) {
	if w.config.OnProbe != nil {
		w.config.OnProbe(name)
	}
}
