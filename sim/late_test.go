package sim

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/consus/protocol"
)

// wakeOrders pauses a under many seeds, and returns the orders in which it then hears b and c.
func wakeOrders(t *testing.T, order string) map[string]bool {
	orders := map[string]bool{}
	s := toyScenario(Fault{Kind: "pause", Target: "a", At: Duration(time.Second), For: Duration(300 * time.Millisecond), Order: order})
	for seed := range uint64(40) {
		senders, latest := "", map[string]time.Duration{}
		_, err := Run(t.Context(), chatter("hello").system(), s, seed, Options{Observe: func(e Event) {
			if e.Kind != Delivered || e.Where != "a-1" || e.At != 1300*time.Millisecond {
				return
			}
			if e.SentAt < latest[e.From] {
				t.Errorf("seed %d reorders the messages of %s", seed, e.From)
			}
			senders, latest[e.From] = senders+e.From[:1], e.SentAt
		}})
		if err != nil {
			t.Fatal(err)
		}
		orders[senders] = true
	}
	return orders
}

func TestPausedServerWakesToItsSendersInAnyOrder(t *testing.T) {
	if orders := wakeOrders(t, ""); !orders["bbbccc"] || !orders["cccbbb"] || len(orders) < 6 {
		t.Errorf("it hears only %v", orders)
	}
	if orders := wakeOrders(t, "arrival"); !orders["bcbcbc"] || len(orders) != 1 {
		t.Errorf("in the order of arrival it hears %v", orders)
	}
}

func TestReplayThatNamesNoOrderWakesInThatOfArrival(t *testing.T) {
	path := filepath.Join(t.TempDir(), "pause.replay")
	if err := chatter("hello").run(t, toyScenario(Fault{Kind: "pause", Target: "a"}), Options{}).Replay().Save(path); err != nil {
		t.Fatal(err)
	}
	saved, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	for want, text := range map[string]string{"any": string(saved), "arrival": strings.Replace(string(saved), "order = 'any'", "", 1)} {
		_, replay, err := ParseReplay(path, []byte(text), chatter("hello").system())
		if err != nil || replay.Scenario.Faults[0].Order != want {
			t.Errorf("got %+v and %v, want the order %q", replay.Scenario.Faults, err, want)
		}
	}
}

func TestOldMessagesReturnAtARestartAndAfterTheLoad(t *testing.T) {
	const second = Duration(time.Second)
	s := toyScenario(
		Fault{Kind: "haunt", Target: "a", For: second, Rate: 1, By: 1000 * second},
		Fault{Kind: "crash", Target: "a", At: second, For: second},
	)
	var returns []time.Duration
	chatter("hello").run(t, s, Options{Observe: func(e Event) {
		if e.Kind == Delivered && e.At-e.SentAt >= time.Second {
			returns = append(returns, e.At.Truncate(time.Second))
		}
	}})
	if !slices.Contains(returns, 2*time.Second) || !slices.Contains(returns, 3*time.Second) {
		t.Errorf("they return at %v", returns)
	}
}

func TestOldConfigurationWithholdsOnlyConfigurationsAndOnlyFromItsTarget(t *testing.T) {
	for _, configures := range []bool{false, true} {
		system, heard := chatter("hello").system(), map[string]bool{}
		system.Configures = func(protocol.Message) bool { return configures }
		_, err := Run(t.Context(), system, toyScenario(Fault{Kind: "old-configuration", Target: "a"}), 1, Options{Observe: func(e Event) {
			if e.Kind == Delivered && e.At < 3*time.Second {
				heard[e.From+" to "+e.Where] = true
			}
		}})
		if err != nil || heard["b-1 to a-1"] == configures || !heard["a-1 to b-1"] {
			t.Errorf("if they are configurations is %v: %v, %v", configures, heard, err)
		}
	}
}
