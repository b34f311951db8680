package client

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"connectrpc.com/connect"
	"connectrpc.com/grpchealth"

	"example.com/consus/node/internal/consusv1connect"
	api "example.com/consus/protocol/consus/consusv1"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// fake is a server that commits everything, after whatever its script does to a call.
type fake struct {
	consusv1connect.UnimplementedStoreHandler
	endpoint string
	script   func(ctx context.Context, call string) error
	health   *grpchealth.StaticChecker
	frozen   atomic.Bool
	newest   atomic.Uint64 // the last version that it chose for a snapshot

	mu    sync.Mutex
	calls []string
	ages  []uint64
}

func newFake(t *testing.T, script func(ctx context.Context, call string) error) *fake {
	f, mux := &fake{script: script, health: grpchealth.NewStaticChecker()}, http.NewServeMux()
	mux.Handle(consusv1connect.NewStoreHandler(f))
	mux.Handle(grpchealth.NewHandler(f.health))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if call, ok := strings.CutPrefix(r.URL.Path, "/consus.v1.Store/"); ok {
			f.mu.Lock()
			f.calls = append(f.calls, call)
			f.mu.Unlock()
		}
		if f.frozen.Load() {
			_, _ = io.Copy(io.Discard, r.Body)
			<-t.Context().Done()
		}
		mux.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	f.endpoint = server.URL
	return f
}

func (f *fake) play(ctx context.Context, call string) error {
	if f.script == nil {
		return nil
	}
	return f.script(ctx, call)
}

func (f *fake) Begin(ctx context.Context, r *api.BeginRequest) (*api.BeginResponse, error) {
	f.mu.Lock()
	f.ages = append(f.ages, r.Age)
	f.mu.Unlock()
	return &api.BeginResponse{Id: "id", Age: 7, Values: []*api.GetResponse{{}}}, f.play(ctx, "Begin")
}

func (f *fake) Read(ctx context.Context, _ *api.ReadRequest) (*api.ReadResponse, error) {
	return &api.ReadResponse{Values: []*api.GetResponse{{}}}, f.play(ctx, "Read")
}

func (f *fake) Commit(ctx context.Context, _ *api.CommitRequest) (*api.CommitResponse, error) {
	return &api.CommitResponse{Outcome: api.Outcome_OUTCOME_COMMITTED}, f.play(ctx, "Commit")
}

func (f *fake) Outcome(ctx context.Context, _ *api.OutcomeRequest) (*api.OutcomeResponse, error) {
	return &api.OutcomeResponse{Outcome: api.Outcome_OUTCOME_COMMITTED}, f.play(ctx, "Outcome")
}

func (f *fake) got() []string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Clone(f.calls)
}

func (f *fake) want(t *testing.T, calls string) {
	t.Helper()
	if got := strings.Join(f.got(), " "); got != calls {
		t.Errorf("the server got %q, not %q", got, calls)
	}
}

// update reads twice and writes once.
func update(t *testing.T, timeout time.Duration, servers ...*fake) error {
	var config Config
	for _, f := range servers {
		config.Endpoints = append(config.Endpoints, f.endpoint)
	}
	c, err := New(config)
	must(t, err)
	defer c.Close()
	ctx, cancel := context.WithTimeout(t.Context(), timeout)
	defer cancel()
	return c.Update(ctx, func(txn *Txn) error {
		_, _, first := txn.Get(ctx, []byte("a"))
		_, _, second := txn.Get(ctx, []byte("b"))
		return errors.Join(first, second, txn.Put(ctx, []byte("c"), nil))
	})
}

func overloaded(call string) error {
	err := connect.NewError(connect.CodeAborted, errors.New("busy"))
	if call == "Begin" {
		err = connect.NewError(connect.CodeUnavailable, errors.New("busy"))
	}
	err.Meta().Set("Retry-After", "1")
	return err
}

func TestOverloadedServerIsWaitedForAndTheAgeIsKept(t *testing.T) {
	t.Parallel()
	var count atomic.Int64
	busy, other := newFake(t, func(_ context.Context, call string) error {
		if slices.Contains([]int64{1, 3, 6}, count.Add(1)) {
			return overloaded(call)
		}
		return nil
	}), newFake(t, nil)
	must(t, update(t, time.Minute, busy, other))
	busy.want(t, "Begin Begin Read Begin Read Commit Begin Read Commit")
	other.want(t, "")
	if !slices.Equal(busy.ages, []uint64{0, 0, 7, 7}) {
		t.Errorf("the ages were %v", busy.ages)
	}
}

func TestLastingOverloadGetsFewTriesAndIsNamed(t *testing.T) {
	for _, refused := range []string{"Begin", "Read", "Commit"} {
		t.Run(refused, func(t *testing.T) {
			t.Parallel()
			busy, other := newFake(t, func(_ context.Context, call string) error {
				if call == refused {
					return overloaded(call)
				}
				return nil
			}), newFake(t, nil)
			err := update(t, 3*time.Second, busy, other)
			if !errors.Is(err, ErrOverloaded) || !strings.Contains(err.Error(), "overloaded") {
				t.Errorf("got %v", err)
			}
			// About nine are expected, and a pause of at most 50 ms would give over sixty.
			if tries := strings.Count(strings.Join(busy.got(), " "), "Begin"); tries > 25 {
				t.Errorf("there were %d tries", tries)
			}
			other.want(t, "")
		})
	}
}

func TestServerThatIsFullBecauseItIsCutOffIsLeft(t *testing.T) {
	t.Parallel()
	cutOff, other := newFake(t, func(_ context.Context, call string) error { return overloaded(call) }), newFake(t, nil)
	cutOff.health.SetStatus("", grpchealth.StatusNotServing)
	must(t, update(t, time.Minute, cutOff, other))
}

func TestSlowCallOnALiveServerHasItsWholeDeadline(t *testing.T) {
	for _, slowCall := range []string{"Begin", "Read", "Commit"} {
		t.Run(slowCall, func(t *testing.T) {
			t.Parallel()
			slow, other := newFake(t, func(ctx context.Context, call string) error {
				if call == slowCall {
					pause(ctx, maxPatience+time.Second)
				}
				return nil
			}), newFake(t, nil)
			must(t, update(t, time.Minute, slow, other))
			slow.want(t, "Begin Read Commit")
			other.want(t, "")
		})
	}
}

func TestSlowCallOnAServerThatIsNotReadyGoesElsewhere(t *testing.T) {
	t.Parallel()
	cutOff, other := newFake(t, func(ctx context.Context, _ string) error {
		<-ctx.Done()
		return ctx.Err()
	}), newFake(t, nil)
	cutOff.health.SetStatus("", grpchealth.StatusNotServing)
	must(t, update(t, time.Minute, cutOff, other))
	other.want(t, "Begin Read Commit")
}

func TestCommitInADataCenterThatFreezesIsAskedAboutInAnother(t *testing.T) {
	t.Parallel()
	var own [3]*fake
	for i := range own {
		own[i] = newFake(t, func(_ context.Context, call string) error {
			for _, f := range own {
				f.frozen.Store(call == "Read")
			}
			return nil
		})
	}
	far := newFake(t, nil)
	must(t, update(t, time.Minute, own[0], own[1], own[2], far))
	own[0].want(t, "Begin Read Commit")
	own[1].want(t, "")
	own[2].want(t, "")
	far.want(t, "Outcome")
}

func TestServersThatAnswerButCannotServeHideNoOther(t *testing.T) {
	t.Parallel()
	draining := func(context.Context, string) error {
		return connect.NewError(connect.CodeUnavailable, errors.New("draining"))
	}
	must(t, update(t, time.Minute, newFake(t, draining), newFake(t, draining), newFake(t, nil)))
}
