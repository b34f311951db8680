package store

import (
	"context"
	"errors"
	"io"
	"net/http"
	"sync"
	"time"

	"connectrpc.com/connect"
	"connectrpc.com/grpchealth"

	"example.com/consus/node/internal/consusv1connect"
	api "example.com/consus/protocol/consus/consusv1"
)

const (
	// pulseLife is how long one status answers for all who ask. Every client with a slow
	// call checks the server's health, and that must not add to the machine's load.
	pulseLife   = 100 * time.Millisecond
	commitWait  = 900 * time.Millisecond // less than the usual time-out of a probe
	watchPeriod = 250 * time.Millisecond
	maxWatchers = maxConnections
	// serviceUnknown is the status that gRPC's health protocol has for Watch alone.
	serviceUnknown grpchealth.Status = 3
)

// pulse is the machine's latest word on its health.
type pulse struct {
	mu     sync.Mutex
	taken  time.Time
	status *api.StatusResponse
	err    error
}

func (s *service) takePulse() (*api.StatusResponse, error) {
	p := &s.pulse
	p.mu.Lock()
	defer p.mu.Unlock()
	if time.Since(p.taken) > pulseLife {
		ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
		defer cancel()
		p.status, p.err = s.status(ctx)
		p.taken = time.Now()
	}
	return p.status, p.err
}

// awaitCommit gives a moment to the commit that asking for the status may have started.
func (s *service) awaitCommit() (*api.StatusResponse, error) {
	status, err := s.takePulse()
	for began := time.Now(); status.GetReady() && !status.Commits && time.Since(began) < commitWait; {
		time.Sleep(pulseLife / 4)
		status, err = s.takePulse()
	}
	return status, err
}

// trouble says why the server is not live or, if asked, not ready.
func (s *service) trouble(ready bool) string {
	take := s.takePulse
	if ready {
		take = s.awaitCommit
	}
	switch status, err := take(); {
	case errors.Is(err, context.DeadlineExceeded) || s.stopped():
		return "the server's state machine does not answer"
	case !ready:
	case err != nil:
		return err.Error()
	case s.draining.Load():
		return errDraining.Error()
	case !status.Ready:
		return "the server is leaving, or is out of touch with a quorum"
	case !status.Commits:
		return "commits do not go through this server, or none has yet"
	}
	return ""
}

func (s *service) health(ready bool) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		if trouble := s.trouble(ready); trouble != "" {
			http.Error(w, trouble, http.StatusServiceUnavailable)
		} else {
			_, _ = io.WriteString(w, "ok\n") // the client has gone
		}
	}
}

// healthService has a Watch of its own, apart from the store's.
type healthService struct{ *service }

// Check implements gRPC's health service. Watch gets each of its statuses from it too.
func (s healthService) Check(ctx context.Context, r *grpchealth.CheckRequest) (*grpchealth.CheckResponse, error) {
	known := r.Service == "" || r.Service == consusv1connect.StoreName || r.Service == consusv1connect.AdminName
	switch {
	case !known && ctx.Value(watchKey{}) != nil:
		return &grpchealth.CheckResponse{Status: serviceUnknown}, nil
	case !known:
		return nil, connect.NewError(connect.CodeNotFound, errors.New("there is no such service"))
	case s.trouble(true) != "":
		return &grpchealth.CheckResponse{Status: grpchealth.StatusNotServing}, nil
	}
	return &grpchealth.CheckResponse{Status: grpchealth.StatusServing}, nil
}

// Watch implements grpchealth.Watcher, whose handler sends a status only when it differs from the last.
func (s healthService) Watch(_ context.Context, _ *grpchealth.CheckRequest, onChange func()) (stop func(), err error) {
	if !s.watchers.TryAcquire(1) {
		return nil, s.noRoom()
	}
	ctx, stop := context.WithCancel(context.Background())
	go func() {
		defer s.watchers.Release(1)
		for tick := time.Tick(watchPeriod); ; {
			select {
			case <-tick:
				onChange()
			case <-ctx.Done():
				return
			}
		}
	}()
	return stop, nil
}

type watchKey struct{}

// watching lets a stream of statuses outlast the time that an answer may take.
func watching(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_ = http.NewResponseController(w).SetWriteDeadline(time.Time{}) // it fails only if the client has gone
		next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), watchKey{}, true)))
	})
}
