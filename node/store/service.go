package store

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"connectrpc.com/connect"
	"golang.org/x/sync/semaphore"

	"example.com/consus/node"
	"example.com/consus/node/trust"
	"example.com/consus/protocol"
	api "example.com/consus/protocol/consus/consusv1"
)

// service turns each call into a message to the machine, and waits for the answer.
type service struct {
	cluster              string
	node                 *node.Node
	credentials          *trust.Credentials
	metrics              *metrics
	memory               *semaphore.Weighted
	watchers             *semaphore.Weighted
	streams              *semaphore.Weighted
	watches, watchMemory *semaphore.Weighted
	// closing is done when the server is about to stop.
	closing      context.Context
	closeStreams context.CancelFunc
	pulse        pulse
	notices      notices
	draining     atomic.Bool

	mu      sync.Mutex
	serial  uint64
	waiting map[uint64]waiter
}

func newService(cluster string, credentials *trust.Credentials) *service {
	s := &service{cluster: cluster, credentials: credentials, memory: semaphore.NewWeighted(requestMemory), waiting: map[uint64]waiter{}}
	s.watchers, s.streams = semaphore.NewWeighted(maxWatchers), semaphore.NewWeighted(maxStreams)
	s.watches, s.watchMemory = semaphore.NewWeighted(maxWatches), semaphore.NewWeighted(watchMemory)
	s.closing, s.closeStreams = context.WithCancel(context.Background())
	s.notices = newNotices()
	s.metrics = newMetrics(s, credentials)
	return s
}

var errDraining = errors.New("this server is shutting down")

func (s *service) stopped() bool {
	select {
	case <-s.node.Done():
		return true
	default:
		return false
	}
}

// waiter takes the answer to a call. It runs on the machine's goroutine, and must not block.
type waiter func(*api.Answer)

var codes = map[api.Refusal_Cause]connect.Code{
	api.Refusal_CAUSE_INVALID:         connect.CodeInvalidArgument,
	api.Refusal_CAUSE_ABORTED:         connect.CodeAborted,
	api.Refusal_CAUSE_NOT_OPEN:        connect.CodeNotFound,
	api.Refusal_CAUSE_TOO_LARGE:       connect.CodeResourceExhausted,
	api.Refusal_CAUSE_UNAVAILABLE:     connect.CodeUnavailable,
	api.Refusal_CAUSE_DECLINED:        connect.CodeFailedPrecondition,
	api.Refusal_CAUSE_DENIED:          connect.CodePermissionDenied,
	api.Refusal_CAUSE_TOO_OLD:         connect.CodeOutOfRange,
	api.Refusal_CAUSE_UNKNOWN_OUTCOME: connect.CodeUnknown,
}

func (s *service) deliver(_ protocol.Addr, m protocol.Message) {
	if notice, ok := m.(*api.Notice); ok {
		s.notices.take(notice, s.credentials)
		return
	}
	answer := m.(*api.Answer)
	if w := s.forget(answer.Serial); w != nil {
		w(answer)
	}
}

func (s *service) forget(serial uint64) waiter {
	s.mu.Lock()
	defer s.mu.Unlock()
	w := s.waiting[serial]
	delete(s.waiting, serial)
	return w
}

// submit gives the machine a call, in the name of the client that ctx belongs to.
func (s *service) submit(ctx context.Context, call *api.Call, w waiter) error {
	caller, certified := ctx.Value(callerKey{}).(trust.Holder)
	call.Tenant, call.Confined = caller.Tenant, certified && !caller.Admin
	s.mu.Lock()
	s.serial++
	call.Serial, s.waiting[s.serial] = s.serial, w
	s.mu.Unlock()
	if err := s.node.FromClient(ctx, node.FirstClient, call); err != nil {
		s.forget(call.Serial)
		return connect.NewError(connect.CodeUnavailable, err)
	}
	return nil
}

func (s *service) call(ctx context.Context, call *api.Call) (*api.Answer, error) {
	size := weighCall(call)
	if !hold(ctx, size) {
		return nil, refused(s.noRoom())
	}
	w := make(chan *api.Answer, 1)
	if err := s.submit(ctx, call, func(answer *api.Answer) { w <- answer }); err != nil {
		return nil, err
	}
	select {
	case answer := <-w:
		if refusal := answer.GetRefusal(); refusal != nil {
			return nil, s.errorOf(refusal)
		}
		if more := weighAnswer(answer); more > smallAnswer && !hold(ctx, size+more) {
			s.abandon(ctx, answer.GetBegin().GetId(), call)
			return nil, s.errorOf(noRoomFor(answer).GetRefusal())
		}
		return answer, nil
	case <-s.node.Done():
		if call.GetDo() != nil {
			return nil, connect.NewError(connect.CodeUnknown, fmt.Errorf("%w, and the transaction may have committed", node.ErrStopped))
		}
		return nil, connect.NewError(connect.CodeUnavailable, node.ErrStopped)
	case <-ctx.Done():
		if call.GetBegin() == nil {
			s.forget(call.Serial)
		} else {
			go s.abandonLater(w, call)
		}
		return nil, ctx.Err()
	}
}

// abandonLater waits for the answer to a Begin whose client has gone. The machine answers every one in the end.
func (s *service) abandonLater(w <-chan *api.Answer, begin *api.Call) {
	select {
	case answer := <-w:
		s.abandon(context.Background(), answer.GetBegin().GetId(), begin)
	case <-s.node.Done():
	}
}

func (s *service) errorOf(refusal *api.Refusal) error {
	err := connect.NewError(codes[refusal.Cause], errors.New(refusal.Message))
	if refusal.Cause == api.Refusal_CAUSE_UNKNOWN_OUTCOME {
		return err
	}
	if refusal.Overloaded {
		return refused(s.overloaded(err))
	}
	return refused(err)
}

// refused marks an error as this server's word that a Do wrote nothing. A proxy, or a broken connection, can give the same code.
func refused(err *connect.Error) *connect.Error {
	err.Meta().Set("Consus-Refused", "true")
	return err
}

// abandon aborts a transaction whose id its client will never learn, so that its locks need not expire.
func (s *service) abandon(ctx context.Context, id string, begin *api.Call) {
	if id != "" {
		abort := &api.Call{Request: &api.Call_Abort{Abort: &api.AbortRequest{Id: id}}, Tenant: begin.Tenant, Confined: begin.Confined}
		_ = s.node.FromClient(ctx, node.FirstClient, abort) // if this fails, they do expire
	}
}

func (s *service) Begin(ctx context.Context, r *api.BeginRequest) (*api.BeginResponse, error) {
	if s.draining.Load() {
		return nil, connect.NewError(connect.CodeUnavailable, errDraining)
	}
	answer, err := s.call(ctx, &api.Call{Request: &api.Call_Begin{Begin: r}})
	return answer.GetBegin(), err
}

func (s *service) Get(ctx context.Context, r *api.GetRequest) (*api.GetResponse, error) {
	answer, err := s.call(ctx, &api.Call{Request: &api.Call_Get{Get: r}})
	return answer.GetGet(), err
}

func (s *service) Put(ctx context.Context, r *api.PutRequest) (*api.PutResponse, error) {
	_, err := s.call(ctx, &api.Call{Request: &api.Call_Put{Put: r}})
	return &api.PutResponse{}, err
}

func (s *service) Delete(ctx context.Context, r *api.DeleteRequest) (*api.DeleteResponse, error) {
	_, err := s.call(ctx, &api.Call{Request: &api.Call_Delete{Delete: r}})
	return &api.DeleteResponse{}, err
}

func (s *service) Commit(ctx context.Context, r *api.CommitRequest) (*api.CommitResponse, error) {
	began := time.Now()
	answer, err := s.call(ctx, &api.Call{Request: &api.Call_Commit{Commit: r}})
	if err == nil {
		s.metrics.ended(answer.GetEnded().GetOutcome(), time.Since(began))
	}
	return answer.GetEnded(), err
}

func (s *service) Abort(ctx context.Context, r *api.AbortRequest) (*api.AbortResponse, error) {
	_, err := s.call(ctx, &api.Call{Request: &api.Call_Abort{Abort: r}})
	return &api.AbortResponse{}, err
}

func (s *service) KeepAlive(ctx context.Context, r *api.KeepAliveRequest) (*api.KeepAliveResponse, error) {
	_, err := s.call(ctx, &api.Call{Request: &api.Call_KeepAlive{KeepAlive: r}})
	return &api.KeepAliveResponse{}, err
}

func (s *service) Outcome(ctx context.Context, r *api.OutcomeRequest) (*api.OutcomeResponse, error) {
	answer, err := s.call(ctx, &api.Call{Request: &api.Call_Outcome{Outcome: r}})
	return &api.OutcomeResponse{Outcome: answer.GetEnded().GetOutcome()}, err
}

func (s *service) Scan(ctx context.Context, r *api.ScanRequest) (*api.ScanResponse, error) {
	answer, err := s.call(ctx, &api.Call{Request: &api.Call_Scan{Scan: r}})
	return answer.GetScan(), err
}

func (s *service) Status(ctx context.Context, _ *api.StatusRequest) (*api.StatusResponse, error) {
	return s.status(ctx)
}

func (s *service) status(ctx context.Context) (*api.StatusResponse, error) {
	answer, err := s.call(ctx, &api.Call{Request: &api.Call_Status{Status: &api.StatusRequest{}}})
	if err == nil {
		answer.GetStatus().Cluster = s.cluster
	}
	return answer.GetStatus(), err
}

func (s *service) Change(ctx context.Context, r *api.ChangeRequest) (*api.ChangeResponse, error) {
	answer, err := s.call(ctx, &api.Call{Request: &api.Call_Change{Change: r}})
	return answer.GetChange(), err
}

func (s *service) Read(ctx context.Context, r *api.ReadRequest) (*api.ReadResponse, error) {
	answer, err := s.call(ctx, &api.Call{Request: &api.Call_Read{Read: r}})
	return answer.GetRead(), err
}

func (s *service) Write(ctx context.Context, r *api.WriteRequest) (*api.WriteResponse, error) {
	_, err := s.call(ctx, &api.Call{Request: &api.Call_Write{Write: r}})
	return &api.WriteResponse{}, err
}

func (s *service) Dump(ctx context.Context, r *api.DumpRequest) (*api.DumpResponse, error) {
	answer, err := s.call(ctx, &api.Call{Request: &api.Call_Dump{Dump: r}})
	return answer.GetDump(), err
}

func (s *service) Do(ctx context.Context, r *api.DoRequest) (*api.DoResponse, error) {
	if s.draining.Load() {
		return nil, refused(connect.NewError(connect.CodeUnavailable, errDraining))
	}
	began := time.Now()
	answer, err := s.call(ctx, &api.Call{Request: &api.Call_Do{Do: r}})
	if err == nil {
		s.metrics.ended(api.Outcome_OUTCOME_COMMITTED, time.Since(began))
	}
	return answer.GetDo(), err
}

func (s *service) Snapshot(ctx context.Context, r *api.SnapshotRequest) (*api.SnapshotResponse, error) {
	answer, err := s.call(ctx, &api.Call{Request: &api.Call_Snapshot{Snapshot: r}})
	return answer.GetSnapshot(), err
}
