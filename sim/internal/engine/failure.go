package engine

import (
	"fmt"
	"regexp"
	"strings"
	"time"
)

// Failure is what went wrong. Kind is a short, stable name.
type Failure struct {
	Kind    string `json:"kind"`
	Message string `json:"message"`
	// Txns names the transactions to blame, if they are known.
	Txns []string `json:"txns,omitempty"`
	// Event and AtMillis say when it struck, unless it shows only in the history.
	Event    int     `json:"event,omitempty"`
	AtMillis float64 `json:"at_ms,omitempty"`
	Stack    string  `json:"stack,omitempty"`
}

// The kinds of failure that any machine can cause.
const (
	KindPanic          = "panic"
	KindLivelock       = "livelock"
	KindNondeterminism = "nondeterminism"
)

// Cause is the same for failures that are likely to be one bug.
func (f *Failure) Cause() string {
	if f.Kind == KindPanic {
		return f.Kind + ": " + numbers.ReplaceAllString(f.Message, "N")
	}
	return f.Kind
}

var numbers = regexp.MustCompile(`\d+`)

// Millis returns a time as results give it.
func Millis(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

// Messages counts those inside and between data centers.
type Messages struct {
	LAN int `json:"lan"`
	WAN int `json:"wan"`
}

// State is a server's machine, in words.
type State struct {
	Server string `json:"server"`
	State  string `json:"state"`
}

// Fail ends the run, unless it has ended.
func (w *World) Fail(f Failure) {
	if !w.Over {
		f.Event, f.AtMillis = w.Events, Millis(w.Now)
		w.Over, w.Failure = true, &f
	}
}

// Audit turns a complaint, if there is one, into a failure. Its text up to the first colon names
// the kind. The process may be nil.
func (w *World) Audit(at *Process, err error) {
	if err == nil {
		return
	}
	kind, _, _ := strings.Cut(err.Error(), ":")
	message := err.Error()
	if at != nil {
		message += ", on " + at.Name
	}
	w.Fail(Failure{Kind: strings.ReplaceAll(kind, " ", "-"), Message: message})
}

// stop ends the run, and keeps each server's state.
func (w *World) stop() {
	w.Over = true
	for _, p := range w.Servers {
		state := "down"
		if p.Machine != nil {
			state = fmt.Sprintf("%+v", p.Machine)
		}
		w.States = append(w.States, State{p.Name, state})
	}
}
