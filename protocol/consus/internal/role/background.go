package role

// background shares out turns among the work that no client waits for. A turn is about one batch of keys.
type background struct {
	turns int // that are left until the next tick, while commits are under way
	line  []func()
	// Committing reports whether the server has transactions in hand.
	Committing func() bool
}

// Background runs one turn of work: at once on an idle server, and otherwise when its budget
// allows. A caller has one turn waiting at most, so the line is short and all take turns.
func (e *Env) Background(turn func()) {
	if len(e.line) == 0 && e.takeTurn() {
		turn()
	} else {
		e.Out.Probe(ProbeYield)
		e.line = append(e.line, turn)
	}
}

func (e *Env) takeTurn() bool {
	if !e.Committing() {
		return true
	}
	e.turns--
	return e.turns >= 0
}

// Deferred reports whether any background work waits for a tick.
func (e *Env) Deferred() bool { return len(e.line) > 0 }

// TickBackground renews the budget. When commits have to wait, it is the least that still makes progress.
func (e *Env) TickBackground(congested bool) {
	if e.turns = e.Limits.Turns; congested || e.LocalWait() > e.Local {
		e.turns = 1
	}
	for range len(e.line) {
		if !e.takeTurn() {
			return
		}
		turn := e.line[0]
		e.line = e.line[1:]
		turn()
	}
}
