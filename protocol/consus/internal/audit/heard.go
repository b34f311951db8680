package audit

// pulledSince returns a test of whether another server has answered a copy's request since a moment. A server hears
// itself unseen. Counting the answers shows a quorum that is too small even in a run where all replicas are equal.
func (s *server) pulledSince(moment int) func(uint32) bool {
	return func(from uint32) bool {
		last, ever := s.pulled[from]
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
