package client

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"time"
)

const minBackoff, maxBackoff = 50 * time.Millisecond, 1500 * time.Millisecond

// backoff paces the tries of one call, or of all the attempts of one Update, at an overloaded cluster.
type backoff struct{ bound time.Duration }

// next draws from all of the time up to a bound that doubles, so that clients that
// were refused together do not come back together.
func (b *backoff) next() time.Duration {
	b.bound = min(max(2*b.bound, minBackoff), maxBackoff)
	return rand.N(b.bound)
}

// explain names the overload in a last error that does not show it, such as that of the deadline.
func (b *backoff) explain(err error) error {
	if b.bound == 0 || errors.Is(err, ErrOverloaded) {
		return err
	}
	return fmt.Errorf("%w; earlier tries were refused: %w", err, ErrOverloaded)
}

func (b *backoff) long() bool { return b.bound == maxBackoff }
