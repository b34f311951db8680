package client

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"time"

	api "example.com/consus/protocol/consus/consusv1"
)

// Watch says what to follow: one key, or the keys from Start, up to but without End, that have Prefix.
// The zero value is the whole default table, from now on.
type Watch struct {
	Table                   string
	Key, Start, End, Prefix []byte
	// After is the version above which transactions are wanted. With that of a snapshot, nothing is missed between the two.
	After uint64
}

// Event is one transaction's writes to the watched keys, in key order. An event with no
// changes says that nothing up to its version is still to come.
type Event struct {
	Version uint64
	Changes []Change
}

// Change is the put or the delete of a key.
type Change struct {
	Key, Value []byte
	Deleted    bool
}

const (
	// watchPatience is how long a server may take at first. One with nothing to tell answers within two seconds.
	watchPatience, maxWatchPatience = 4 * time.Second, time.Minute
	// tooStale is how far behind a data center may be before a watch tries another server.
	tooStale = 5 * time.Second
)

// Watch yields every transaction that writes the watched keys, whole, once, and in the order of versions. If After is zero,
// its first event has no changes, and marks the start. It asks for more only as events are taken, and goes from server to server
// through any fault. It ends with an error: that of ctx, ErrDenied once a grant is gone, ErrInvalid once the table is,
// or ErrVersionTooOld if it has fallen behind the history. RequestTimeout, and four seconds more, bounds only the wait for the first answer.
func (c *Client) Watch(ctx context.Context, w Watch) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		r := &api.ChangesRequest{Table: w.Table, Tenant: c.tenant, Key: w.Key, After: w.After}
		if len(w.Key) == 0 || len(w.Start)+len(w.End)+len(w.Prefix) > 0 {
			r.Range = &api.KeyRange{Start: w.Start, End: w.End, Prefix: w.Prefix}
		}
		f := &follower{servers: c.watching, at: int(c.preferred.Load())}
		starting := ctx
		if c.timeout > 0 { // a server with nothing to tell takes its time
			var cancel context.CancelFunc
			starting, cancel = context.WithTimeout(ctx, c.timeout+watchPatience)
			defer cancel()
		}
		for within := starting; ; within = ctx {
			changes, err := f.next(within, r)
			if err != nil {
				yield(Event{}, cmp.Or(ctx.Err(), err))
				return
			}
			for _, transaction := range changes.Transactions {
				if c.seen.note(transaction.Version); !yield(eventOf(transaction), nil) {
					return
				}
			}
			if len(changes.Transactions) == 0 && changes.Version > r.After && !yield(Event{Version: changes.Version}, nil) {
				return
			}
			r.After, r.TableCreated = changes.Version, changes.TableCreated
		}
	}
}

func eventOf(transaction *api.Transaction) Event {
	event := Event{Version: transaction.Version, Changes: make([]Change, len(transaction.Changes))}
	for i, change := range transaction.Changes {
		event.Changes[i] = Change{change.Key, change.Value, change.Deleted}
	}
	return event
}

// follower is the server that one watch is at. The version is all that it needs to go on at another.
type follower struct {
	servers []*server
	at      int
}

func (f *follower) moveOn() { f.at = (f.at + 1) % len(f.servers) }

func (f *follower) next(ctx context.Context, r *api.ChangesRequest) (*api.ChangesResponse, error) {
	var wait backoff
	var last error
	for patience, failures := watchPatience, 1; ; failures++ {
		within, cancel := context.WithTimeout(ctx, patience)
		changes, err := f.servers[f.at].Changes(within, r)
		late := expired(within)
		cancel()
		switch err = classify(err, ErrUnavailable); {
		case err == nil:
			if time.Duration(changes.StaleMs)*time.Millisecond > tooStale && len(changes.Transactions) == 0 {
				f.moveOn()
			}
			return changes, nil
		case expired(ctx):
			<-ctx.Done()
			return nil, cmp.Or(last, err)
		case errors.Is(err, ErrVersionTooOld) && failures < len(f.servers): // another may keep more
		case !errors.Is(err, ErrUnavailable):
			return nil, err
		case failures%len(f.servers) != 0:
		case late:
			patience = min(2*patience, maxWatchPatience)
		default:
			pause(ctx, wait.next())
		}
		last = err
		f.moveOn()
	}
}
