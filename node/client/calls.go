package client

import (
	"context"
	"sync"
	"time"

	"connectrpc.com/connect"

	api "example.com/consus/protocol/consus/consusv1"
)

const (
	// callsBeforeStream spares a program that makes only a few calls the cost of a stream.
	callsBeforeStream = 16
	// streamPause follows a failure to open one, as with a server of the first release.
	streamPause = 5 * time.Second
)

// streaming is a server's stream, if it has one. No call waits for it to open.
type streaming struct {
	mu      sync.Mutex
	current *stream
	calls   int // since the last one opened or ended
	opening bool
	failed  time.Time
	closes  int // of the client
}

// stream returns the one to use, or nil.
func (s *server) stream() *stream {
	g := &s.streaming
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.current != nil && (g.current.ended() || g.current.version != s.pool.credentialsVersion()) {
		s.use(nil)
	}
	if g.calls++; g.current == nil && g.calls > callsBeforeStream && time.Since(g.failed) > streamPause {
		s.reopen()
	}
	return g.current
}

// use retires the current stream for another, or for none. The caller holds the lock.
func (s *server) use(next *stream) {
	g := &s.streaming
	if g.current != nil {
		g.current.retire()
	}
	g.current, g.calls = next, 0
}

func (s *server) reopen() {
	g := &s.streaming
	if g.opening {
		return
	}
	g.opening = true
	go func(closes int) {
		next, err := s.openStream()
		g.mu.Lock()
		defer g.mu.Unlock()
		if g.opening = false; err != nil {
			g.failed = time.Now()
		}
		if s.use(next); closes != g.closes {
			s.use(nil)
		}
	}(g.closes)
}

// replace follows a stream that its server wants to close with another, if it has been busy.
func (s *server) replace(old *stream) {
	g := &s.streaming
	g.mu.Lock()
	defer g.mu.Unlock()
	switch {
	case g.current != old:
		old.retire()
	case g.calls > callsBeforeStream:
		s.reopen()
	default:
		s.use(nil)
	}
}

func (s *server) close() {
	s.pool.current().CloseIdleConnections()
	s.streaming.mu.Lock()
	defer s.streaming.mu.Unlock()
	s.streaming.closes++
	s.use(nil)
}

// abandon aborts a transaction whose Begin was given up, so that it need not expire.
func (s *server) abandon(unwanted *api.Answer) {
	if id := unwanted.GetBegin().GetId(); id != "" {
		go func() {
			ctx, cancel := context.WithTimeout(context.Background(), abortTimeout)
			defer cancel()
			_, _ = s.Abort(ctx, &api.AbortRequest{Id: id}) // if this fails, it does expire
		}()
	}
}

// exchange makes a call on the server's stream if it can, and otherwise by itself.
func exchange[Request, Response any](ctx context.Context, s *server, call *api.Call, pick func(*api.Answer) *Response,
	alone func(context.Context, *Request) (*Response, error), request *Request,
) (*Response, error) {
	if st := s.stream(); st != nil && ctx.Err() == nil {
		if answers := st.start(call); answers != nil {
			answer, err := st.await(ctx, call, answers)
			return pick(answer), err
		}
	}
	return alone(ctx, request)
}

func nothing[Response any](*api.Answer) *Response { return new(Response) }

func (s *server) Begin(ctx context.Context, r *api.BeginRequest) (*api.BeginResponse, error) {
	return exchange(ctx, s, &api.Call{Request: &api.Call_Begin{Begin: r}}, (*api.Answer).GetBegin, s.StoreClient.Begin, r)
}

func (s *server) Read(ctx context.Context, r *api.ReadRequest) (*api.ReadResponse, error) {
	return exchange(ctx, s, &api.Call{Request: &api.Call_Read{Read: r}}, (*api.Answer).GetRead, s.StoreClient.Read, r)
}

func (s *server) Write(ctx context.Context, r *api.WriteRequest) (*api.WriteResponse, error) {
	return exchange(ctx, s, &api.Call{Request: &api.Call_Write{Write: r}}, nothing, s.StoreClient.Write, r)
}

func (s *server) Commit(ctx context.Context, r *api.CommitRequest) (*api.CommitResponse, error) {
	return exchange(ctx, s, &api.Call{Request: &api.Call_Commit{Commit: r}}, (*api.Answer).GetEnded, s.StoreClient.Commit, r)
}

func (s *server) Abort(ctx context.Context, r *api.AbortRequest) (*api.AbortResponse, error) {
	return exchange(ctx, s, &api.Call{Request: &api.Call_Abort{Abort: r}}, nothing, s.StoreClient.Abort, r)
}

func (s *server) Snapshot(ctx context.Context, r *api.SnapshotRequest) (*api.SnapshotResponse, error) {
	return exchange(ctx, s, &api.Call{Request: &api.Call_Snapshot{Snapshot: r}}, (*api.Answer).GetSnapshot, s.StoreClient.Snapshot, r)
}

func (s *server) Changes(ctx context.Context, r *api.ChangesRequest) (*api.ChangesResponse, error) {
	return exchange(ctx, s, &api.Call{Request: &api.Call_Changes{Changes: r}}, (*api.Answer).GetChanges, s.StoreClient.Changes, r)
}

var uncompressed = connect.WithAcceptCompression("gzip", nil, nil)
