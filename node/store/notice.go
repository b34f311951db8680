package store

import (
	"context"

	"example.com/consus/node/trust"
	api "example.com/consus/protocol/consus/consusv1"
)

// notices carries out what the machine says of each configuration.
type notices struct {
	// heard is done after the first, and removed after one that says so.
	heard, removed         context.Context
	noteHeard, noteRemoved context.CancelFunc
}

func newNotices() (n notices) {
	n.heard, n.noteHeard = context.WithCancel(context.Background())
	n.removed, n.noteRemoved = context.WithCancel(context.Background())
	return n
}

// take runs on the machine's goroutine.
func (n notices) take(notice *api.Notice, credentials *trust.Credentials) {
	if credentials != nil {
		hashes := make([]trust.KeyHash, len(notice.Revoked))
		for i, revocation := range notice.Revoked {
			copy(hashes[i][:], revocation.KeyHash)
		}
		credentials.SetRevoked(hashes)
	}
	if notice.Removed {
		n.noteRemoved()
	}
	n.noteHeard()
}

// Removed is closed when the server hears that it is no longer part of its cluster. It then refuses every call, and should be closed.
func (s *Server) Removed() <-chan struct{} { return s.api.notices.removed.Done() }
