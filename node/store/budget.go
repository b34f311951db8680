package store

import (
	"context"
	"errors"
	"io"
	"net/http"

	"connectrpc.com/connect"
	"golang.org/x/sync/semaphore"
	"google.golang.org/protobuf/proto"

	api "example.com/consus/protocol/consus/consusv1"
)

const (
	// maxRequestSize leaves room for the largest value in JSON.
	maxRequestSize = 4 << 20
	// requestMemory bounds the requests and answers in hand. Each call counts for their
	// sizes, and for requestOverhead more.
	requestMemory   = 512 << 20
	requestOverhead = 64 << 10
	// itemOverhead is what a key, a write or a value takes once it is decoded, beyond its bytes.
	itemOverhead = 128
	// smallAnswer fits in requestOverhead, so the answer to a commit or a change is never refused.
	smallAnswer = 4 << 10
)

var errNoRoom = errors.New("this server has all the requests in hand that it takes; try again later")

// overloaded marks an error as that of a server that is alive and busy. Clients that
// do not know the mark go by the code alone.
func (s *service) overloaded(err *connect.Error) *connect.Error {
	s.metrics.refusals.Inc()
	err.Meta().Set("Retry-After", "1")
	return err
}

func (s *service) noRoom() *connect.Error {
	return s.overloaded(connect.NewError(connect.CodeUnavailable, errNoRoom))
}

// share is the part of the budget that one call holds. It never waits for more, since
// calls that each held some and waited for the rest could block one another.
type share struct {
	budget *semaphore.Weighted
	held   int64
}

type shareKey struct{}

// resize reports whether there is room for a call that has so many bytes in hand.
func (h *share) resize(size int64) bool {
	size += requestOverhead
	if size > h.held && !h.budget.TryAcquire(size-h.held) {
		return false
	}
	if size < h.held {
		h.budget.Release(h.held - size)
	}
	h.held = size
	return true
}

// hold reports whether there is room for the decoded messages of the call that ctx belongs to.
func hold(ctx context.Context, size int64) bool {
	h, ok := ctx.Value(shareKey{}).(*share)
	return !ok || h.resize(size)
}

func weighCall(call *api.Call) int64 {
	reads := len(call.GetBegin().GetReads()) + len(call.GetRead().GetKeys())
	writes := len(call.GetWrite().GetWrites()) + len(call.GetCommit().GetWrites())
	reads += len(call.GetSnapshot().GetKeys()) + len(call.GetDo().GetIf())
	writes += len(call.GetDo().GetThen()) + len(call.GetDo().GetElse())
	return int64(proto.Size(call) + (reads+writes)*itemOverhead)
}

// weighAnswer counts the bytes twice, since a slow client keeps both the answer and its encoding in hand.
func weighAnswer(answer *api.Answer) int64 {
	values := len(answer.GetBegin().GetValues()) + len(answer.GetRead().GetValues())
	pairs := len(answer.GetScan().GetPairs()) + len(answer.GetDump().GetKeys())
	pairs += len(answer.GetSnapshot().GetPairs()) + len(answer.GetDo().GetResults())
	for _, transaction := range answer.GetChanges().GetTransactions() {
		pairs += 1 + len(transaction.Changes)
	}
	return int64(2*proto.Size(answer) + (values+pairs)*itemOverhead)
}

// withinBudget lets in a request if there is room for it. One of known length takes its room
// at once. Any other, such as every gRPC request, takes it as its bytes arrive.
func (s *service) withinBudget(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := &share{budget: s.memory}
		if !h.resize(min(max(r.ContentLength, 0), maxRequestSize)) {
			refuse(w, r, s.noRoom())
			return
		}
		defer func() { s.memory.Release(h.held) }()
		r = r.WithContext(context.WithValue(r.Context(), shareKey{}, h))
		if r.ContentLength < 0 || compressed(r) {
			r.Body = &meteredBody{ReadCloser: r.Body, service: s, share: h, compressed: compressed(r)}
		}
		next.ServeHTTP(w, r)
	})
}

func compressed(r *http.Request) bool {
	for _, name := range []string{"Content-Encoding", "Grpc-Encoding", "Connect-Content-Encoding"} {
		if encoding := r.Header.Get(name); encoding != "" && encoding != "identity" {
			return true
		}
	}
	return false
}

type meteredBody struct {
	io.ReadCloser
	service    *service
	share      *share
	compressed bool
	read       int64
}

// Read counts a compressed request as the largest that it could become, until it is decoded.
func (b *meteredBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	b.read += int64(n)
	size := min(b.read, maxRequestSize)
	if b.compressed {
		size += maxRequestSize
	}
	if n > 0 && size+requestOverhead > b.share.held && !b.share.resize(size) {
		return 0, b.service.noRoom()
	}
	return n, err
}
