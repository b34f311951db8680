package txman

import "fmt"

// Describe returns a line for each running transaction.
func (m *Manager) Describe() []string {
	var lines []string
	for id, t := range m.running.From("") {
		chosen := make([]string, len(t.synods))
		for i := range t.synods {
			chosen[i] = [...]string{"?", success: "success", failure: "failure"}[t.synods[i].Chosen()]
		}
		locks := t.locks.count()
		lines = append(lines, fmt.Sprintf("member of %s: %v; whole log %v; %d of %d locks; Synods %v; vote %s; %v",
			id, t.outcome, t.log != nil, locks-t.locks.missing, locks, chosen,
			[...]string{noVote: "none", voteCommit: "commit", voteAbort: "abort"}[t.vote], t.agreement))
	}
	if n := m.finished.count; n > 0 {
		lines = append(lines, fmt.Sprintf("keeps %d verdicts", n))
	}
	return lines
}
