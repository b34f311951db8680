package role

import (
	"testing"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
)

func TestOnlyALiveServerMakesAnotherLookSlow(t *testing.T) {
	const ms = time.Millisecond
	e := &Env{Settings: &cluster.Settings{Local: 40 * ms, Heartbeat: 100 * ms, Limits: cluster.Limits{Stretch: 16}}, Now: time.Second}
	e.peers = []peer{{}, {heard: e.Now, silence: 20 * ms}, {heard: e.Now}}
	both := []protocol.Addr{1, 2}
	if e.Prompt(1, both) {
		t.Error("the slow one was not passed over")
	}
	if e.peers[2].heard = 0; !e.Prompt(1, both) {
		t.Error("it was passed over for one that is down")
	}
}
