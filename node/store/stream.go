package store

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net/http"
	"runtime"
	"sync"
	"time"

	"connectrpc.com/connect"

	"example.com/consus/node/trust"
	api "example.com/consus/protocol/consus/consusv1"
)

const (
	maxStreams       = 1024
	maxStreamRequest = 64 << 10
	// streamLife is when a stream is told to close. So the port's time-outs hold for streams as for any call.
	streamLife = ioTimeout / 3
	// responseSize is the weight at which a message of answers is cut.
	responseSize = 1 << 20
)

type tlsKey struct{}

// admitStream lets in a stream if there is room for it. Its calls and answers take their own room.
func (s *service) admitStream(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !s.streams.TryAcquire(1) {
			refuse(w, r, s.noRoom())
			return
		}
		defer s.streams.Release(1)
		next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), tlsKey{}, r.TLS)))
	})
}

// stream is one client's calls under way. One goroutine reads them, and another writes the answers.
type stream struct {
	*service
	wake chan struct{}

	mu       sync.Mutex
	ready    []reply
	open     int  // calls whose answers have yet to be taken from ready
	outlived bool // it is older than some certificate
	ended    bool // no more calls are to come
	gone     bool // no more answers can go
}

// reply is an answer, and what its call holds.
type reply struct {
	*api.Answer
	call *api.Call
	held int64
}

// Stream implements the call of that name.
func (s *service) Stream(ctx context.Context, conn *connect.BidiStream[api.StreamRequest, api.StreamResponse]) error {
	st := &stream{service: s, wake: make(chan struct{}, 1)}
	if err := conn.Send(&api.StreamResponse{}); err != nil {
		return err
	}
	defer st.discard()
	unread := make(chan error, 1)
	go func() {
		unread <- st.readCalls(ctx, conn.Receive)
		st.change(func() { st.ended = true })
	}()
	if err := st.writeAnswers(ctx, conn.Send); err != nil {
		return err
	}
	if err := <-unread; !errors.Is(err, io.EOF) {
		// The cause of a refusal would read as the answer to calls that may have been carried out.
		return connect.NewError(connect.CodeUnavailable, errors.New(err.Error()))
	}
	return nil
}

func (st *stream) change(do func()) {
	st.mu.Lock()
	do()
	st.mu.Unlock()
	select {
	case st.wake <- struct{}{}:
	default:
	}
}

func (st *stream) readCalls(ctx context.Context, receive func() (*api.StreamRequest, error)) error {
	for {
		request, err := receive()
		if err != nil {
			return err
		}
		if state, _ := ctx.Value(tlsKey{}).(*tls.ConnectionState); state != nil && st.isOutlived(ctx, state) {
			return errOutlived
		}
		for _, call := range request.Calls {
			if err := st.take(ctx, call); err != nil {
				return err
			}
		}
	}
}

// isOutlived is service.outlived for a stream, which asks its client to make a new one.
func (st *stream) isOutlived(ctx context.Context, state *tls.ConnectionState) bool {
	if !trust.Expired(state) && ctx.Value(versionKey{}) == st.credentials.Version() {
		return false
	}
	st.change(func() { st.outlived = true })
	return st.credentials.Trusts(state) != nil
}

// take passes a call to the machine. One for which there is no room ends the stream, if
// the client has not even taken the answers to so many.
func (st *stream) take(ctx context.Context, call *api.Call) error {
	serial, began, r := call.Serial, time.Now(), reply{call: call, held: weighCall(call) + smallAnswer}
	answered := func(answer *api.Answer) {
		if ended := answer.GetEnded(); ended != nil && call.GetCommit() != nil {
			st.metrics.ended(ended.Outcome, time.Since(began))
		}
		r.Answer, answer.Serial = answer, serial
		st.answer(r)
	}
	st.mu.Lock()
	st.open++
	untaken := len(st.ready)
	st.mu.Unlock()
	switch {
	case !st.memory.TryAcquire(r.held):
		r.held, r.call = 0, nil
		if answered(noRoomAnswer()); untaken > maxStreamRequest {
			return errNoRoom
		}
	case call.GetStatus() != nil || call.GetChange() != nil || call.GetDump() != nil:
		answered(refusalOf(api.Refusal_CAUSE_INVALID, "a stream carries only the calls of consus.v1.Store"))
	case call.GetBegin() != nil && st.draining.Load():
		answered(refusalOf(api.Refusal_CAUSE_UNAVAILABLE, errDraining.Error()))
	default:
		if err := st.submit(ctx, call, answered); err != nil {
			answered(refusalOf(api.Refusal_CAUSE_UNAVAILABLE, err.Error()))
			return err
		}
	}
	return nil
}

func refusalOf(cause api.Refusal_Cause, message string) *api.Answer {
	return &api.Answer{Response: &api.Answer_Refusal{Refusal: &api.Refusal{Cause: cause, Message: message}}}
}

func noRoomAnswer() *api.Answer {
	answer := refusalOf(api.Refusal_CAUSE_UNAVAILABLE, errNoRoom.Error())
	answer.GetRefusal().Overloaded = true
	return answer
}

// answer puts a reply in line, or a refusal if there is no room for a large one.
func (st *stream) answer(r reply) {
	if more := weighAnswer(r.Answer); more > smallAnswer && st.memory.TryAcquire(more) {
		r.held += more
	} else if more > smallAnswer {
		st.drop(reply{Answer: r.Answer, call: r.call})
		serial := r.Serial
		r.Answer = noRoomAnswer()
		r.Serial = serial
	}
	if r.GetRefusal().GetOverloaded() {
		st.metrics.refusals.Inc()
	}
	st.change(func() {
		if st.gone {
			st.drop(r)
		} else {
			st.ready = append(st.ready, r)
		}
	})
}

// drop gives up a reply that its client will never get.
func (st *stream) drop(r reply) {
	if st.memory.Release(r.held); r.GetBegin() != nil {
		go st.abandon(context.Background(), r.GetBegin().Id, r.call)
	}
}

func (st *stream) discard() {
	st.change(func() {
		for _, r := range st.ready {
			st.drop(r)
		}
		st.ready, st.gone = nil, true
	})
}

// writeAnswers returns once the calls have ended and each has its answer, or if the client or the server has gone.
func (st *stream) writeAnswers(ctx context.Context, send func(*api.StreamResponse) error) error {
	aged, cancel := context.WithTimeout(st.closing, streamLife)
	defer cancel()
	defer context.AfterFunc(aged, func() { st.change(func() { st.outlived = true }) })()
	for told := false; ; {
		replies, closing, over := st.next()
		response, held := &api.StreamResponse{Answers: make([]*api.Answer, len(replies)), Closing: closing && !told}, int64(0)
		for i, r := range replies {
			response.Answers[i], held = r.Answer, held+r.held
		}
		if told = closing; len(replies) > 0 || response.Closing {
			err := send(response)
			if st.memory.Release(held); err != nil {
				return err
			}
			continue
		}
		if over {
			return nil
		}
		select {
		case <-st.wake:
			runtime.Gosched() // more answers are likely to be on their way
		case <-ctx.Done():
			return ctx.Err()
		case <-st.node.Done():
			return connect.NewError(connect.CodeUnavailable, errDraining)
		}
	}
}

func (st *stream) next() (replies []reply, closing, over bool) {
	st.mu.Lock()
	defer st.mu.Unlock()
	count := 0
	for weight := int64(0); count < len(st.ready) && weight < responseSize; count++ {
		weight += max(st.ready[count].held, smallAnswer)
	}
	replies, st.ready, st.open = st.ready[:count:count], st.ready[count:], st.open-count
	return replies, st.outlived, st.ended && st.open == 0
}
