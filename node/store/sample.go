package store

import (
	"sync"
	"time"
)

// samplePatience is how long a scrape waits for a figure. It must get through while the disk is stalled, to say so.
const samplePatience = 500 * time.Millisecond

// sample is a figure that is too slow to work out for each scrape. It is taken again only when someone asks.
type sample[T any] struct {
	take func() (T, error)
	// pause says how long a figure is good for, given how long it took.
	pause func(took time.Duration) time.Duration

	mu     sync.Mutex
	latest *T
	busy   bool
	due    time.Time
}

// get returns the latest figure, or nil if there is none yet, or the last try failed.
func (s *sample[T]) get() *T {
	if s.claim() {
		done := make(chan struct{})
		go func() {
			defer close(done)
			s.renew()
		}()
		select {
		case <-done:
		case <-time.After(samplePatience):
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.latest
}

// claim reports whether the caller is to renew the figure.
func (s *sample[T]) claim() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.busy || time.Now().Before(s.due) {
		return false
	}
	s.busy = true
	return true
}

func (s *sample[T]) renew() {
	began := time.Now()
	figure, err := s.take()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.busy = false
	s.latest = nil
	if err == nil {
		s.latest = &figure
		s.due = time.Now().Add(s.pause(time.Since(began)))
	}
}
