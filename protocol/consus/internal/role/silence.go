package role

import (
	"time"

	"example.com/consus/protocol"
)

// peer is what this server knows of another's silence.
type peer struct {
	heard   time.Duration // when it last spoke
	awaited time.Duration // since when it has been silent and owed a message, or zero
	suspect bool          // that has been too long
}

func (e *Env) hear(from protocol.Addr) {
	p := &e.peers[from]
	if silence := e.Now - p.awaited; p.awaited != 0 && silence < e.WideWait() { // a longer one was an outage
		e.silence = max(e.silence, silence)
	}
	*p = peer{heard: e.Now}
}

// Hedge is how long a server may be silent before others do its part. A busy one speaks in bursts, and to take
// it for dead would only add to its work. So this stays well above the silences that have lately ended in an answer.
func (e *Env) Hedge() time.Duration {
	return max(e.stretch(e.Local/4, e.local), 2*e.queued(), min(3*e.silence, 4*e.LocalWait()))
}

// Awaits notes that a server has owed a message since some time, and reports whether it has been silent for a
// hedge and an allowance. It is then a suspect until it speaks, which shows a death long before heartbeats do.
func (e *Env) Awaits(server protocol.Addr, since, allowance time.Duration) (silent bool) {
	if server == e.Self {
		return false
	}
	p := &e.peers[server]
	since = max(since+allowance, p.heard)
	if p.awaited == 0 && since <= e.Now {
		p.awaited = since
	}
	silent = e.Now-since >= e.Hedge()
	p.suspect = p.suspect || silent
	return silent
}

// Trusted guesses whether a server would answer promptly, so that no other need be asked.
func (e *Env) Trusted(server protocol.Addr) bool { return !e.peers[server].suspect && e.Alive(server) }
