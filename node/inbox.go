package node

import (
	"context"

	"golang.org/x/sync/semaphore"

	"example.com/consus/protocol"
)

// The inbox holds at most inboxSize messages, and inboxBytes of those above smallLetter. Beyond that, senders wait.
const (
	inboxSize  = 1024
	inboxBytes = 2 * maxFrameSize
	// smallLetter is the size up to which the count is bound enough. Such a message never waits for a large one's room.
	smallLetter = 32 << 10
)

// letter is a message from a peer or a client, and its encoded size. Or it is a timer that has fired.
type letter struct {
	from    protocol.Addr
	message protocol.Message
	size    int
	timer   bool
	tag     uint64
}

func (l letter) event() protocol.Event {
	if l.timer {
		return protocol.Event{Kind: protocol.TimerFired, Tag: l.tag}
	}
	return protocol.Event{Kind: protocol.Received, From: l.from, Message: l.message}
}

// inbox holds the messages that wait for the machine.
type inbox struct {
	letters chan letter
	room    *semaphore.Weighted
}

func newInbox() *inbox {
	return &inbox{letters: make(chan letter, inboxSize), room: semaphore.NewWeighted(inboxBytes)}
}

// reserve waits for room for a message of this size. Either post or release must follow.
func (b *inbox) reserve(ctx context.Context, size int) error {
	if size <= smallLetter {
		return nil
	}
	return b.room.Acquire(ctx, int64(min(size, inboxBytes)))
}

func (b *inbox) release(size int) {
	if size > smallLetter {
		b.room.Release(int64(min(size, inboxBytes)))
	}
}

// offer is post, if that would not have to wait.
func (b *inbox) offer(l letter) bool {
	select {
	case b.letters <- l:
		return true
	default:
		return false
	}
}

// post adds a letter that has its room. Whoever takes the letter releases that.
func (b *inbox) post(ctx context.Context, l letter) error {
	if b.offer(l) {
		return nil
	}
	select {
	case b.letters <- l:
		return nil
	case <-ctx.Done():
		b.release(l.size)
		return ctx.Err()
	}
}
