package workload

import (
	"testing"

	"example.com/consus/checker"
)

type places map[string]int

func (p places) Place(id string) (place, commits int) { return p[id], len(p) }

func TestSuggestedOrderProvesOnlyWhatIsTrue(t *testing.T) {
	txn := func(id string, call, end int64, status checker.Status, kind checker.OpKind, value checker.Value) entry {
		ops := []checker.Op{{Kind: kind, Key: 1, Value: value}}
		return entry{attempt: &attempt{id: id, follows: 2, txn: checker.Txn{Call: call, Return: end, Status: status, Ops: ops}}}
	}
	for name, c := range map[string]struct {
		second checker.Status
		order  places
		read   checker.Value
		proves bool
	}{
		"the true order":                     {checker.Committed, places{"first": 1, "second": 2}, 2, true},
		"a stale read":                       {checker.Committed, places{"first": 1, "second": 2}, 1, false},
		"an order against real time":         {checker.Committed, places{"first": 2, "second": 1}, 1, false},
		"an unknown outcome that committed":  {checker.Unknown, places{"first": 1, "second": 2}, 2, true},
		"an unknown outcome that did not":    {checker.Unknown, places{"first": 1}, 1, true},
		"a read of what was said to abort":   {checker.Aborted, places{"first": 1, "second": 2}, 2, false},
		"a commit that the auditor left out": {checker.Committed, places{"first": 1}, 1, false},
	} {
		l := ledger{entries: []entry{
			txn("first", 1, 2, checker.Committed, checker.Write, 1),
			txn("second", 3, 4, c.second, checker.Write, 2),
			txn("reader", 5, 6, checker.Committed, checker.Read, c.read),
		}}
		serial := l.serial(l.history(nil), c.order.Place)
		if proves := serial != nil && checker.Check(serial, checker.DefaultBudget).Verdict == checker.Pass; proves != c.proves {
			t.Errorf("%s: proved is %v", name, proves)
		}
	}
}
