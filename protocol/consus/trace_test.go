package consus

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/consus/protocol"
	api "example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/wire"
)

var redraw = flag.Bool("redraw", false, "write the golden traces, and the picture in docs/protocol.md, from what the servers do now")

// trace is the messages of some transactions, in the order in which they were sent.
type trace struct {
	*stage
	began  time.Duration
	arrows []arrow
	txns   []string
}

type arrow struct {
	at       time.Duration
	from, to string
	label    string
}

const clientLane = "client"

func newTrace(t *testing.T, datacenters, servers int) *trace {
	if fullPathOnly {
		t.Skip("traces are of the newest format")
	}
	r := &trace{stage: newStage(t, datacenters, servers)}
	r.wait(time.Second + wan)
	return r
}

// record begins the trace.
func (r *trace) record(txns ...*testTxn) {
	for _, txn := range txns {
		r.txns = append(r.txns, txn.id)
	}
	lane := func(addr protocol.Addr) string {
		if addr == theClient {
			return clientLane
		}
		return r.actors[addr].name
	}
	r.began = r.now
	r.watch = func(from, to protocol.Addr, m protocol.Message) {
		label := r.label(lane(from), m)
		if place := slices.Index(r.txns, TxnOf(m)); label != "" && place >= 0 && len(r.txns) > 1 {
			label = fmt.Sprintf("T%d %s", place+1, label)
		}
		if label != "" {
			r.arrows = append(r.arrows, arrow{r.now - r.began, lane(from), lane(to), label})
		}
	}
}

// label puts a message into words. It gives none to those that belong to no transaction.
func (r *trace) label(from string, message protocol.Message) string {
	switch m := message.(type) {
	case *api.Call:
		return "commit"
	case *api.Answer:
		return strings.ToLower(strings.TrimPrefix(m.GetEnded().GetOutcome().String(), "OUTCOME_"))
	case *wire.Append:
		return "the log"
	case *wire.GroupReport:
		return groupLabel(from, m)
	case *wire.SiteReport:
		return join(when(m.Log != nil, "the log"), commands(m.Inner.Value), ballot(m.Inner.Promised), when(m.Wounded, "wounded"), when(m.Again, "again"))
	case *wire.Decided:
		return join(strings.ToLower(m.Outcome.String()), when(m.Applied != 0, "applied in "+letters(m.Applied)), when(m.Lasting, "finished"), when(m.Again, "again"))
	case *wire.Release:
		return strings.ToLower(m.Kind.String())
	case *wire.Verdict:
		return strings.ToLower(m.Outcome.String())
	case *wire.Lock, *wire.Grant, *wire.Applied, *wire.Challenge:
		return strings.ToLower(string(m.ProtoReflect().Descriptor().Name()))
	}
	return ""
}

func groupLabel(from string, m *wire.GroupReport) string {
	results, accepted, takeOver := make([][]string, 3), "", false
	for member, s := range m.Synods {
		results[s.Value] = append(results[s.Value], fmt.Sprint(from[:1], member+1))
		takeOver = takeOver || s.Promised != 0
	}
	for _, input := range m.Outer.Value {
		if input.Phase == 0 {
			accepted += input.Value
		}
	}
	voted := strings.Contains(commands(accepted), from[:1]+" votes")
	return join(
		when(results[1] != nil && !voted, "success of "+strings.Join(results[1], " ")),
		when(results[2] != nil && !voted, "failure of "+strings.Join(results[2], " ")),
		when(accepted != "", "accepts: "+commands(accepted)), when(takeOver, "takes over"), when(m.Wounded, "wounded"), when(m.Log != nil, "the log"), when(m.Again, "again"),
	)
}

func commands(packed string) string {
	var words []string
	for _, c := range []byte(packed) {
		words = append(words, fmt.Sprintf("%c %s", 'a'+c&7, []string{"votes commit", "votes abort", "retracts"}[c>>3]))
	}
	return join(words...)
}

func ballot(promised uint64) string { return when(promised != 0, fmt.Sprint("ballot ", promised>>8)) }

func letters(places uint32) string {
	var names []string
	for place := range 7 {
		if places&(1<<place) != 0 {
			names = append(names, string(rune('a'+place)))
		}
	}
	return strings.Join(names, " ")
}

func when(holds bool, text string) string { return map[bool]string{true: text}[holds] }

func join(parts ...string) string {
	return strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), ", ")
}

// draw gives each of some processes a lane, and each message between them a line.
func (r *trace) draw(lanes ...string) string {
	const width = 5
	var page strings.Builder
	fmt.Fprintf(&page, "%5s %s", "ms", clientLane)
	for _, name := range lanes {
		fmt.Fprintf(&page, "%*s", width, name)
	}
	lanes = append([]string{clientLane}, lanes...)
	for _, a := range r.arrows {
		from, to := slices.Index(lanes, a.from)*width, slices.Index(lanes, a.to)*width
		if from < 0 || to < 0 {
			continue
		}
		row := []byte(strings.Repeat("|"+strings.Repeat(" ", width-1), len(lanes)))
		copy(row[min(from, to):], strings.Repeat("-", max(from, to)-min(from, to)+1))
		row[from], row[to] = 'o', map[bool]byte{true: '>', false: '<'}[from < to]
		fmt.Fprintf(&page, "\n%5.1f     %s%s", a.at.Seconds()*1000, row[:len(row)-2], a.label)
	}
	return page.String() + "\n"
}

// matches holds the text between two markers in a file, or all of it, to a drawing.
func (r *trace) matches(path, opening, closing, drawing string) {
	r.Helper()
	text, err := os.ReadFile(path)
	r.must(err)
	before, rest, found := strings.Cut(string(text), opening)
	kept, after := rest, ""
	if closing != "" {
		kept, after, found = strings.Cut(rest, closing)
	}
	switch {
	case !found:
		r.Fatalf("%s has no %q", path, opening)
	case *redraw:
		r.must(os.WriteFile(path, []byte(before+opening+drawing+closing+after), 0o644))
	case kept != drawing:
		r.Errorf("%s is out of date. If the change is meant, run this test with -redraw. The servers now do this:\n%s", path, drawing)
	}
}

func (r *trace) isGolden(name string) {
	r.Helper()
	var lanes []string
	for _, a := range r.actors {
		lanes = append(lanes, a.name)
	}
	r.matches("testdata/"+name+".trace", "", "", r.draw(lanes...))
}

func TestTraceOfACommit(t *testing.T) {
	r := newTrace(t, 3, 3)
	txn := r.begin("a1").sees("x", "").put("x", "1")
	r.record(txn)
	txn.commit().ends(committed)
	r.wait(4 * wan)
	r.isGolden("commit")
	r.matches("../../docs/protocol.md", "<!-- drawn by TestTraceOfACommit -->\n```text\n", "```", r.draw("a1", "a2", "a3", "b1", "b2", "b3"))
}

func TestTraceOfADeadlock(t *testing.T) {
	r := newTrace(t, 3, 1)
	txns := []*testTxn{r.begin("a").put("x", "a"), r.begin("b").put("x", "b"), r.begin("c").put("x", "c")}
	r.record(txns...)
	for _, txn := range txns {
		txn.commit()
	}
	txns[0].ends(committed)
	r.wait(4 * wan)
	r.isGolden("deadlock")
}

// The two that vote disagree, and the third is down. So one of them retracts, and takes over with a ballot of its own.
func TestTraceOfATakeOver(t *testing.T) {
	r := newTrace(t, 3, 1)
	r.missWrite("b")
	r.crash("c")
	r.wait(2 * time.Second)
	txn := r.begin("b").sees("x", "").put("x", "lost update")
	r.record(txn)
	txn.commit().ends(aborted)
	r.wait(2 * wan)
	r.isGolden("take-over")
}
