package role

import (
	"slices"
	"time"

	"example.com/consus/protocol"
)

// peer is what this server knows of another's silence.
type peer struct {
	heard   time.Duration // when it last spoke
	awaited time.Duration // since when it has been silent and owed a message, or zero
	suspect bool          // that has been too long
	silence time.Duration // about the longest of those that have lately ended in a message
}

func (e *Env) hear(from protocol.Addr) {
	p := &e.peers[from]
	if silence := e.Now - p.awaited; p.awaited != 0 && silence < e.WideWait() { // a longer one was an outage
		p.silence = max(p.silence, silence)
	}
	p.heard, p.awaited, p.suspect = e.Now, 0, false
}

func (e *Env) forgetSilences() {
	for i := range e.peers {
		e.peers[i].silence -= e.peers[i].silence / 8
	}
}

// Hedge is the least time for which a server may be silent before others do its part.
func (e *Env) Hedge() time.Duration { return max(e.stretch(e.Local/4, e.local), 2*e.queued()) }

// Awaits notes that a server has owed a message since some time, and reports whether it has been silent for too long.
// It is then a suspect until it speaks, which shows a death long before heartbeats do. A busy server speaks in bursts,
// and to take it for dead would only add to its work. So too long is well beyond its own silences of late.
func (e *Env) Awaits(server protocol.Addr, since, allowance time.Duration) (silent bool) {
	if server == e.Self {
		return false
	}
	p := &e.peers[server]
	since = max(since+allowance, p.heard)
	if p.awaited == 0 && since <= e.Now {
		p.awaited = since
	}
	silent = e.Now-since >= max(e.Hedge(), min(3*p.silence, 4*e.LocalWait()))
	p.suspect = p.suspect || silent
	return silent
}

// Trusted guesses whether a server would answer, so that no other need be asked.
func (e *Env) Trusted(server protocol.Addr) bool { return !e.peers[server].suspect && e.Alive(server) }

// Prompt is Trusted, but not for a server that has lately been far slower than another that could take its place.
func (e *Env) Prompt(server protocol.Addr, among []protocol.Addr) bool {
	silence := e.peers[server].silence
	faster := func(other protocol.Addr) bool {
		return other != e.Self && e.Trusted(other) && 4*e.peers[other].silence < silence
	}
	return e.Trusted(server) && (silence < e.Hedge() || !slices.ContainsFunc(among, faster))
}
