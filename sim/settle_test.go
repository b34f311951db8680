package sim

import (
	"testing"
	"time"

	"example.com/consus/protocol"
)

// slowpokes is a toy whose clients take a second longer for each call than the one before them. The last may never answer.
type slowpokes struct {
	toy
	stuck bool
}

type slowClient struct {
	toyClient
	takes time.Duration
}

func (c slowClient) Do(_ Request, out *protocol.Effects) *Reply {
	out.SetTimer(c.takes, 0)
	return nil
}

func (q slowpokes) NewClient(self protocol.Addr, _ int) Client {
	if self == 4 && q.stuck {
		return slowClient{takes: time.Hour}
	}
	return slowClient{takes: time.Duration(self) * time.Second}
}

// The four clients finish after 4, 8, 12 and 16 s.
func TestClientsThatFinishInTurnEachHaveTheTimeToDrain(t *testing.T) {
	for _, c := range []struct {
		inTurn, stuck bool
		want          string
	}{{false, false, "no-progress"}, {true, false, ""}, {true, true, "no-progress"}} {
		s := toyScenario()
		s.Cluster.Datacenters, s.Workload.Clients, s.Workload.InTurn, s.Drain = []string{"a"}, 4, c.inTurn, Duration(7*time.Second)
		cluster := slowpokes{func(protocol.Addr, protocol.Event, *protocol.Effects) {}, c.stuck}
		result, err := Run(t.Context(), System{New: func(Setup) (Cluster, error) { return cluster, nil }}, s, 1, Options{})
		if err != nil {
			t.Fatal(err)
		}
		if got := result.Replay().Expect.Kind; got != c.want {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}
