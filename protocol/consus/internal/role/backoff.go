package role

import "time"

// Backoff paces something that is tried until it works. The zero value is stopped.
type Backoff struct {
	since, due, wait, limit time.Duration
	// queues is the least wait, in multiples of the time that messages stand in queues. It doubles with the wait.
	queues int
	pace   time.Duration // the time-out of a commit when the wait was set
}

func (e *Env) backoff(wait, limit time.Duration, queues int) Backoff {
	return Backoff{e.Now, e.Now + wait, wait, limit, queues, e.WideWait()}
}

// Steady returns a running Backoff whose wait never grows.
func (e *Env) Steady(wait time.Duration) Backoff { return e.backoff(wait, wait, 2) }

// Resend returns a running Backoff for repeating a message.
func (e *Env) Resend(wait time.Duration) Backoff { return e.backoff(wait, 8*wait, 2) }

// Takeover returns a running Backoff for starting ballots. It grows further,
// so that rival leaders end up leaving each other time to finish.
func (e *Env) Takeover(wait time.Duration) Backoff { return e.backoff(wait, 32*wait, 6) }

// Running reports whether b was started.
func (b *Backoff) Running() bool { return b.wait > 0 }

// Postpone starts the current wait over.
func (b *Backoff) Postpone(e *Env) { b.since, b.due = e.Now, e.Now+b.wait }

// Allow sees that the current wait does not end within some time.
func (b *Backoff) Allow(e *Env, more time.Duration) { b.due = max(b.due, e.Now+more) }

// quicken shortens a wait that was set when round trips were far longer than they are now, but not to less than a local time-out.
func (b *Backoff) quicken(e *Env) {
	by := b.pace / e.WideWait()
	if by <= 1 {
		return
	}
	shorter := func(wait time.Duration) time.Duration { return max(wait/by, min(wait, e.Local)) }
	b.pace, b.wait, b.limit = b.pace/by, shorter(b.wait), shorter(b.limit)
	b.due = b.since + shorter(b.due-b.since)
}

// Due reports whether it is time to try, and if so doubles the wait. Nothing is tried again while the last
// try may still be standing in a queue, however long that has grown: so repeats cannot keep a queue up.
func (b *Backoff) Due(e *Env) bool {
	if !b.Running() {
		return false
	}
	b.quicken(e)
	if e.Now < b.due || e.Now-b.since < time.Duration(b.queues)*e.queued() {
		return false
	}
	if b.wait < b.limit {
		b.queues *= 2
	}
	b.wait = min(2*b.wait, b.limit)
	b.since, b.due = e.Now, e.Now+b.wait-time.Duration(e.Rand.Int64N(int64(b.wait/4)+1))
	return true
}
