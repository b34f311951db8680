package role

import (
	"time"

	"example.com/consus/protocol/consus/internal/wire"
)

// ceilingBeats is how many heartbeats the ceiling is set ahead. A restart moves the version clock on by up to that much.
const ceilingBeats = 8

// clocks are two counts that run on monotonic time, and never on the wall clock.
//
// The version clock also jumps to any higher version that the server hears of. No value of it leaves
// the server until a ceiling above that value is durable, and the next life starts at the ceiling.
type clocks struct {
	base    uint64 // what the version clock read at its last jump
	baseAt  time.Duration
	ceiling uint64
	// Inherited is the ceiling of the earlier lives. It stands for all that they kept only in memory.
	Inherited uint64
	uptime    uint64 // of the earlier lives, in milliseconds
}

// RestoreClocks takes back the durable record.
func (e *Env) RestoreClocks(saved *wire.Ceiling) {
	e.clocks = clocks{base: saved.Version, baseAt: e.Now, ceiling: saved.Version, Inherited: saved.Version, uptime: saved.Uptime}
}

// Uptime is how many milliseconds the server has run in all its lives. A crash can set it back, but nothing sets it ahead.
func (e *Env) Uptime() uint64 { return e.uptime + uint64((e.Now - e.started).Milliseconds()) }

// Version reads the version clock. It is zero until the server keeps history.
func (e *Env) Version() uint64 { return e.HearVersion(0) }

// HearVersion sees that the clock is not behind a version which some server has given out, and reads it.
func (e *Env) HearVersion(version uint64) uint64 {
	if !e.KeepsHistory() {
		return 0
	}
	now := e.base + wire.Ticks(e.Now-e.baseAt)
	if least := max(version, e.Dawn(), e.Config.Clock, e.Swept); least > now {
		e.base, e.baseAt, now = least, e.Now, least
	}
	if now > e.ceiling {
		e.raiseCeiling(now)
	}
	return now
}

// NextVersion returns one that no other transaction has, or will have, and that is above seen.
func (e *Env) NextVersion(seen uint64) uint64 {
	return e.HearVersion(wire.VersionAbove(e.HearVersion(seen), e.Self))
}

// RenewCeiling raises it in good time, so that no commit has to. It reports whether it did.
func (e *Env) RenewCeiling() bool {
	now := e.Version()
	due := now != 0 && e.ceiling-now < wire.Ticks(2*e.Heartbeat)
	if due {
		e.raiseCeiling(now)
	}
	return due
}

func (e *Env) raiseCeiling(now uint64) {
	e.ceiling = now + wire.Ticks(ceilingBeats*e.Heartbeat)
	e.Save(wire.CeilingKey, &wire.Ceiling{Version: e.ceiling, Uptime: e.Uptime()})
}

// Age guesses how long ago a version was given out.
func (e *Env) Age(version uint64) time.Duration {
	if e.KeepsHistory() && version >= e.Dawn() {
		return wire.TimeBetween(version, e.Version())
	}
	const longest = 1 << 40 // milliseconds, which a Duration can hold
	return time.Duration(min(max(wire.VersionAt(e.Generation, e.Clock), version)-version, longest)) * time.Millisecond
}
