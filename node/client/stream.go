package client

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net/http"
	"runtime"
	"sync"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"example.com/consus/node/internal/consusv1connect"
	api "example.com/consus/protocol/consus/consusv1"
)

const (
	// maxStreamed is the largest call that goes on a stream. A message is cut at that size too, so none has twice as much.
	maxStreamed = 30 << 10
	// maxUnanswered is as many as a server takes on one stream. More calls go by themselves.
	maxUnanswered = 1024
	openTimeout   = 5 * time.Second
)

// stream carries many calls to one server. Those that are made while it writes go together in its next message.
type stream struct {
	server  *server
	version uint64 // of the client's credentials
	conn    *connect.BidiStreamForClientSimple[api.StreamRequest, api.StreamResponse]
	cancel  context.CancelFunc
	wake    chan struct{}

	mu      sync.Mutex
	serial  uint64
	unsent  []encoded
	waiting map[uint64]chan *api.Answer // a nil one is no longer wanted
	retired bool
	err     error // why it has ended
}

// encoded is a call that no longer shares memory with its caller.
type encoded struct {
	serial uint64
	call   []byte
}

// The numbers of Call.serial and StreamRequest.calls.
const serialField, callsField protowire.Number = 1, 1

// openStream returns once the server has shown that it takes streams.
func (s *server) openStream() (*stream, error) {
	ctx, cancel := context.WithCancel(context.Background())
	defer time.AfterFunc(openTimeout, cancel).Stop()
	transport, version := s.pool.forStream()
	conn, err := consusv1connect.NewStoreClient(&http.Client{Transport: transport}, s.url, uncompressed).Stream(ctx)
	if err == nil {
		_, err = conn.Receive()
	}
	if err != nil {
		cancel()
		return nil, err
	}
	st := &stream{server: s, version: version, conn: conn, cancel: cancel, wake: make(chan struct{}, 1), waiting: map[uint64]chan *api.Answer{}}
	go st.write()
	go st.read()
	return st, nil
}

// start puts a call in line, and returns where its answer will come. That is nil if the stream cannot take it.
func (st *stream) start(call *api.Call) chan *api.Answer {
	const serialSize = 1 + binary.MaxVarintLen64
	size := proto.Size(call) + serialSize
	if size > maxStreamed {
		return nil
	}
	data, err := proto.MarshalOptions{UseCachedSize: true}.MarshalAppend(make([]byte, 0, size), call)
	st.mu.Lock()
	defer st.mu.Unlock()
	if err != nil || st.retired || len(st.waiting) >= maxUnanswered {
		return nil
	}
	st.serial++
	answer := make(chan *api.Answer, 1)
	data = protowire.AppendVarint(protowire.AppendTag(data, serialField, protowire.VarintType), st.serial)
	call.Serial, st.waiting[st.serial], st.unsent = st.serial, answer, append(st.unsent, encoded{st.serial, data})
	st.signal()
	return answer
}

func (st *stream) signal() {
	select {
	case st.wake <- struct{}{}:
	default:
	}
}

// await fails as a call by itself would: with the server's refusal, or with an error that is none.
func (st *stream) await(ctx context.Context, call *api.Call, answers chan *api.Answer) (*api.Answer, error) {
	select {
	case answer := <-answers:
		if answer == nil {
			return nil, connect.NewError(connect.CodeUnavailable, fmt.Errorf("the stream to %s broke: %s", st.server.endpoint, st.err.Error()))
		}
		return answer, errorOf(answer.GetRefusal())
	case <-ctx.Done():
		st.giveUp(call, answers)
		if errors.Is(ctx.Err(), context.DeadlineExceeded) {
			return nil, connect.NewError(connect.CodeDeadlineExceeded, ctx.Err())
		}
		return nil, connect.NewError(connect.CodeCanceled, ctx.Err())
	}
}

func (st *stream) giveUp(call *api.Call, answers chan *api.Answer) {
	st.mu.Lock()
	defer st.mu.Unlock()
	if st.waiting[call.Serial] != nil {
		st.waiting[call.Serial] = nil
	} else {
		st.server.abandon(<-answers)
	}
}

// retire takes no more calls. Those under way are still answered.
func (st *stream) retire() {
	st.mu.Lock()
	defer st.mu.Unlock()
	st.retired = true
	st.signal()
}

func (st *stream) write() {
	for {
		calls, retired := st.next()
		switch {
		case len(calls) > 0:
			request := &api.StreamRequest{}
			if request.ProtoReflect().SetUnknown(calls); st.conn.Send(request) != nil {
				st.cancel() // which fails every call that waits
				return
			}
		case retired:
			_ = st.conn.CloseRequest() // if this fails, the reader gets the cause
			return
		default:
			<-st.wake
			runtime.Gosched() // those who were answered together are about to call together
		}
	}
}

// next returns the fields of a StreamRequest. It leaves out the calls that were given up before they could be sent.
func (st *stream) next() (calls []byte, retired bool) {
	st.mu.Lock()
	defer st.mu.Unlock()
	for ; len(st.unsent) > 0 && len(calls) < maxStreamed; st.unsent = st.unsent[1:] {
		if first := st.unsent[0]; st.waiting[first.serial] == nil {
			delete(st.waiting, first.serial)
		} else {
			calls = protowire.AppendBytes(protowire.AppendTag(calls, callsField, protowire.BytesType), first.call)
		}
		st.unsent[0] = encoded{}
	}
	return calls, st.retired && len(st.unsent) == 0
}

func (st *stream) read() {
	defer st.cancel()
	for {
		response, err := st.conn.Receive()
		if err != nil {
			st.end(err)
			return
		}
		st.server.hear()
		st.deliver(response.Answers)
		if response.Closing {
			st.server.replace(st)
		}
	}
}

func (st *stream) deliver(answers []*api.Answer) {
	st.mu.Lock()
	defer st.mu.Unlock()
	for _, answer := range answers {
		if waiter := st.waiting[answer.Serial]; waiter != nil {
			waiter <- answer
		} else {
			st.server.abandon(answer)
		}
		delete(st.waiting, answer.Serial)
	}
}

func (st *stream) end(err error) {
	st.mu.Lock()
	defer st.mu.Unlock()
	st.err, st.retired = err, true
	for _, waiter := range st.waiting {
		if waiter != nil {
			close(waiter)
		}
	}
	st.waiting, st.unsent = nil, nil
	st.signal()
}

func (st *stream) ended() bool {
	st.mu.Lock()
	defer st.mu.Unlock()
	return st.err != nil
}
