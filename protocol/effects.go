package protocol

import "time"

// FormatKey is where a machine notes, in one byte, that it may now store what its earlier releases
// cannot read. The real runtime marks the data folder first, so that those releases refuse it.
const FormatKey = "format"

// Write sets or deletes one key, or deletes a range of keys.
type Write struct {
	Key    string
	Value  []byte
	Delete bool
	// To, if not empty, makes a deletion cover the range [Key, To).
	To string
}

// Read asks for Keys or, if there are none, for the range [From, To).
type Read struct {
	Tag      uint64
	Keys     []string
	From, To string
	// Limit caps the items of a range. Zero means no cap.
	Limit int
	// Bytes, if not zero, ends a range with the item that brings its values to
	// that size.
	Bytes int
	// KeyBytes, if not zero, does the same for its keys.
	KeyBytes int
	// Reverse walks a range from its end.
	Reverse bool
	// Head, if not zero, bounds what a read holds in memory. A longer value is cut to
	// its first Head bytes if keeping it whole would take the read's values past Bytes.
	Head int
}

// Cut returns what a read keeps of value, when it holds so many bytes of values already.
func (r Read) Cut(value []byte, bytes int) []byte {
	if r.Head > 0 && len(value) > r.Head && bytes+len(value) > r.Bytes {
		return value[:r.Head:r.Head]
	}
	return value
}

// Full reports whether a range read stops at so many items and bytes of values.
func (r Read) Full(items, bytes int) bool {
	return r.Limit > 0 && items >= r.Limit || r.Bytes > 0 && bytes >= r.Bytes
}

// FullOfKeys reports whether a range read stops at so many bytes of keys.
func (r Read) FullOfKeys(bytes int) bool { return r.KeyBytes > 0 && bytes >= r.KeyBytes }

type location struct {
	server   Addr
	hostPort string
}

type outgoing struct {
	to      Addr
	message Message
	early   bool
	topic   string
}

type timer struct {
	after time.Duration
	tag   uint64
}

// Effects collects what a machine wants done after one step.
type Effects struct {
	sends  []outgoing
	timers []timer
	writes []Write
	reads  []Read
	probes []string
	places []location
	hold   bool
}

// Send sends m once this step's writes, and all earlier ones, are durable.
// A message to the server itself is delivered at once and is never lost.
func (e *Effects) Send(to Addr, m Message) {
	e.sends = append(e.sends, outgoing{to: to, message: m})
}

// SendLatest is Send for a message that makes any earlier one on its topic needless. If such a one
// is to go to the same receiver after the same sync, m goes in its place.
func (e *Effects) SendLatest(to Addr, topic string, m Message) {
	e.sends = append(e.sends, outgoing{to: to, message: m, topic: topic})
}

// SendEarly sends m without waiting for the disk. Only a message that reveals
// no stored state may use it.
func (e *Effects) SendEarly(to Addr, m Message) {
	e.sends = append(e.sends, outgoing{to: to, message: m, early: true})
}

// HoldEarly makes early messages wait like the rest, until this step's writes are durable.
// It is for a write that every later message rests on.
func (e *Effects) HoldEarly() { e.hold = true }

// SetTimer asks for a TimerFired event with this tag. A timer cannot be
// cancelled, and does not outlive a crash.
func (e *Effects) SetTimer(after time.Duration, tag uint64) {
	e.timers = append(e.timers, timer{after, tag})
}

// Put adds a pair to this step's atomic batch. The disk keeps value.
func (e *Effects) Put(key string, value []byte) {
	e.writes = append(e.writes, Write{Key: key, Value: value})
}

// Delete adds a deletion to this step's atomic batch.
func (e *Effects) Delete(key string) {
	e.writes = append(e.writes, Write{Key: key, Delete: true})
}

// DeleteRange adds the deletion of every key in [from, to) to this step's atomic batch.
// Its cost to the machine does not depend on how many there are.
func (e *Effects) DeleteRange(from, to string) {
	if from < to {
		e.writes = append(e.writes, Write{Key: from, Delete: true, To: to})
	}
}

// Read asks for a ReadDone event. The read sees this step's writes.
func (e *Effects) Read(r Read) {
	e.reads = append(e.reads, r)
}

// Probe counts one visit to a named path of the protocol.
func (e *Effects) Probe(name string) {
	e.probes = append(e.probes, name)
}

// Locate says where a server listens, for protocols whose membership changes.
func (e *Effects) Locate(server Addr, hostPort string) {
	e.places = append(e.places, location{server, hostPort})
}

func (e *Effects) reset() {
	e.hold = false
	clear(e.sends)
	clear(e.writes)
	clear(e.reads)
	e.sends, e.timers, e.writes = e.sends[:0], e.timers[:0], e.writes[:0]
	e.reads, e.probes, e.places = e.reads[:0], e.probes[:0], e.places[:0]
}
