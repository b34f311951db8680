package engine

import (
	"fmt"
	"runtime/debug"
	"time"
)

// HangLimit is how many seconds of real time a run may stand still. It is the
// one use of a real clock: a machine that loops inside a step stops virtual time.
var HangLimit = 30

// Play starts the processes, calls the script that drives the run, and reports whether it hung. The
// goroutine of a run that hangs cannot be stopped, and is left behind with its World.
func (w *World) Play(script func()) (hung bool) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		w.play(script)
	}()
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for still := 0; still < HangLimit; {
		select {
		case <-done:
			return false
		case <-ticker.C:
			if still++; w.pulse.Swap(false) || w.observing.Load() {
				still = 0
			} else if w.ctx.Err() != nil {
				return true
			}
		}
	}
	return true
}

func (w *World) play(script func()) {
	defer func() {
		if cause := recover(); cause != nil {
			w.Fail(Failure{Kind: KindPanic, Message: fmt.Sprint(cause), Stack: string(debug.Stack())})
		}
	}()
	for _, p := range w.Processes {
		p.start()
	}
	script()
}
