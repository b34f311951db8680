package coordinator

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
)

const (
	maxRevoked  = 1000
	keyHashSize = 32
)

// revoke lists a certificate. The runtime sees to the rest. Those that have expired make room only when
// the list is full, so that a clock which is far ahead does not bring a certificate back by itself.
func (d draft) revoke(r *consusv1.Revocation) error {
	switch {
	case d.Format < cluster.HistoryFormat:
		return errors.New(needsFormat)
	case len(r.KeyHash) != keyHashSize || len(r.Name) > maxText:
		return fmt.Errorf("a revocation needs a hash of %d bytes, and a name of at most %d", keyHashSize, maxText)
	case slices.ContainsFunc(d.Revoked, func(old *consusv1.Revocation) bool { return bytes.Equal(old.KeyHash, r.KeyHash) }):
		return nil
	}
	if len(d.Revoked) >= maxRevoked {
		now := uint64(max(d.leader.env.Clock.Seconds(), 0))
		i := slices.IndexFunc(d.Revoked, func(old *consusv1.Revocation) bool { return old.Expires < now })
		if i < 0 {
			return fmt.Errorf("a cluster lists at most %d revoked certificates that have yet to expire", maxRevoked)
		}
		d.Revoked = slices.Delete(d.Revoked, i, i+1)
	}
	d.Revoked = append(d.Revoked, r)
	return nil
}
