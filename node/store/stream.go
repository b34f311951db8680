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

	api "example.com/consus/protocol/consus/consusv1"
)

const (
	maxStreams       = 1024
	maxStreamRequest = 64 << 10
	// maxStreamCalls is how many calls a stream has in hand before it reads no more.
	maxStreamCalls = 1024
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
	wake   chan struct{}
	places chan struct{} // one for each call whose answer has yet to be sent

	mu       sync.Mutex
	pending  map[*api.Call]int64 // what each unanswered call holds; nil once no more answers can go
	ready    []reply
	unwanted bool // it is too old, or older than some certificate
	ended    bool // no more calls are to come
}

// reply is an answer, and the room that it and its call hold.
type reply struct {
	*api.Answer
	call *api.Call
	held int64
}

// Stream implements the call of that name.
func (s *service) Stream(ctx context.Context, conn *connect.BidiStream[api.StreamRequest, api.StreamResponse]) error {
	st := &stream{service: s, wake: make(chan struct{}, 1), places: make(chan struct{}, maxStreamCalls), pending: map[*api.Call]int64{}}
	if err := conn.Send(&api.StreamResponse{}); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	unread := make(chan error, 1)
	go func() {
		unread <- st.readCalls(ctx, conn.Receive)
		st.change(func() { st.ended = true })
		<-ctx.Done()
		st.discard()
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
		if state, _ := ctx.Value(tlsKey{}).(*tls.ConnectionState); state != nil && st.outlived(ctx, state, st.askToClose) {
			return errOutlived
		}
		for _, call := range request.Calls {
			if err := st.take(ctx, call); err != nil {
				return err
			}
		}
	}
}

// askToClose tells the client to go on with another stream.
func (st *stream) askToClose() { st.change(func() { st.unwanted = true }) }

// take passes a call to the machine, once the stream has a place for it.
func (st *stream) take(ctx context.Context, call *api.Call) (err error) {
	select {
	case st.places <- struct{}{}:
	case <-ctx.Done():
		return ctx.Err()
	}
	serial, began, held := call.Serial, time.Now(), weighCall(call)+smallAnswer
	answered := func(answer *api.Answer) {
		if ended := answer.GetEnded(); ended != nil && call.GetCommit() != nil {
			st.metrics.ended(ended.Outcome, time.Since(began))
		} else if answer.GetDo() != nil {
			st.metrics.ended(api.Outcome_OUTCOME_COMMITTED, time.Since(began))
		}
		st.answer(call, serial, answer)
	}
	if !st.memory.TryAcquire(held) {
		answered(noRoomAnswer())
		return nil
	}
	st.mu.Lock()
	st.pending[call] = held
	st.mu.Unlock()
	switch {
	case call.GetStatus() != nil || call.GetChange() != nil || call.GetDump() != nil:
		answered(refusalOf(api.Refusal_CAUSE_INVALID, "a stream carries only the calls of consus.v1.Store"))
	case (call.GetBegin() != nil || call.GetDo() != nil) && st.draining.Load():
		answered(refusalOf(api.Refusal_CAUSE_UNAVAILABLE, errDraining.Error()))
	default:
		if err = st.submit(ctx, call, answered); err != nil {
			answered(refusalOf(api.Refusal_CAUSE_UNAVAILABLE, err.Error()))
		}
	}
	return err
}

func refusalOf(cause api.Refusal_Cause, message string) *api.Answer {
	return &api.Answer{Response: &api.Answer_Refusal{Refusal: &api.Refusal{Cause: cause, Message: message}}}
}

func noRoomAnswer() *api.Answer {
	answer := refusalOf(api.Refusal_CAUSE_UNAVAILABLE, errNoRoom.Error())
	answer.GetRefusal().Overloaded = true
	return answer
}

// noRoomFor takes the place of a large answer. That to a Do must not read as if nothing had been written.
func noRoomFor(answer *api.Answer) *api.Answer {
	if answer.GetDo() != nil {
		return refusalOf(api.Refusal_CAUSE_UNKNOWN_OUTCOME, "the transaction committed, but this server had no room for its results")
	}
	return noRoomAnswer()
}

// answer puts a reply in line, or a refusal if there is no room for a large one.
func (st *stream) answer(call *api.Call, serial uint64, answer *api.Answer) {
	r := reply{Answer: answer, call: call}
	if more := weighAnswer(answer); more > smallAnswer && st.memory.TryAcquire(more) {
		r.held = more
	} else if more > smallAnswer {
		st.drop(r)
		r.Answer = noRoomFor(answer)
	}
	if r.Serial = serial; r.GetRefusal().GetOverloaded() {
		st.metrics.refusals.Inc()
	}
	st.change(func() {
		if st.pending == nil {
			st.drop(r)
			return
		}
		if r.held += st.pending[call]; r.GetBegin() == nil {
			r.call = nil
		}
		delete(st.pending, call)
		st.ready = append(st.ready, r)
	})
}

// drop gives up a reply that its client will never get.
func (st *stream) drop(r reply) {
	if st.memory.Release(r.held); r.GetBegin() != nil {
		go st.abandon(context.Background(), r.GetBegin().Id, r.call)
	}
}

// discard gives back all the room of a stream that is over. Only a Begin is still waited for, to be aborted.
func (st *stream) discard() {
	st.mu.Lock()
	defer st.mu.Unlock()
	for _, r := range st.ready {
		st.drop(r)
	}
	for call, held := range st.pending {
		if st.memory.Release(held); call.GetBegin() == nil {
			st.forget(call.Serial)
		}
	}
	st.ready, st.pending = nil, nil
}

// writeAnswers returns once the calls have ended and each has its answer, or if the client or the server has gone.
func (st *stream) writeAnswers(ctx context.Context, send func(*api.StreamResponse) error) error {
	aged, cancel := context.WithTimeout(st.closing, streamLife)
	defer cancel()
	defer context.AfterFunc(aged, st.askToClose)()
	for told := false; ; {
		replies, closing, over := st.next()
		response, held := &api.StreamResponse{Answers: make([]*api.Answer, len(replies)), Closing: closing && !told}, int64(0)
		for i, r := range replies {
			response.Answers[i], held = r.Answer, held+r.held
		}
		if told = closing; len(replies) > 0 || response.Closing {
			err := send(response)
			for range replies {
				<-st.places
			}
			clear(replies)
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
	replies, st.ready = st.ready[:count:count], st.ready[count:]
	return replies, st.unwanted, st.ended && len(st.places) == 0
}
