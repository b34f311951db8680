package store

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

func TestSampleIsTakenSeldomAndHoldsUpNoScrape(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const slow = time.Minute
		taken := 0
		s := sample[int]{pause: func(took time.Duration) time.Duration { return 2 * took }}
		s.take = func() (int, error) {
			time.Sleep(slow)
			taken++
			if taken == 3 {
				return 0, errors.New("it failed")
			}
			return taken, nil
		}
		for i, step := range []struct {
			after time.Duration
			want  int
		}{
			{0, 0}, {time.Second, 0}, // the first is under way, and no other starts
			{slow, 1}, {slow, 1}, // it is still good
			{slow, 1}, {slow, 2}, // it stands until the second is there
			{time.Hour, 2}, {slow, 0}, // a failure leaves no figure
			{slow, 4},
		} {
			time.Sleep(step.after)
			synctest.Wait()
			began, got := time.Now(), 0
			if figure := s.get(); figure != nil {
				got = *figure
			}
			if got != step.want || time.Since(began) > samplePatience {
				t.Errorf("step %d: got %d after %v, want %d", i, got, time.Since(began), step.want)
			}
		}
	})
}
