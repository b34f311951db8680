package gateway

import (
	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// caller is a client that waits for an answer.
type caller struct {
	env       *role.Env
	client    protocol.Addr
	serial    uint64
	tenant    string
	certified string // the same, but empty if it has no certificate
	confined  bool   // to that tenant
	commits   bool   // the call is a Commit
}

func (c caller) answer(a *consusv1.Answer) {
	a.Serial = c.serial
	c.env.Out.Send(c.client, a)
}

func (c caller) done() { c.answer(&consusv1.Answer{}) }

func (c caller) refuse(cause consusv1.Refusal_Cause, message string) {
	c.tell(&consusv1.Refusal{Cause: cause, Message: message})
}

func (c caller) tell(refusal *consusv1.Refusal) {
	c.answer(&consusv1.Answer{Response: &consusv1.Answer_Refusal{Refusal: refusal}})
}

const overloaded = "this server has all the work in hand that it takes; try again later, or try another"

func (c caller) busy() {
	c.tell(&consusv1.Refusal{Cause: consusv1.Refusal_CAUSE_UNAVAILABLE, Message: overloaded, Overloaded: true})
}

// unissued must not tell a Commit that nothing was written, since the gateway's word may be old.
func (c caller) unissued() {
	cause := consusv1.Refusal_CAUSE_INVALID
	if c.commits {
		cause = consusv1.Refusal_CAUSE_NOT_OPEN
	}
	c.refuse(cause, "no transaction has had that id")
}

func (c caller) ended(outcome wire.Outcome, version uint64) {
	c.endedAt(outcome, version, 0)
}

// endedAt also takes the version of the reads, for a transaction that wrote nothing.
func (c caller) endedAt(outcome wire.Outcome, version, read uint64) {
	response := &consusv1.CommitResponse{}
	switch outcome {
	case wire.Outcome_COMMITTED:
		response.Outcome, response.Version, response.ReadVersion = consusv1.Outcome_OUTCOME_COMMITTED, version, read
	case wire.Outcome_ABORTED:
		response.Outcome = consusv1.Outcome_OUTCOME_ABORTED
	case wire.Outcome_READ_ONLY:
		response.Outcome = consusv1.Outcome_OUTCOME_READ_ONLY
	case wire.Outcome_FORGOTTEN:
		c.env.Out.Probe(role.ProbeTooOld)
		response.Outcome = consusv1.Outcome_OUTCOME_TOO_OLD
	case wire.Outcome_UNDECIDED:
	}
	c.answer(&consusv1.Answer{Response: &consusv1.Answer_Ended{Ended: response}})
}
