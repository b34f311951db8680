package workload

import (
	"time"

	"example.com/consus/protocol"
	"example.com/consus/sim/tomlfile"
)

// Client turns a workload's requests into messages. It has one request at a
// time, and must reply to each in the end, whatever the network does. Either
// method may return the reply; otherwise it returns nil.
type Client interface {
	Do(r Request, out *protocol.Effects) *Reply
	// Step is as for a Machine. Timer tags must be below 1<<63. A timer with
	// that tag tells it the time before each Begin.
	Step(ev protocol.Event, out *protocol.Effects) *Reply
}

// RequestKind is what a Request asks for.
type RequestKind uint8

// A transaction is Begin, any number of Get, Put, Delete and Scan, and then Commit
// or Abort. It ends early at any reply that is not OK. Operate stands alone, and is
// repeated while its reply is Unknown. So does Inquire, which asks how the transaction
// whose id is Key ended. Its reply is OK once there is an answer, even that it is forgotten.
const (
	Begin RequestKind = iota
	Get
	Put
	Delete
	Commit
	Abort
	Scan
	Operate
	Inquire
	// Call is one operation of a Model. It stands alone, and is repeated only if it Failed.
	Call
)

// Request is one call of a client.
type Request struct {
	Kind       RequestKind
	Key, Value string
	// Retries counts, for Begin, the earlier attempts at the same transaction.
	Retries int
	// ReadOnly promises, for Begin, that no write is to follow.
	ReadOnly bool
	// Table is the tenant that owns the key or, for Begin, the transaction. It is
	// empty for the default one.
	Table string
	// A Scan asks for up to Limit of the keys from Key to End that have Prefix. An
	// empty End means no end.
	End, Prefix string
	Reverse     bool
	Limit       int
	Order       *Order
	// Ahead holds, for a Begin or a Get, the Gets that are sure to follow at once.
	Ahead []Request
	// Mischief asks the client to make, beside this call, one that a careless or hostile program
	// might. It must check the answer itself, and leave the meaning of every transaction alone.
	Mischief bool
	// Server is where to send it, if the Cluster has a method Directed() error, as a Service has. The workload then
	// picks a server for each transaction, and a replay file names it.
	Server protocol.Addr
	// Serial numbers the requests of the run, from 1.
	Serial uint64
	// Input is the operation of a Call.
	Input any
}

// Status is how a request went.
type Status uint8

// Failed promises that the transaction had no effect. Unknown does not.
const (
	OK Status = iota
	Failed
	Unknown
)

// Reply answers a Request.
type Reply struct {
	Status Status
	// ID names the transaction, after Begin. It may be empty.
	ID string
	// Found, Value and Version answer a Get. Version matters only for a deleted
	// key, where the delete that was seen is the last one up to it. For an Operate that
	// Failed, Value says why.
	Found   bool
	Value   string
	Version uint64
	// Pairs answer a Scan. If there is More, it goes on with Next as Key or, in
	// reverse, as End.
	Pairs []Pair
	More  bool
	Next  string
	// Backoff is set if the request Failed because a server had too much work. It is how
	// long the client waits before it tries again.
	Backoff time.Duration
	// TooLarge means that the request Failed because the transaction breaks a limit, and would again.
	TooLarge bool
	// Validated means, for an Abort, that the transaction's reads were confirmed as a commit's are.
	Validated bool
	// Repeat asks for the same Request again, at the next Server. The rest of the reply is ignored.
	Repeat bool
	// Output answers a Call that is OK, and must not be nil.
	Output any
}

// Pair is a key and its value.
type Pair struct{ Key, Value string }

// Change is something that an operator asks for.
type Change struct {
	At     tomlfile.Duration `toml:"at"`
	Kind   string            `toml:"kind"`
	Target string            `toml:"target"`
}

// Order is a change, as an operator asks for it.
type Order struct {
	Change
	// ID is the same in each of the operator's lives.
	ID string
	// Server is the address of the server that it adds, if it adds one. Those of a new data center follow the first in order.
	Server protocol.Addr
}

// Changed is a change that has had its answer.
type Changed struct {
	Kind     string  `json:"kind"`
	Target   string  `json:"target"`
	AtMillis float64 `json:"at_ms"`
	Refusal  string  `json:"refusal,omitempty"`
}
