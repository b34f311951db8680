package store

import (
	"context"
	"crypto/tls"
	"net/http"
	"time"

	"connectrpc.com/connect"

	api "example.com/consus/protocol/consus/consusv1"
)

const (
	maxWatches = 4096
	// watchMemory bounds the large answers that watchers have yet to take. It is apart from the budget of other calls, so slow watchers hold up none of those.
	watchMemory = maxWatches*requestOverhead + 256<<20
)

type controllerKey struct{}

// admitWatch lets in a watch if there is room for it.
func (s *service) admitWatch(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := &share{budget: s.watchMemory}
		if !s.watches.TryAcquire(1) {
			refuse(w, r, s.noRoom())
			return
		}
		defer s.watches.Release(1)
		defer func() { s.watchMemory.Release(h.held) }()
		ctx := context.WithValue(context.WithValue(r.Context(), shareKey{}, h), tlsKey{}, r.TLS)
		next.ServeHTTP(w, r.WithContext(context.WithValue(ctx, controllerKey{}, http.NewResponseController(w))))
	})
}

// Changes implements the call of that name.
func (s *service) Changes(ctx context.Context, r *api.ChangesRequest) (*api.ChangesResponse, error) {
	answer, err := s.call(ctx, &api.Call{Request: &api.Call_Changes{Changes: r}})
	return answer.GetChanges(), err
}

// Watch asks for more only when its client has taken the last answer, so it holds one at most.
func (s *service) Watch(ctx context.Context, r *api.ChangesRequest, stream *connect.ServerStream[api.ChangesResponse]) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.closing, cancel)()
	controller := ctx.Value(controllerKey{}).(*http.ResponseController)
	_ = controller.SetReadDeadline(time.Time{}) // these fail only if the client has gone
	for {
		_ = controller.SetWriteDeadline(time.Now().Add(ioTimeout))
		changes, err := s.Changes(ctx, r)
		switch state, _ := ctx.Value(tlsKey{}).(*tls.ConnectionState); {
		case s.closing.Err() != nil:
			return connect.NewError(connect.CodeUnavailable, errDraining)
		case err != nil:
			return err
		case state != nil && s.outlived(ctx, state, func() {}):
			return connect.NewError(connect.CodeUnavailable, errOutlived)
		}
		if err := stream.Send(changes); err != nil {
			return err
		}
		r = &api.ChangesRequest{Table: r.Table, Key: r.Key, Range: r.Range, Tenant: r.Tenant, After: changes.Version, TableCreated: changes.TableCreated}
	}
}
