package wire

import (
	"time"

	"example.com/consus/protocol"
)

// In the formats that keep no history, a version is a generation above a time in milliseconds.
// The time is a hint that counting may run ahead of, and is capped so that counting has room.
const timeBits = 44

// VersionAt returns the version that a wall clock suggests in a generation.
func VersionAt(generation uint32, clock time.Duration) uint64 {
	return uint64(generation)<<timeBits | uint64(min(max(clock.Milliseconds(), 1), 1<<(timeBits-1)))
}

// Dawn is where history begins. It is above every version of the earlier formats, and below all others.
func (c *Config) Dawn() uint64 { return uint64(c.Generation+1) << timeBits }

// tick is how often a version clock counts. At this rate it takes 71 years to reach 2^53.
const tick = 250 * time.Nanosecond

// Ticks returns how far a version clock gets in some time.
func Ticks(d time.Duration) uint64 { return uint64(max(d, 0) / tick) }

// TimeBetween returns how long a version clock takes from one version to another, or zero if it is past that.
func TimeBetween(from, to uint64) time.Duration {
	return time.Duration(min(max(to, from)-from, 1<<54)) * tick
}

// HeadStart is how far above the dawn a cluster begins on some date. A cluster that is restored from a
// backup then goes on above the versions of the one that was lost, unless this clock is wrong.
func HeadStart(clock time.Duration) uint64 {
	const year2026 = 1767225600 * time.Second
	return min(Ticks(clock-year2026), 1<<51)
}

// VersionAbove returns the lowest version above another that belongs to a server. The low bits of a
// version spell its server's number, in a code in which no number is the end of another. The first 16
// numbers take 5 bits, and each class after that has four times as many numbers and 3 bits more.
func VersionAbove(version uint64, server protocol.Addr) uint64 {
	number, class := uint64(server), 0
	for number >= 16<<(2*class) {
		number -= 16 << (2 * class)
		class++
	}
	code, step := number<<(class+1)|(1<<class-1), uint64(1)<<(5+3*class)
	next := version&^(step-1) | code
	if next <= version {
		next += step
	}
	return next
}
