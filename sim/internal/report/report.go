// Package report explains a run to a reader: as lines of text, or as one page of HTML.
package report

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
	"slices"
	"strings"

	"example.com/consus/checker"
	"example.com/consus/sim/internal/engine"
	"example.com/consus/sim/internal/run"
	"example.com/consus/sim/internal/scenario"
)

//go:embed report.html report.css report.js
var reportFiles embed.FS

// Porcupine's page draws each transaction, and gets this many at most.
const maxVisualized = 400

// Report is sim.Report.
func Report(ctx context.Context, w io.Writer, system scenario.System, result *run.Result) error {
	r := newReporter(system, result)
	repeat := func(observe func(engine.Event)) error {
		if result.Events == 0 {
			return nil // it hung, and would hang again
		}
		options := run.Options{Observe: observe}
		if result.States != nil {
			options.StopAt = result.Events
		}
		_, err := run.Run(ctx, system, result.Plan, result.Seed, options)
		return err
	}
	if err := repeat(r.observe); err != nil {
		return err
	}
	for i, txn := range result.History.Txns {
		if row := r.rows[txn.Name]; row > 0 && (len(txn.Ops) > 0 || result.History.Model != nil) {
			r.Txns[row-1].Ops = result.History.Describe(i)
		}
	}
	told := r.explain()
	// Only now is it known which events need words, and a run has too many to keep them all.
	if err := errors.Join(repeat(r.wording(told)), r.packMessages(), r.visualize()); err != nil {
		return err
	}
	return r.render(w)
}

// maxDetails is how many messages around the failure, or before the end, keep their text, beside those that explain the failure.
const maxDetails = 30_000

// wording returns an observer that gives the arrows their texts, and writes the story of the events that are told.
func (r *reporter) wording(told map[int]string) func(engine.Event) {
	last, line, arrows := r.result.Events, 0, r.arrows
	if r.Focus != nil {
		last = r.Focus.Last
	}
	return func(e engine.Event) {
		line++
		if mark, ok := told[line]; ok {
			r.Story = append(r.Story, sentence{e.Index, run.Line(r.system, e), mark})
		}
		if len(arrows) == 0 || arrows[0].line != line {
			return
		}
		a := &arrows[0]
		if recent := a.event <= last+maxDetails/10 && a.event > last-maxDetails; recent || a.flags&inChain != 0 || r.isBlamed(a) {
			a.text = run.Message(r.system, e)
		}
		arrows = arrows[1:]
	}
}

// packMessages sorts the messages by when they were sent. The columns are: the time since the previous one, the
// flight, the ends, the type and flags, the transaction, the events since the previous one, and those since it was made.
func (r *reporter) packMessages() error {
	slices.SortStableFunc(r.arrows, func(a, b arrow) int { return cmp.Compare(a.sent, b.sent) })
	const columns = 7
	words, n := make([]uint32, columns*len(r.arrows)), len(r.arrows)
	var previous arrow
	for i, a := range r.arrows {
		for column, word := range [columns]int{
			int(a.sent - previous.sent), int(a.flight), a.from<<16 | a.to, a.kind<<flagBits | a.flags, a.txn, a.event - previous.event, a.event - a.cause,
		} {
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
	start := *r.result.History
	start.Txns = slices.Clone(all[:last+1])
	for _, txn := range all[last+1:] {
		if txn.Call < all[last].Return && txn.Status != checker.Aborted {
			txn.Status, txn.Return = checker.Unknown, all[last].Return
			start.Txns = append(start.Txns, txn)
		}
	}
	var page strings.Builder
	err := checker.Visualize(&page, &start, checker.DefaultBudget/20)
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
