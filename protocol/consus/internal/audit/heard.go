package audit

// answerKind is one of the answers that a server must have from enough others before it goes on.
// Counting them shows a quorum that is too small even in a run where all replicas are equal.
type answerKind int

const (
	browsed answerKind = iota
	pulled
	pushStored
)

type hearing struct {
	kind answerKind
	from uint32
}

// heardSince returns a test of whether another server has answered since a moment. A server hears itself unseen.
func (s *server) heardSince(kind answerKind, moment int) func(uint32) bool {
	return func(from uint32) bool {
		last, ever := s.heard[hearing{kind, from}]
		return from == s.addr || ever && last >= moment
	}
}

// inAnyConfigSince reports whether something holds in any configuration that a server has had since a moment.
func (s *server) inAnyConfigSince(moment int, holds func(*config) bool) bool {
	for i := len(s.adoptions) - 1; i >= 0; i-- {
		if holds(s.adoptions[i].config) {
			return true
		}
		if s.adoptions[i].moment <= moment {
			break
		}
	}
	return false
}
