package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net/http/httptrace"
	"strings"
	"sync/atomic"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/durationpb"

	api "example.com/consus/protocol/consus/consusv1"
)

// Do is a whole transaction in one call. If all its conditions hold it runs Then, and otherwise Else.
type Do struct {
	If         []Condition
	Then, Else []Op
}

// Condition is a test of one key, in the default table unless In names another.
type Condition struct{ test *api.Condition }

// IfAbsent holds if the key is missing.
func IfAbsent(key []byte) Condition {
	return Condition{&api.Condition{Key: key, Test: &api.Condition_Absent{Absent: true}}}
}

// IfValue holds if the key has this value.
func IfValue(key, value []byte) Condition {
	return Condition{&api.Condition{Key: key, Test: &api.Condition_Value{Value: value}}}
}

// IfVersion holds if the key was last put at this version. Zero stands for a missing key.
func IfVersion(key []byte, version uint64) Condition {
	return Condition{&api.Condition{Key: key, Test: &api.Condition_Version{Version: version}}}
}

// In returns the same condition, for a key of another table.
func (c Condition) In(table string) Condition {
	return Condition{&api.Condition{Table: table, Key: c.test.GetKey(), Test: c.test.GetTest()}}
}

// Op is one operation of a Do, on the default table unless In names another. It sees the writes of those before it.
type Op struct {
	table string
	on    func(table string) *api.Operation
}

// In returns the same operation, on another table.
func (o Op) In(table string) Op { return Op{table, o.on} }

// OpGet reads a key.
func OpGet(key []byte) Op {
	return Op{on: func(table string) *api.Operation {
		return &api.Operation{Operation: &api.Operation_Get{Get: &api.Key{Table: table, Key: key}}}
	}}
}

// OpPut sets a key's value.
func OpPut(key, value []byte) Op { return opPut(key, value, nil) }

// OpPutFor is OpPut for a key that is deleted after some time, unless it is written again.
func OpPutFor(key, value []byte, ttl time.Duration) Op { return opPut(key, value, durationpb.New(ttl)) }

func opPut(key, value []byte, ttl *durationpb.Duration) Op {
	return Op{on: func(table string) *api.Operation {
		return &api.Operation{Operation: &api.Operation_Put_{Put: &api.Operation_Put{Table: table, Key: key, Value: value, Ttl: ttl}}}
	}}
}

// OpDelete removes a key, if it is there.
func OpDelete(key []byte) Op {
	return Op{on: func(table string) *api.Operation {
		return &api.Operation{Operation: &api.Operation_Delete{Delete: &api.Key{Table: table, Key: key}}}
	}}
}

// OpAdd adds to a 64-bit integer that is kept as decimal text. A missing key is 0. If the value is no integer, or the sum
// overflows, the Do fails with ErrInvalid. Calls that are just one add to the same key share transactions, so they do not conflict.
func OpAdd(key []byte, amount int64) Op {
	return Op{on: func(table string) *api.Operation {
		return &api.Operation{Operation: &api.Operation_Add_{Add: &api.Operation_Add{Table: table, Key: key, Amount: amount}}}
	}}
}

// OpDeleteRange removes the keys of a range, from the lowest up. Without a Limit, the Do fails with ErrTooLarge if they
// are too many for one transaction. With one, it may also stop sooner, and its result says where.
func OpDeleteRange(r Range) Op {
	return Op{on: func(table string) *api.Operation {
		keys := &api.Operation_DeleteRange{Table: table, Start: r.Start, End: r.End, Prefix: r.Prefix, Limit: uint32(min(max(r.Limit, 0), math.MaxInt32))}
		if r.Reverse {
			return nil
		}
		return &api.Operation{Operation: &api.Operation_DeleteRange_{DeleteRange: keys}}
	}}
}

// Do runs a transaction, which the server retries on conflict. The response has a result for each operation that ran.
// It tries another server only if it is sure that the last did nothing. If an answer is lost, the error
// is ErrUnknownOutcome, and it is for the caller to find out whether the transaction committed.
func (c *Client) Do(ctx context.Context, do Do) (response *api.DoResponse, err error) {
	r := &api.DoRequest{Tenant: c.tenant, After: c.seen.version.Load()}
	for _, condition := range do.If {
		r.If = append(r.If, cmp.Or(condition.test, &api.Condition{}))
	}
	if r.Then, err = operationsOf(do.Then); err != nil {
		return nil, err
	}
	if r.Else, err = operationsOf(do.Else); err != nil {
		return nil, err
	}
	ctx, cancel := c.request(ctx)
	defer cancel()
	var lost error
	err = c.anyServer(ctx, new(backoff), func(ctx context.Context, s *server) (err error) {
		if lost != nil {
			return nil
		}
		var sent bool
		response, sent, err = s.do(ctx, r)
		if e, ok := errors.AsType[*connect.Error](err); err != nil && sent && (!ok || !didNothing(e)) {
			lost = err
		}
		return err
	})
	if lost != nil {
		c.seen.unknown.Add(1)
		// It must not pass for ErrUnavailable, which promises that nothing was written.
		return nil, fmt.Errorf("%w: the transaction may have committed: %s", ErrUnknownOutcome, lost.Error())
	}
	c.seen.note(response.GetVersion())
	return response, err
}

func operationsOf(ops []Op) (operations []*api.Operation, err error) {
	for _, op := range ops {
		if op.on == nil || op.on(op.table) == nil {
			return nil, fmt.Errorf("%w: an operation is empty, or deletes a range in reverse", ErrInvalid)
		}
		operations = append(operations, op.on(op.table))
	}
	return operations, nil
}

// didNothing also knows the answers of a server that has no Do, and of one that wanted TLS.
func didNothing(e *connect.Error) bool {
	return e.Meta().Get(refusedHeader) != "" || refusalIn(e) != nil || e.Code() == connect.CodeUnimplemented || strings.Contains(e.Message(), "400 Bad Request")
}

// do also reports whether the request may have left this process.
func (s *server) do(ctx context.Context, r *api.DoRequest) (response *api.DoResponse, sent bool, err error) {
	var unsent atomic.Bool
	alone := func(ctx context.Context, r *api.DoRequest) (*api.DoResponse, error) {
		unsent.Store(true)
		return s.StoreClient.Do(httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { unsent.Store(false) }}), r)
	}
	response, err = exchange(ctx, s, &api.Call{Request: &api.Call_Do{Do: r}}, (*api.Answer).GetDo, alone, r)
	return response, !unsent.Load(), err
}
