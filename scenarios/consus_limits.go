package scenarios

import (
	"cmp"
	"strings"

	"google.golang.org/protobuf/proto"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus"
	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/sim"
)

// limitPrefix and the name of one of consus.Limits make a key of [tuning].
const limitPrefix = "limit_"

// simulatedHaste sends standings about once in a wide-area delay, unless a scenario says otherwise.
// Heartbeats are far closer together here than in a real cluster, and more would be most of a run's events.
const simulatedHaste = 3

func limitKnobs() (knobs []sim.Knob) {
	for _, l := range consus.Limits() {
		knobs = append(knobs, sim.Knob{Name: limitPrefix + l.Name, Min: l.Least, Max: l.Default, Limit: true})
	}
	return knobs
}

func limitsOf(s sim.Setup) map[string]int {
	limits := map[string]int{}
	for _, l := range consus.Limits() {
		limits[l.Name] = l.Default
		if l.Name == "haste" {
			limits[l.Name] = simulatedHaste
		}
		if given, ok := s.Tuning[limitPrefix+l.Name]; ok {
			limits[l.Name] = given
		}
	}
	// One that did not fit on a server would be told to try again for ever.
	limits["txn"] = min(limits["txn"], limits["open_bytes"]/2)
	limits["value"] = min(limits["value"], limits["txn"])
	return limits
}

// boundsOf derives what a server may do from its limits alone. No bound grows with the
// number of clients, the length of the run, or the size of the data.
func boundsOf(s sim.Setup) sim.Bounds {
	limits, batch := limitsOf(s), cmp.Or(s.Tuning[knobBatch], 256)
	settings, err := consus.NewCluster(consus.Config{Limits: limits, Batch: batch})
	if err != nil {
		return sim.Bounds{} // New reports it
	}
	const (
		leastOperation = 32      // bytes, of a transaction's size
		idlePartition  = 4 << 10 // digests, and a share of the configuration
		scratchTables  = 6
	)
	frame, servers := settings.MaxMessage(), len(s.Members)
	partitions := (len(tablesOf(s)) + len(s.Tenants) + scratchTables) * cmp.Or(s.Tuning[knobPartitions], 16)
	return sim.Bounds{
		Key: limits["key"], Value: limits["value"], Txn: limits["txn"], Frame: frame,
		// A step may serve one transaction or batch in full, and repeat something for each that is open.
		StepItems: 8*(limits["txn"]/leastOperation+batch) + 4*servers*limits["open"],
		StepBytes: 2*frame + limits["open_bytes"],
		// A server may hold a few copies of all that every gateway has open.
		Memory: partitions*idlePartition + 8*frame + 4*servers*limits["open_bytes"],
	}
}

// tally follows the size of a client's transaction, to tell whether it is really too large.
type tally struct {
	least, most int
	unread      int  // values that the call under way may bring
	pages       int  // of its scans, each of which may be a range of its own
	oversized   bool // it has a key or a value that is too large by itself
}

// mostOverhead is at least what any one operation adds to a transaction, beyond its bytes.
const mostOverhead = 64

func (c *consusClient) tallyWrite(w *consusv1.Mutation) {
	t := &c.tally
	t.least += len(w.Key) + len(w.Value)
	t.most += len(w.Key) + len(w.Value) + mostOverhead
	t.oversized = t.oversized || len(w.Key) > c.limits["key"] || len(w.Value) > c.limits["value"]
	c.largestValue = max(c.largestValue, min(len(w.Value), c.limits["value"]))
	if c.setup.Scans {
		c.keysWritten[string(w.Key)] = true
	}
}

func (c *consusClient) tallyReads(keys []*consusv1.Key) {
	t := &c.tally
	t.unread = len(keys)
	for _, k := range keys {
		t.most += len(k.Key) + mostOverhead
		t.oversized = t.oversized || len(k.Key) > c.limits["key"]
	}
}

func (c *consusClient) tallyAnswer(answer *consusv1.Answer) {
	if c.request.Kind == sim.Scan { // a page notes each key that it passes
		c.tally.pages++
		c.tally.most += (len(c.keysWritten) + 2) * mostOverhead
	}
	if answer.GetRefusal() == nil {
		c.tally.most += proto.Size(answer)
		c.tally.unread = 0
	}
}

// failed checks the refusal of a well-formed call, if there is one, and gives it as a reply.
func (c *consusClient) failed(refusal *consusv1.Refusal) *sim.Reply {
	reply := &sim.Reply{Status: sim.Failed}
	switch cause := refusal.GetCause(); {
	case refusal == nil, cause == consusv1.Refusal_CAUSE_ABORTED, cause == consusv1.Refusal_CAUSE_NOT_OPEN:
	case cause != consusv1.Refusal_CAUSE_TOO_LARGE:
		protocol.Assert(false, "a well-formed call is valid: "+refusal.Message)
	case strings.Contains(refusal.Message, "open for longer"): // a limit of time, which a retry may keep
	default:
		t := c.tally
		reply.TooLarge = t.oversized || t.pages > c.limits["ranges"] || t.most+t.unread*c.largestValue > c.limits["txn"]
		protocol.Assert(reply.TooLarge, "only a transaction that breaks a limit is too large: "+refusal.Message)
	}
	return reply
}
