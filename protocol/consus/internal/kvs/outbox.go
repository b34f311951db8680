package kvs

import (
	"example.com/consus/protocol/consus/internal/wire"
)

// outbox gathers what waiters are to hear when keys come free. A transaction that
// waits behind a bulk write then gets one message, and not one for each key.
type outbox struct {
	grants  []*granting
	answers []*answering
	byTxn   map[string]*granting
	byAsker map[*wire.Inspect]*answering
}

// granting is a grant while it is put together.
type granting struct {
	*wire.Grant
	txn   *wire.Header
	bytes int // of its values
}

func (r *Replica) grantTo(txn *wire.Header) *granting {
	o := &r.outbox
	if o.byTxn[txn.Id] == nil {
		o.byTxn[txn.Id] = &granting{Grant: r.newGrant(txn), txn: txn}
		o.grants = append(o.grants, o.byTxn[txn.Id])
	}
	return o.byTxn[txn.Id]
}

func (r *Replica) answerTo(q inquiry) *answering {
	o := &r.outbox
	if o.byAsker[q.Inspect] == nil {
		o.byAsker[q.Inspect] = r.newAnswering(q)
		o.answers = append(o.answers, o.byAsker[q.Inspect])
	}
	return o.byAsker[q.Inspect]
}

// Flush writes and sends what has been gathered. The server calls it after each event.
func (r *Replica) Flush() {
	r.saveReapEntry()
	o := &r.outbox
	for _, g := range o.grants {
		delete(o.byTxn, g.Id)
		r.tellGroup(g.txn, g.Grant)
	}
	for _, a := range o.answers {
		delete(o.byAsker, a.question.Inspect)
		r.finishAnswer(a)
	}
	o.grants, o.answers = nil, nil
}
