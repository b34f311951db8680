package engine

import (
	"slices"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/sim/internal/dice"
)

// Moment is a point in a process's work that a hook can wait for.
type Moment uint8

// The moments. Zero is none.
const (
	AtSync Moment = iota + 1
	AtProbe
	AtStart
	AtCall // of a client, in mid-transaction
)

// Hook changes how a process works for as long as it is attached. Any field may be left out.
type Hook struct {
	// Clock returns what the wall clock reads in place of the truth.
	Clock func(wall time.Duration) time.Duration
	// Gain is how far the clock for time-outs has got ahead since a time.
	Gain func(since time.Duration) time.Duration
	// Timeout returns how long a timer really takes.
	Timeout func(after time.Duration) time.Duration
	// Slowness is the most that is added to a sync or a read.
	Slowness time.Duration
	// Refuses reports whether a write fails. Refused is then called after the step, and must crash the process.
	Refuses func() bool
	Refused func(*Process)
	// Reached hears of each moment, and how long what begins there takes.
	Reached func(p *Process, at Moment, probe string, lasts time.Duration)
	// Provokes reports whether a client is to misbehave beside its next request.
	Provokes func() bool
}

// Attach adds a hook.
func (p *Process) Attach(h *Hook) { p.hooks = append(p.hooks, h) }

// Detach removes a hook.
func (p *Process) Detach(h *Hook) {
	p.hooks = slices.DeleteFunc(p.hooks, func(other *Hook) bool { return other == h })
}

// Reach tells the hooks of a moment.
func (p *Process) Reach(at Moment, probe string, lasts time.Duration) {
	for _, h := range p.hooks {
		if h.Reached != nil {
			h.Reached(p, at, probe, lasts)
		}
	}
}

// Provoked reports whether a hook has a client misbehave beside its next request.
func (p *Process) Provoked() bool {
	return slices.ContainsFunc(p.hooks, func(h *Hook) bool { return h.Provokes != nil && h.Provokes() })
}

// Soon has something done after a delay, if this life lasts until then.
func (p *Process) Soon(delay time.Duration, do func()) { p.later(delay, event{kind: action, do: do}) }

// Crash takes the process down, until as many calls of Revive.
func (p *Process) Crash() {
	p.crashes++
	if p.host == nil {
		return
	}
	p.Note(Crashed, "")
	p.life++
	p.Machine, p.host, p.backlog, p.failing = nil, nil, nil, nil
	p.busy, p.waiting, p.diskFree, p.debt = false, nil, 0, 0
	p.disk.Crash()
	if p.Died != nil {
		p.Died()
	}
}

// Revive undoes one Crash.
func (p *Process) Revive() {
	p.crashes--
	if p.crashes == 0 {
		p.Note(Restarted, "")
		p.start()
		p.world.Restarted(p)
	}
}

// Damage writes to the disk of a process that is down. No audit sees it.
func (p *Process) Damage(writes []protocol.Write) {
	p.damaging = true
	p.disk.Write(writes)
	p.disk.StartSync()
	p.disk.FinishSync()
	p.damaging = false
}

// Pause keeps every event from the process, until as many calls of Resume.
func (p *Process) Pause() { p.pauses++ }

// Resume undoes one Pause.
func (p *Process) Resume() {
	p.pauses--
	if p.pauses == 0 {
		for _, e := range p.backlog {
			p.world.queue.push(p.world.Now, e)
		}
		p.backlog = nil
	}
}

// source tells apart the lines in which events wait: one for each sender, one for
// timers, and one for the disk.
func (e *event) source() int {
	const timers, disk = -1, -2
	switch e.kind {
	case deliver:
		return int(e.from)
	case timer:
		return timers
	default:
		return disk
	}
}

// Interleave mixes the events that wait for a paused process. It keeps only the order within each source.
// A real process that wakes finds all its sockets ready at once, and may empty one before it looks at
// the next, or take turns.
func (p *Process) Interleave(d dice.Dice) {
	events := p.backlog
	var lines [][]event
	for _, e := range events {
		i := slices.IndexFunc(lines, func(line []event) bool { return line[0].source() == e.source() })
		if i < 0 {
			i, lines = len(lines), append(lines, nil)
		}
		lines[i] = append(lines[i], e)
	}
	mixed, longestTurn := events[:0], dice.Pick(d, 1, 4, len(events))
	for len(lines) > 0 {
		i := d(len(lines))
		turn := min(1+d(longestTurn), len(lines[i]))
		mixed, lines[i] = append(mixed, lines[i][:turn]...), lines[i][turn:]
		if len(lines[i]) == 0 {
			lines = slices.Delete(lines, i, i+1)
		}
	}
	p.backlog = mixed
}
