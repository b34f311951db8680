package client

import (
	"errors"
	"fmt"
	"strings"

	"connectrpc.com/connect"

	api "example.com/consus/protocol/consus/consusv1"
)

// Every error from the cluster wraps one of these.
var (
	// ErrConflict means that the transaction wrote nothing, and a retry may succeed.
	ErrConflict = errors.New("transaction aborted")
	// ErrUnknownOutcome means that the transaction may or may not have committed.
	ErrUnknownOutcome = errors.New("outcome unknown")
	// ErrTooOld means that the cluster has forgotten the outcome.
	ErrTooOld = errors.New("outcome forgotten")
	// ErrVersionTooOld means that the history no longer reaches back to a version.
	ErrVersionTooOld = errors.New("too old")
	// ErrTooLarge means that the transaction broke a limit, and wrote nothing.
	ErrTooLarge = errors.New("too large")
	// ErrInvalid means that the request makes no sense.
	ErrInvalid = errors.New("invalid request")
	// ErrDenied means that the client's certificate gives it no right to that.
	ErrDenied = errors.New("permission denied")
	// ErrDeclined means that the coordinator has turned a change down.
	ErrDeclined = errors.New("declined")
	// ErrUnavailable means that no server answered. Nothing was written.
	ErrUnavailable = errors.New("unavailable")
)

// ErrOverloaded comes together with one of the errors above, if a server refused work for lack of room.
// Begin, Update and View back off by themselves. Whoever retries a transaction of their own should too.
var ErrOverloaded = errors.New("the cluster was overloaded")

var causes = map[connect.Code]api.Refusal_Cause{
	connect.CodeInvalidArgument:    api.Refusal_CAUSE_INVALID,
	connect.CodeAborted:            api.Refusal_CAUSE_ABORTED,
	connect.CodeNotFound:           api.Refusal_CAUSE_NOT_OPEN,
	connect.CodeResourceExhausted:  api.Refusal_CAUSE_TOO_LARGE,
	connect.CodeFailedPrecondition: api.Refusal_CAUSE_DECLINED,
	connect.CodePermissionDenied:   api.Refusal_CAUSE_DENIED,
	connect.CodeOutOfRange:         api.Refusal_CAUSE_TOO_OLD,
	connect.CodeUnauthenticated:    api.Refusal_CAUSE_DENIED,
}

// refusedHeader marks a server's own word that a Do wrote nothing.
const refusedHeader = "Consus-Refused"

// refusalIn returns what a server said, or nil if the error is not a server's word.
func refusalIn(err error) *api.Refusal {
	if e, ok := errors.AsType[*connect.Error](err); ok && connect.IsWireError(e) {
		if cause, ok := causes[e.Code()]; ok && !staleConnection(e) {
			return &api.Refusal{Cause: cause, Message: e.Message()}
		}
	}
	return nil
}

// errorOf returns the error that a call by itself gets for a refusal, or nil for none.
func errorOf(refusal *api.Refusal) error {
	if refusal == nil {
		return nil
	}
	code := connect.CodeUnavailable
	for known, cause := range causes {
		if cause == refusal.Cause && known != connect.CodeUnauthenticated {
			code = known
		}
	}
	err := connect.NewWireError(code, errors.New(refusal.Message))
	if refusal.Cause != api.Refusal_CAUSE_UNKNOWN_OUTCOME {
		err.Meta().Set(refusedHeader, "true")
	}
	if refusal.Overloaded {
		err.Meta().Set("Retry-After", "1")
	}
	return err
}

// staleConnection recognises how servers of the first release refuse a connection that has outlived
// its certificate. A new connection may do better.
func staleConnection(e *connect.Error) bool {
	return e.Code() == connect.CodeUnauthenticated && strings.HasSuffix(e.Message(), "has expired")
}

// classify takes notOpen for what it means that a transaction is not open.
func classify(err, notOpen error) error {
	e, ok := errors.AsType[*connect.Error](err)
	if !ok {
		return err
	}
	kind, message := ErrUnavailable, e.Message()
	if refusal := refusalIn(e); refusal != nil {
		kind = map[api.Refusal_Cause]error{
			api.Refusal_CAUSE_INVALID: ErrInvalid, api.Refusal_CAUSE_ABORTED: ErrConflict, api.Refusal_CAUSE_NOT_OPEN: notOpen,
			api.Refusal_CAUSE_TOO_LARGE: ErrTooLarge, api.Refusal_CAUSE_DECLINED: ErrDeclined, api.Refusal_CAUSE_DENIED: ErrDenied,
			api.Refusal_CAUSE_TOO_OLD: ErrVersionTooOld,
		}[refusal.Cause]
	} else if strings.Contains(message, "400 Bad Request") {
		message += "; if the server uses TLS, the client needs a certificate"
	}
	if e.Meta().Get("Retry-After") != "" {
		return fmt.Errorf("%w: %w: %s", kind, ErrOverloaded, message)
	}
	return fmt.Errorf("%w: %s", kind, message)
}
