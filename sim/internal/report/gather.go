package report

import (
	"math"
	"slices"
	"strings"
	"time"

	"example.com/consus/sim/internal/engine"
	"example.com/consus/sim/internal/fault"
	"example.com/consus/sim/internal/run"
	"example.com/consus/sim/internal/scenario"
)

// reportData is what report.js draws.
type reportData struct {
	Lanes  []lane   `json:"lanes"`
	Types  []string `json:"types"`
	Txns   []txnRow `json:"txns"`
	Faults []span   `json:"faults"`
	Downs  []span   `json:"downs"`
	Roles  []span   `json:"roles"`
	Probes []span   `json:"probes"`
	// Chief is the role that is drawn boldest.
	Chief  string  `json:"chief"`
	Load   float64 `json:"load"`
	End    float64 `json:"end"`
	Events int     `json:"events"`
	// Focus runs from the first cause of a failure to the moment that it showed.
	Focus *stretch       `json:"focus"`
	Story []sentence     `json:"story"`
	Texts map[int]string `json:"texts"`
	// Messages is base64 of gzip of seven little-endian words for each message,
	// column by column: see packMessages.
	Messages  string `json:"messages"`
	Porcupine string `json:"porcupine"`
}

type lane struct {
	Name   string `json:"name"`
	Site   string `json:"site"`
	Server bool   `json:"server"`
}

// stretch is a part of a run, in milliseconds and in events.
type stretch struct {
	From  float64 `json:"from"`
	To    float64 `json:"to"`
	First int     `json:"first"`
	Last  int     `json:"last"`
}

// open stands for the end of a stretch that has none yet. The page cuts it to the run.
const open = math.MaxInt32

func begin(e engine.Event) stretch { return stretch{engine.Millis(e.At), open, e.Index, open} }

func (s *stretch) end(e engine.Event) { s.To, s.Last = engine.Millis(e.At), e.Index }

type txnRow struct {
	stretch
	Name   string `json:"name"`
	Lane   int    `json:"lane"`
	Status string `json:"status"`
	Ops    string `json:"ops"`
	Blamed bool   `json:"blamed,omitempty"`
}

type span struct {
	stretch
	Label string `json:"label"`
	Lanes []int  `json:"lanes"`
}

type arrow struct {
	sent, flight   int64 // in microseconds
	event, cause   int
	line           int // its place among all that is observed, from 1
	from, to, kind int
	txn            int // its row, plus one
	flags          int
	text           string
}

// The flags of an arrow.
const (
	dropped = 1 << iota
	late
	repeated
	inPast   // it may have had a bearing on the failure
	inChain  // it led straight to the failure
	flagBits = iota
)

// happening is a thing of note that a story may tell.
type happening struct{ line, event int }

// maxProbes is how many probes a page draws: the last before the failure.
const maxProbes = 20_000

// reporter gathers a run's events.
type reporter struct {
	reportData
	system scenario.System
	traits fault.Traits
	result *run.Result
	blamed []string

	lines      int
	arrows     []arrow // in the order of their events, until they are packed
	happenings []happening
	reads      map[int]int // the event that asked for each
	// lastLane is where the latest event happened.
	lastLane   int
	lanes      map[string]int
	types      map[string]int
	rows       map[string]int
	down, role map[string]int // each process's latest span, plus one
}

func newReporter(system scenario.System, result *run.Result) *reporter {
	r := &reporter{
		system: system, traits: scenario.TraitsOf(system), result: result, reads: map[int]int{},
		lanes: map[string]int{}, types: map[string]int{}, rows: map[string]int{}, down: map[string]int{}, role: map[string]int{},
	}
	r.Texts, r.Load, r.Events = map[int]string{}, engine.Millis(time.Duration(result.Plan.Duration)), result.Events
	if len(system.Roles) > 0 {
		r.Chief = system.Roles[0]
	}
	if f := result.Failure; f != nil {
		r.blamed = slices.Clone(f.Txns)
		for _, txn := range result.History.Txns {
			if f.Txns == nil && strings.Contains(f.Message, txn.Name) {
				r.blamed = append(r.blamed, txn.Name)
			}
		}
	}
	r.layOut()
	return r
}

// layOut gives each process a lane, data center by data center.
func (r *reporter) layOut() {
	cast := scenario.CastOf(&r.result.Plan, r.system)
	for _, dc := range cast.Datacenters {
		for i, name := range cast.Names() {
			if scenario.DatacenterOf(name) == dc {
				r.lanes[name] = len(r.Lanes)
				r.Lanes = append(r.Lanes, lane{Name: name, Site: dc, Server: i < len(cast.Members)})
			}
		}
	}
}

func (r *reporter) observe(e engine.Event) {
	r.lines++
	r.End = engine.Millis(e.At)
	lane, worthTelling := r.lanes[e.Where], true
	switch e.Kind {
	case engine.Delivered, engine.Dropped, engine.TimerFired, engine.ReadDone, engine.Synced:
		r.observeInput(e)
		return
	case engine.TxnBegan:
		worthTelling = slices.Contains(r.blamed, e.Txn)
		r.Txns = append(r.Txns, txnRow{stretch: begin(e), Name: e.Txn, Lane: lane, Status: "unknown", Ops: e.Note, Blamed: worthTelling})
		r.rows[e.Txn] = len(r.Txns)
	case engine.TxnEnded:
		row := &r.Txns[r.rows[e.Txn]-1]
		row.end(e)
		row.Status, worthTelling = e.Note, row.Blamed
	case engine.FaultBegan:
		r.Faults = append(r.Faults, span{begin(e), e.Note, r.lanesOf(e.Where)})
	case engine.FaultEnded:
		ends := func(s span) bool {
			return s.Label == e.Note && s.Last == open && slices.Equal(s.Lanes, r.lanesOf(e.Where))
		}
		r.Faults[slices.IndexFunc(r.Faults, ends)].end(e)
	case engine.Crashed:
		r.Downs = append(r.Downs, span{begin(e), "down", []int{lane}})
		r.down[e.Where] = len(r.Downs)
		r.endRole(e)
	case engine.Restarted:
		r.Downs[r.down[e.Where]-1].end(e)
	case engine.Became:
		worthTelling = r.endRole(e) == r.Chief || e.Note == r.Chief
		r.Roles = append(r.Roles, span{begin(e), e.Note, []int{lane}})
		r.role[e.Where] = len(r.Roles)
	case engine.Probed:
		r.Probes, worthTelling = append(r.Probes, span{stretch{r.End, r.End, e.Index, e.Index}, e.Note, []int{lane}}), false
	case engine.Ordered:
	}
	if worthTelling {
		r.happenings = append(r.happenings, happening{r.lines, e.Index})
	}
}

func (r *reporter) lanesOf(target string) (lanes []int) {
	for i, l := range r.Lanes {
		if target == fault.Everything || target == l.Site || target == l.Name {
			lanes = append(lanes, i)
		}
	}
	return lanes
}

// endRole returns the role that a server had.
func (r *reporter) endRole(e engine.Event) string {
	i := r.role[e.Where]
	if i == 0 {
		return ""
	}
	delete(r.role, e.Where)
	r.Roles[i-1].end(e)
	return r.Roles[i-1].Label
}

func (r *reporter) observeInput(e engine.Event) {
	if e.Kind != engine.Dropped {
		r.lastLane = r.lanes[e.Where]
	}
	if e.Kind == engine.ReadDone {
		r.reads[e.Index] = e.Cause
	}
	if e.Message == nil {
		return
	}
	label := r.traits.LabelOf(e.Message)
	if _, ok := r.types[label]; !ok {
		r.types[label], r.Types = len(r.Types), append(r.Types, label)
	}
	a := arrow{
		sent: e.SentAt.Microseconds(), flight: (e.At - e.SentAt).Microseconds(), event: e.Index, cause: e.Cause, line: r.lines,
		from: r.lanes[e.From], to: r.lanes[e.Where], kind: r.types[label], txn: r.rows[e.Txn],
	}
	for flag, set := range [...]bool{e.Kind == engine.Dropped, e.Late || r.waitedOutAPause(e), e.Repeat} {
		if set {
			a.flags |= 1 << flag
		}
	}
	r.arrows = append(r.arrows, a)
}

// waitedOutAPause reports whether a message was sent before the end of a fault that held it, and came only then.
func (r *reporter) waitedOutAPause(e engine.Event) bool {
	if len(r.Faults) == 0 {
		return false
	}
	at := engine.Millis(e.At)
	return slices.ContainsFunc(r.Faults, func(s span) bool {
		return s.To == at && strings.HasPrefix(s.Label, fault.Pause) && slices.Contains(s.Lanes, r.lanes[e.Where])
	})
}

func (r *reporter) isBlamed(a *arrow) bool { return a.txn > 0 && r.Txns[a.txn-1].Blamed }
