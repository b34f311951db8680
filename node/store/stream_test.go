package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"connectrpc.com/connect"
	"golang.org/x/sync/errgroup"

	"example.com/consus/node/client"
	"example.com/consus/node/internal/consusv1connect"
	api "example.com/consus/protocol/consus/consusv1"
)

type rawStream struct {
	*testing.T
	*connect.BidiStreamForClientSimple[api.StreamRequest, api.StreamResponse]
}

func openStream(ctx context.Context, t *testing.T, address string) rawStream {
	conn, err := consusv1connect.NewStoreClient(overHTTP2(t), "http://"+address, connect.WithGRPC()).Stream(ctx)
	must(t, err)
	_, err = conn.Receive()
	must(t, err)
	return rawStream{t, conn}
}

func (s rawStream) ask(call *api.Call) *api.Answer {
	s.Helper()
	must(s.T, s.Send(&api.StreamRequest{Calls: []*api.Call{call}}))
	response, err := s.Receive()
	if must(s.T, err); len(response.Answers) != 1 || response.Answers[0].Serial != call.Serial {
		s.Fatalf("%v got %v", call, response)
	}
	return response.Answers[0]
}

func soon(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for began := time.Now(); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Since(began) > 20*time.Second {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func (s *Server) holdsNothing() bool {
	free := s.api.memory.TryAcquire(requestMemory)
	if free {
		s.api.memory.Release(requestMemory)
	}
	return free
}

func (s *Server) streaming() bool {
	none := s.api.streams.TryAcquire(maxStreams)
	if none {
		s.api.streams.Release(maxStreams)
	}
	return !none
}

func TestStreamCarriesOnlyTheCallsOfTheStore(t *testing.T) {
	server, address := lone(t)
	s := openStream(t.Context(), t, address)
	id := s.ask(&api.Call{Serial: 7, Tenant: "nobody", Confined: true, Request: &api.Call_Begin{Begin: &api.BeginRequest{}}}).GetBegin().GetId()
	commit := &api.CommitRequest{Id: id, Writes: []*api.Mutation{{Key: []byte("k"), Value: []byte("v")}}}
	if answer := s.ask(&api.Call{Serial: 7, Request: &api.Call_Commit{Commit: commit}}); answer.GetEnded() == nil && answer.GetRefusal().GetCause() != api.Refusal_CAUSE_ABORTED {
		t.Errorf("a commit got %v", answer)
	}
	for _, call := range []*api.Call{{Serial: 8}, {Serial: 9, Request: &api.Call_Status{Status: &api.StatusRequest{}}}} {
		if refusal := s.ask(call).GetRefusal(); refusal == nil || refusal.Cause != api.Refusal_CAUSE_INVALID {
			t.Errorf("%v got %v", call, refusal)
		}
	}
	must(t, s.CloseRequest())
	if _, err := s.Receive(); !errors.Is(err, io.EOF) {
		t.Errorf("it ended with %v", err)
	}
	soon(t, "the stream has given back its room", server.holdsNothing)
}

func TestStreamThatBreaksGivesBackTheRoomOfItsCalls(t *testing.T) {
	server, address := lone(t)
	ctx, cancel := context.WithCancel(t.Context())
	s := openStream(ctx, t, address)
	put := func(id string) *api.Call {
		return &api.Call{Request: &api.Call_Put{Put: &api.PutRequest{Id: id, Key: []byte("k")}}}
	}
	begin := &api.Call{Request: &api.Call_Begin{Begin: &api.BeginRequest{Locking: true}}}
	s.ask(put(s.ask(begin).GetBegin().GetId()))
	waiting := put(s.ask(begin).GetBegin().GetId())
	must(t, s.Send(&api.StreamRequest{Calls: []*api.Call{waiting}}))
	soon(t, "a call waits for the lock", func() bool { return !server.holdsNothing() })
	cancel()
	_ = s.CloseResponse()
	soon(t, "the stream has ended", func() bool { return !server.streaming() })
	time.Sleep(100 * time.Millisecond)
	if !server.holdsNothing() {
		t.Error("the call still has its room")
	}
}

func TestOversizedMessageEndsAStreamWithoutRefusingItsCalls(t *testing.T) {
	_, address := lone(t)
	s := openStream(t.Context(), t, address)
	_ = s.Send(&api.StreamRequest{Calls: []*api.Call{{Tenant: strings.Repeat("x", maxStreamRequest)}}})
	if _, err := s.Receive(); connect.CodeOf(err) != connect.CodeUnavailable || !strings.Contains(err.Error(), "larger than") {
		t.Errorf("it ended with %v", err)
	}
}

func TestBusyClientMovesToAStreamAndOffIt(t *testing.T) {
	server, address := lone(t)
	c, err := client.New(client.Config{Endpoints: []string{address}})
	must(t, err)
	put := func(key string, size int) error {
		return c.Update(t.Context(), func(txn *client.Txn) error { return txn.Put(t.Context(), []byte(key), make([]byte, size)) })
	}
	soon(t, "the client has a stream", func() bool {
		must(t, put("k", 1))
		return server.streaming()
	})
	var all errgroup.Group
	for i, size := range []int{1, 1000, 29_000, 29_000, 29_000, 31_000, 500_000} {
		all.Go(func() error {
			key := fmt.Sprint("key", i)
			return errors.Join(put(key, size), c.View(t.Context(), func(txn *client.Txn) error {
				value, _, err := txn.Get(t.Context(), []byte(key))
				if err == nil && len(value) != size {
					t.Errorf("%s has %d bytes, not %d", key, len(value), size)
				}
				return err
			}))
		})
	}
	must(t, all.Wait())
	if err := put("", 1); !errors.Is(err, client.ErrInvalid) || !strings.Contains(err.Error(), "the key is empty") {
		t.Errorf("an empty key got %v", err)
	}
	brief, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	if c.View(brief, func(txn *client.Txn) error {
		_, _, err := txn.Table("\xff").Get(brief, []byte("k"))
		return err
	}) == nil {
		t.Error("it read a table whose name cannot be sent")
	}
	if must(t, put("k", 2)); !server.streaming() {
		t.Error("one bad call has cost the others their stream")
	}
	c.Close()
	soon(t, "the stream has closed", func() bool { return !server.streaming() && server.holdsNothing() })
	must(t, put("k", 1))
}

func TestBusyClientLosesNoCallAsItsStreamsAreToldToClose(t *testing.T) {
	server, address := lone(t)
	c, err := client.New(client.Config{Endpoints: []string{address}})
	must(t, err)
	defer c.Close()
	put := func(key string) error {
		txn, err := c.Begin(t.Context()) // which, unlike Update, tries nothing again
		if err != nil {
			return err
		}
		return errors.Join(txn.Put(t.Context(), []byte(key), nil), txn.Commit(t.Context()))
	}
	soon(t, "the client has a stream", func() bool {
		must(t, put("k"))
		return server.streaming()
	})
	server.api.closeStreams() // now each one is too old as soon as it opens
	var all errgroup.Group
	for i := range 8 {
		all.Go(func() (err error) {
			for j := 0; j < 25 && err == nil; j++ {
				err = put(fmt.Sprint(i, "-", j))
			}
			return err
		})
	}
	must(t, all.Wait())
	soon(t, "the streams have closed", func() bool { return !server.streaming() && server.holdsNothing() })
}
