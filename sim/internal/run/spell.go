package run

import (
	"cmp"
	"fmt"
	"strings"

	"example.com/consus/protocol"
	"example.com/consus/protocol/plain"
	"example.com/consus/sim/internal/engine"
	"example.com/consus/sim/internal/scenario"
	"example.com/consus/sim/internal/workload"
)

// describer returns what puts the messages of a scenario's runs into words.
func describer(system scenario.System, s scenario.Scenario) func(protocol.Message) string {
	traits, kind := scenario.TraitsOf(system), workload.Find(s.Workload.Kind, system.Models)
	return func(m protocol.Message) (text string) {
		if system.Describe != nil {
			text = system.Describe(m)
		}
		if text == "" {
			text = plain.Format(m)
		}
		if label := traits.LabelOf(m); system.Label != nil && !strings.Contains(text, label) {
			text = label + " " + text
		}
		return workload.Respell(text, kind)
	}
}

// Message returns an event's message as one line.
func Message(system scenario.System, e engine.Event) string {
	if text := engine.Describe(e); text != "" {
		return text
	}
	return describer(system, scenario.Scenario{})(e.Message)
}

// Line returns an event as a line of a trace.
func Line(system scenario.System, e engine.Event) string {
	text := string(e.Kind)
	switch {
	case e.Kind == engine.Delivered:
		text = "from " + e.From + ": " + Message(system, e) + sending(e)
	case e.Kind == engine.Dropped:
		text = "never gets (" + e.Note + ") from " + e.From + ": " + Message(system, e) + sending(e)
	case e.Kind == engine.Became:
		text = "is now " + cmp.Or(e.Note, "without a role")
	case e.Txn != "":
		text += " " + e.Txn + ": " + e.Note
	case e.Note != "":
		text += " " + e.Note
	}
	return fmt.Sprintf("%.3fms %s %s", engine.Millis(e.At), e.Where, text)
}

func sending(e engine.Event) string {
	mark := ""
	if e.Repeat {
		mark = ", repeated"
	} else if e.Late {
		mark = ", late"
	}
	return fmt.Sprintf(" (sent at %.3fms%s)", engine.Millis(e.SentAt), mark)
}
