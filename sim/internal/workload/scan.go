package workload

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"example.com/consus/sim/internal/engine"
)

// MaxScanKeys bounds the model: a scan counts as a read of each key in its range.
const MaxScanKeys = 1000

func randomScan(chance *rand.Rand, keys int) op {
	bound := func() int { return max(-1, chance.IntN(3*keys)-keys) } // it need not be a key in use
	o := op{verb: []string{verbScan, verbScan, verbScanBack, verbScanBack, verbPrefix, verbPrefixBack}[chance.IntN(6)], key: bound(), page: 1 + chance.IntN(4)}
	if o.verb == verbScan || o.verb == verbScanBack {
		o.end = bound()
	}
	if chance.IntN(3) == 0 {
		o.most = 1 + chance.IntN(3)
	}
	return o
}

func (o op) scans() bool {
	return strings.HasPrefix(o.verb, verbScan) || strings.HasPrefix(o.verb, verbPrefix)
}

func (o op) request() Request {
	r := Request{Kind: Scan, Reverse: o.verb == verbScanBack || o.verb == verbPrefixBack, Limit: o.page}
	if strings.HasPrefix(o.verb, verbPrefix) {
		r.Prefix = binaryKey(o.key)
	} else {
		r.Key, r.End = binaryKey(o.key), binaryKey(o.end)
	}
	return r
}

func (r Request) covers(key string) bool {
	return key >= r.Key && (r.End == "" || key < r.End) && strings.HasPrefix(key, r.Prefix)
}

// scan goes from page to page until the range is used up, or it has enough pairs.
func (a *attempt) scan(r Request, wanted int, then func()) {
	r.Table = a.worker.tenancy.Name
	a.do(r, func(reply Reply) {
		covered, rest := r, r
		if reply.More && r.Reverse {
			covered.Key, rest.End = max(r.Key, reply.Next), reply.Next
		} else if reply.More {
			covered.End, rest.Key = min(cmp.Or(r.End, reply.Next), reply.Next), reply.Next
		}
		if !a.readPage(covered, reply.Pairs) || len(reply.Pairs) > r.Limit || reply.More && rest.Key == r.Key && rest.End == r.End {
			a.worker.load.world.Fail(engine.Failure{Kind: "bad-page", Txns: []string{a.txn.Name}, Message: fmt.Sprintf(
				"a scan from %q to %q with prefix %q, limit %d and reverse %v gave %q, and %q to go on with", r.Key, r.End, r.Prefix, r.Limit, r.Reverse, reply.Pairs, reply.Next)})
		} else if wanted -= len(reply.Pairs); reply.More && wanted > 0 {
			a.scan(rest, wanted, then)
		} else {
			then()
		}
	})
}

// readPage records a read of each key that a page covers, found or not. It reports
// whether the pairs are all among those keys, and in order.
func (a *attempt) readPage(covered Request, pairs []Pair) bool {
	keys := make([]int, a.worker.load.Workload.Keys)
	for i := range keys {
		keys[i] = i
	}
	keys = slices.DeleteFunc(keys, func(key int) bool { return !covered.covers(binaryKey(key)) })
	if slices.SortFunc(keys, func(a, b int) int { return strings.Compare(binaryKey(a), binaryKey(b)) }); covered.Reverse {
		slices.Reverse(keys)
	}
	for _, key := range keys {
		var found Reply
		if len(pairs) > 0 && pairs[0].Key == binaryKey(key) {
			found, pairs = Reply{Found: true, Value: pairs[0].Value}, pairs[1:]
		}
		a.read(a.worker.tenancy.firstKey+key, found)
	}
	return len(pairs) == 0
}
