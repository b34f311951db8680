package gateway

import "fmt"

var phaseNames = [...]string{executing: "executing", committing: "committing", validating: "validating", aborted: "aborted", answered: "answered"}

// Describe returns a line for each transaction and query in hand.
func (g *Gateway) Describe() []string {
	var lines []string
	for id, t := range g.txns.From("") {
		lines = append(lines, fmt.Sprintf("gateway of %s: %s; %d entries; %d calls waiting", id, phaseNames[t.phase], len(t.entries), len(t.callers)))
	}
	for id := range g.queries.From("") {
		lines = append(lines, fmt.Sprintf("asks for the outcome of %s", id))
	}
	return lines
}
