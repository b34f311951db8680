package sim

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"context"
	"embed"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"html/template"
	"io"
	"math"
	"slices"
	"strings"
	"time"

	"example.com/consus/checker"
)

//go:embed report.html report.css report.js
var reportFiles embed.FS

// A report holds every message, but the text of only so many: those of the
// transactions to blame, and the last ones before the failure or the end.
const maxDetails = 30_000

// Porcupine's page draws each transaction, and gets this many at most.
const maxVisualized = 400

// reportData is what report.js draws.
type reportData struct {
	Lanes  []lane         `json:"lanes"`
	Types  []string       `json:"types"`
	Txns   []txnRow       `json:"txns"`
	Faults []span         `json:"faults"`
	Downs  []span         `json:"downs"`
	Load   float64        `json:"load"`
	End    float64        `json:"end"`
	Failed float64        `json:"failedAt"`
	Texts  map[int]string `json:"texts"`
	// Messages is base64 of gzip of six little-endian words for each message,
	// column by column: see packMessages.
	Messages  string `json:"messages"`
	Porcupine string `json:"porcupine"`
}

type lane struct {
	Name   string `json:"name"`
	Site   string `json:"site"`
	Server bool   `json:"server"`
}

type txnRow struct {
	Name   string  `json:"name"`
	Lane   int     `json:"lane"`
	From   float64 `json:"from"`
	To     float64 `json:"to"`
	Status string  `json:"status"`
	Ops    string  `json:"ops"`
	Blamed bool    `json:"blamed,omitempty"`
}

type span struct {
	Label string  `json:"label"`
	Lanes []int   `json:"lanes"`
	From  float64 `json:"from"`
	To    float64 `json:"to"`
}

type arrow struct {
	sent, flight   int64 // in microseconds
	event          int
	from, to, kind int
	txn            int // its row, plus one
	dropped        bool
	text           string
}

// reporter gathers a run's events.
type reporter struct {
	reportData
	system System
	result *Result
	blamed []string
	arrows []arrow
	lanes  map[string]int
	types  map[string]int
	rows   map[string]int
	down   map[string]int // each process's open span
	// textFrom is the event from which every message keeps its text.
	textFrom int
}

// Report writes one HTML page about a run, which needs nothing else to be read.
// It repeats the run to gather the events.
func Report(ctx context.Context, w io.Writer, system System, result *Result) error {
	r := &reporter{system: system, result: result, lanes: map[string]int{}, types: map[string]int{}, rows: map[string]int{}, down: map[string]int{}}
	r.Texts, r.textFrom = map[int]string{}, result.Events-maxDetails
	if f := result.Failure; f != nil {
		r.Failed, r.blamed = f.AtMillis, slices.Clone(f.Txns)
		for _, txn := range result.History.Txns {
			if f.Txns == nil && strings.Contains(f.Message, txn.Name) {
				r.blamed = append(r.blamed, txn.Name)
			}
		}
	}
	r.Load = millis(time.Duration(result.Plan.Duration))
	r.layOut()
	if result.Events > 0 { // a run that hung has none, and would hang again
		options := Options{Observe: r.observe}
		if result.States != nil {
			options.StopAt = result.Events
		}
		if _, err := Run(ctx, system, result.Plan, result.Seed, options); err != nil {
			return err
		}
	}
	for i, txn := range result.History.Txns {
		if row := r.rows[txn.Name]; row > 0 && len(txn.Ops) > 0 {
			r.Txns[row-1].Ops = result.History.Describe(i)
		}
	}
	if err := errors.Join(r.packMessages(), r.visualize()); err != nil {
		return err
	}
	return r.render(w)
}

// layOut gives each process a lane, data center by data center.
func (r *reporter) layOut() {
	plan := r.result.Plan
	for _, dc := range plan.Cluster.Datacenters {
		for kind, names := range [][]string{plan.serverNames(), plan.clientNames(), plan.readerNames(), plan.operatorNames()} {
			for _, name := range names {
				if datacenterOf(name) == dc {
					r.lanes[name] = len(r.Lanes)
					r.Lanes = append(r.Lanes, lane{Name: name, Site: dc, Server: kind == 0})
				}
			}
		}
	}
}

// open stands for the end of a span that has none yet. The page cuts it to the run.
const open = math.MaxFloat32

func (r *reporter) observe(e Event) {
	at := millis(e.At)
	switch r.End = at; e.Kind {
	case Delivered, Dropped:
		r.addArrow(e)
	case TxnBegan:
		r.Txns = append(r.Txns, txnRow{Name: e.Txn, Lane: r.lanes[e.Where], From: at, To: open, Status: "unknown", Ops: e.Note, Blamed: slices.Contains(r.blamed, e.Txn)})
		r.rows[e.Txn] = len(r.Txns)
	case TxnEnded:
		row := &r.Txns[r.rows[e.Txn]-1]
		row.To, row.Status = at, e.Note
	case FaultBegan:
		fault := span{Label: e.Note, From: at, To: open}
		for i, l := range r.Lanes {
			if e.Where == everything || e.Where == l.Site || e.Where == l.Name {
				fault.Lanes = append(fault.Lanes, i)
			}
		}
		r.Faults = append(r.Faults, fault)
	case FaultEnded:
		r.Faults[slices.IndexFunc(r.Faults, func(s span) bool { return s.Label == e.Note && s.To == open })].To = at
	case Crashed:
		r.down[e.Where] = len(r.Downs)
		r.Downs = append(r.Downs, span{Label: "down", Lanes: []int{r.lanes[e.Where]}, From: at, To: open})
	case Restarted:
		r.Downs[r.down[e.Where]].To = at
	default:
	}
}

func (r *reporter) addArrow(e Event) {
	name := string(e.Message.ProtoReflect().Descriptor().Name())
	if _, ok := r.types[name]; !ok {
		r.types[name], r.Types = len(r.Types), append(r.Types, name)
	}
	a := arrow{
		sent: e.SentAt.Microseconds(), flight: (e.At - e.SentAt).Microseconds(), event: e.Index,
		from: r.lanes[e.From], to: r.lanes[e.Where], kind: r.types[name], txn: r.rows[e.Txn], dropped: e.Kind == Dropped,
	}
	if e.Index > r.textFrom || a.txn > 0 && r.Txns[a.txn-1].Blamed {
		a.text = r.system.describe(e.Message)
	}
	r.arrows = append(r.arrows, a)
}

// packMessages sorts the messages by when they were sent. The columns are: the
// time since the previous one, the flight, the ends, the type and whether it was
// dropped, the transaction, and the event.
func (r *reporter) packMessages() error {
	slices.SortStableFunc(r.arrows, func(a, b arrow) int { return cmp.Compare(a.sent, b.sent) })
	const columns = 6
	words, n := make([]uint32, columns*len(r.arrows)), len(r.arrows)
	var previous arrow
	for i, a := range r.arrows {
		kind := a.kind << 1
		if a.dropped {
			kind++
		}
		for column, word := range [columns]int64{a.sent - previous.sent, a.flight, int64(a.from<<16 | a.to), int64(kind), int64(a.txn), int64(a.event - previous.event)} {
			words[column*n+i] = uint32(word)
		}
		if previous = a; a.text != "" {
			r.Texts[i] = a.text
		}
	}
	var packed bytes.Buffer
	zipper := gzip.NewWriter(&packed)
	err := errors.Join(binary.Write(zipper, binary.LittleEndian, words), zipper.Close())
	r.Messages = base64.StdEncoding.EncodeToString(packed.Bytes())
	return err
}

// visualize shows the start of the history, up to the transactions to blame. What
// was under way at that point counts as unknown.
func (r *reporter) visualize() error {
	all := r.result.History.Txns // in order of return
	last := min(len(all), maxVisualized/4) - 1
	for i, txn := range all {
		if slices.Contains(r.blamed, txn.Name) {
			last = max(last, i)
		}
	}
	if last < 0 || last >= maxVisualized {
		return nil
	}
	start := &checker.History{Txns: slices.Clone(all[:last+1])}
	for _, txn := range all[last+1:] {
		if txn.Call < all[last].Return && txn.Status != checker.Aborted {
			txn.Status, txn.Return = checker.Unknown, all[last].Return
			start.Txns = append(start.Txns, txn)
		}
	}
	var page strings.Builder
	err := checker.Visualize(&page, start, checker.DefaultBudget/20)
	r.Porcupine = page.String()
	return err
}

func (r *reporter) render(w io.Writer) error {
	page, err := template.ParseFS(reportFiles, "report.html")
	style, styleErr := reportFiles.ReadFile("report.css")
	script, scriptErr := reportFiles.ReadFile("report.js")
	if err = errors.Join(err, styleErr, scriptErr); err != nil {
		return err
	}
	slowest := 0.0
	for _, dc := range r.result.Datacenters {
		slowest = max(slowest, dc.Commit.P50)
	}
	return page.Execute(w, map[string]any{
		"Result": r.result, "Slowest": slowest, "Data": r.reportData,
		"Style": template.CSS(style), "Script": template.JS(script),
	})
}
