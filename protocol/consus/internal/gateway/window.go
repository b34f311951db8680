package gateway

import (
	"time"

	"example.com/consus/protocol/consus/internal/role"
)

// leastWindow is also the first. Every gateway starts at once, and a larger one could
// give a slow cluster more than it can finish before its clients give up.
const leastWindow = 2

// window is how many transactions a gateway has at work at once. It grows while commits are quick and
// shrinks when they are slow, so that queues form at the gateway, where they cost nothing.
//
// It goes by the fastest commit of each round. Waits for locks slow only some commits, and a queue slows all.
type window struct {
	env  *role.Env
	size int

	began    time.Duration // this round
	finished int
	fastest  time.Duration
	// tight means that over half of the window was in use in this round. The other half is room for a
	// sudden rise, as when the clients of a dead server move here.
	tight bool
	// unloaded is what a commit took at the least window, if that was too slow. Slow disks are no queue.
	unloaded time.Duration
}

// goal is the time that a commit should take at most.
func (w *window) goal() time.Duration {
	return min(max(3*w.env.Wide+2*w.env.Local, 3*w.unloaded/2), 2*w.env.Patience())
}

// hear takes the time of a commit. A round ends when a window's worth have finished, or should have.
func (w *window) hear(took time.Duration) {
	if w.finished++; w.finished == 1 || took < w.fastest {
		w.fastest = max(took, 1)
	}
	if w.finished < w.size && w.env.Now-w.began < w.goal() {
		return
	}
	w.unloaded = min(w.unloaded, w.fastest)
	// Half the step that would meet the goal, since other gateways take theirs too.
	next := (w.size + int(time.Duration(w.size)*w.goal()/w.fastest)) / 2
	switch slow := w.fastest > w.goal(); {
	case slow && w.size == leastWindow:
		w.unloaded = w.fastest
	case slow:
		w.size = max(next, leastWindow)
	case w.tight:
		w.size = min(next+1, 2*w.size)
	}
	w.size = min(w.size, w.env.Limits.Window)
	w.began, w.finished, w.tight = w.env.Now, 0, false
}
