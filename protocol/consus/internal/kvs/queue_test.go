package kvs

import (
	"slices"
	"strconv"
	"testing"
	"time"

	"pgregory.net/rapid"

	"example.com/consus/protocol/consus/internal/wire"
)

func claimOf(age int, exclusive, committing bool) claim {
	return claim{Rank: wire.Rank{Txn: &wire.Header{Id: strconv.Itoa(age), Age: uint64(age)}, Committing: committing}, exclusive: exclusive}
}

func noRanges(claim) bool { return false }

func TestLockTableLaws(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var q queue
		var now time.Duration
		txns := rapid.IntRange(1, 5)
		holds := map[string]bool{} // whether exclusively, for each grant that was not given up
		t.Repeat(map[string]func(*rapid.T){
			"request": func(t *rapid.T) {
				c := claimOf(txns.Draw(t, "txn"), rapid.Bool().Draw(t, "exclusive"), rapid.Bool().Draw(t, "committing"))
				exclusive, held := holds[c.Txn.Id]
				if got := q.request(c); got != (held && (exclusive || !c.exclusive)) {
					t.Fatalf("request says held = %v", got)
				}
			},
			"release": func(t *rapid.T) {
				id := strconv.Itoa(txns.Draw(t, "txn"))
				if rapid.Bool().Draw(t, "reserve") {
					q.reserve(id, 0, now, now+3)
				}
				q.stopWaiting(id)
				q.unlock(id)
				delete(holds, id)
			},
			"wait": func(*rapid.T) { now++ },
			"": func(t *rapid.T) {
				for _, c := range q.promote(now, noRanges) {
					if q.reserved.blocks(c, now) {
						t.Fatalf("%s jumped a reservation", c.Txn.Id)
					}
					holds[c.Txn.Id] = c.exclusive
				}
				for _, c := range q.holders {
					if exclusive, ok := holds[c.Txn.Id]; !ok || exclusive != c.exclusive || slices.ContainsFunc(q.holders, c.conflicts) {
						t.Fatalf("%s holds a lock that it should not", c.Txn.Id)
					}
				}
				if len(q.holders) != len(holds) {
					t.Fatal("a lock vanished")
				}
				// A waiter waits for a holder, which it can wound or must obey, or
				// for a higher rank, or for a time. So there is no deadlock.
				for _, c := range q.waiters {
					_, holders := q.inTheWay(c.Txn.Id, now)
					behind := slices.ContainsFunc(q.waiters, func(o claim) bool { return o.conflicts(c) && o.Outranks(c.Rank) })
					if len(holders) == 0 && !behind && !q.reserved.blocks(c, now) {
						t.Fatalf("%s waits for nothing", c.Txn.Id)
					}
				}
			},
		})
	})
}

func TestCommittingOutranksExecutingAndThenOlderGoesFirst(t *testing.T) {
	var q queue
	for _, c := range []claim{claimOf(2, true, false), claimOf(1, true, false), claimOf(9, true, true)} {
		q.request(c)
	}
	var order []string
	for granted := q.promote(0, noRanges); len(granted) > 0; granted = q.promote(0, noRanges) {
		order = append(order, granted[0].Txn.Id)
		q.unlock(granted[0].Txn.Id)
	}
	if !slices.Equal(order, []string{"9", "1", "2"}) {
		t.Errorf("got %v", order)
	}
}
