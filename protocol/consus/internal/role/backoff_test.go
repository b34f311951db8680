package role

import (
	"math/rand/v2"
	"testing"
	"time"

	"example.com/consus/protocol/consus/internal/cluster"
)

func TestWaitsShrinkWithRoundTripsButNotBelowALocalTimeOut(t *testing.T) {
	const ms = time.Millisecond
	e := &Env{Settings: &cluster.Settings{Local: 10 * ms, Wide: 20 * ms, Limits: cluster.Limits{Stretch: 16}}, Rand: rand.New(rand.NewPCG(1, 1))}
	e.wide = time.Second
	local, wide := e.Resend(e.LocalWait()), e.Resend(e.WideWait())
	e.wide = 0
	if e.Now = 9 * ms; local.Due(e) {
		t.Error("a local wait ended early")
	}
	if e.Now = 2 * e.Patience(); !local.Due(e) || !wide.Due(e) {
		t.Error("a wait outlasted the slow round trips")
	}
}
