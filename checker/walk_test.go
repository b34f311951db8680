package checker

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/anishathalye/porcupine"
)

// jepsenLike is five clients that read, write and swap five values in one register. Some calls get no answer.
func jepsenLike(n int, unknown float64) *History {
	chance, h, held := rand.New(rand.NewPCG(1, 1)), &History{}, Nil
	var clock int64
	var stage [5]int // idle, called, or taken effect
	var open [5]Txn
	for len(h.Txns) < n {
		clock++
		client := chance.IntN(5)
		txn := &open[client]
		switch stage[client] = (stage[client] + 1) % 3; stage[client] {
		case 1:
			*txn = Txn{Process: client, Call: clock}
		case 2:
			old, next, kind := Value(1+chance.IntN(5)), Value(1+chance.IntN(5)), chance.IntN(3)
			txn.Ops = [][]Op{{r(0, held)}, {w(0, next)}, {r(0, old), w(0, next)}}[kind]
			happens := kind == 1 || kind == 2 && old == held
			if kind > 0 && chance.Float64() < unknown {
				txn.Status, happens = Unknown, happens && chance.IntN(2) == 0
			} else if kind > 0 && !happens {
				txn.Status = Aborted
			}
			if happens {
				held = next
			}
		default:
			txn.Return = clock
			h.Txns = append(h.Txns, *txn)
		}
	}
	for client, txn := range open {
		if stage[client] == 2 {
			txn.Return = clock + 1
			h.Txns = append(h.Txns, txn)
		}
	}
	return h
}

func TestLongRegisterHistoryTakesLinearWork(t *testing.T) {
	work := func(n int) int {
		s, _ := simplify(jepsenLike(n, 0))
		left := allowance{walk: DefaultBudget}
		if got := judgeBySearch(s, &left); got.Verdict != Pass {
			t.Fatalf("%d operations: %+v", n, got)
		}
		return DefaultBudget - left.walk
	}
	if short, long := work(6000), work(60_000); long > 12*short {
		t.Errorf("ten times the operations take %d steps in place of %d", long, short)
	}
}

func TestLongRegisterHistoryWithLostAnswersIsDecided(t *testing.T) {
	h := jepsenLike(12_000, 0.01)
	if got := Check(h, DefaultBudget); got.Verdict != Pass || !slices.Equal(got.JudgedBy, []string{ByWalk}) {
		t.Fatalf("%+v", got)
	}
	end := h.Txns[len(h.Txns)-1].Return + 10
	h.Txns = append(h.Txns, ok(end, end+1, w(0, 7)), ok(end, end+1, w(0, 7)), ok(end+2, end+3, w(0, 8)), ok(end+4, end+5, r(0, 7)))
	if got := Check(h, DefaultBudget); got.Verdict != Fail || !slices.Equal(got.Anomaly.Txns, []int{len(h.Txns) - 1}) {
		t.Errorf("%+v, %+v", got, got.Anomaly)
	}
}

func TestFirstOperationThatFitsNoOrderIsNamed(t *testing.T) {
	got := Check(&History{Txns: []Txn{
		ok(1, 2, w(0, 1)), ok(1, 2, w(0, 1)), ok(3, 4, w(0, 2)), ok(3, 9, w(0, 3)), ok(5, 6, r(0, 1)), ok(10, 11, r(0, 1)),
	}}, DefaultBudget).Anomaly
	if want := "T4 (read 0: 1) is the first operation that fits no serial order; it could have seen only 2 in key 0, or 3 in key 0"; got.Message != want {
		t.Errorf("got %q", got.Message)
	}
}

// Forty writes at once, each of a value that another also writes, can stand in 2^40 ways.
func TestHugeBudgetStopsAtTheBoundOnMemory(t *testing.T) {
	h := &History{}
	for i := range 40 {
		h.Txns = append(h.Txns, ok(1, 2, w(0, Value(1+i/2))))
	}
	s, _ := simplify(h)
	if got := judgeBySearch(s, &allowance{walk: math.MaxInt}); got.Verdict != Undecided {
		t.Errorf("%+v", got)
	}
}

func TestHistoryInWhichNothingSucceededIsUndecided(t *testing.T) {
	for _, txns := range [][]Txn{nil, {ok(1, 2, w(0, 1)).as(Aborted), ok(3, 4, w(0, 2)).as(Unknown)}} {
		if got := Check(&History{Txns: txns}, DefaultBudget); got.Verdict != Undecided {
			t.Errorf("%+v: %+v", txns, got)
		}
	}
}

// A counter's one operation adds one, and returns the new count.
func TestModelJudgesItsOwnOperations(t *testing.T) {
	counter := &porcupine.Model{
		Init: func() any { return 0 },
		Step: func(state, _, output any) (bool, any) {
			return output == nil || output == state.(int)+1, state.(int) + 1
		},
	}
	add := func(from, to int64, count int) Txn { return Txn{Call: from, Return: to, Input: "add", Output: count} }
	for want, txns := range map[string][]Txn{
		"": {add(1, 2, 1), add(3, 4, 0).as(Unknown), add(5, 6, 2), add(7, 8, 4)},
		"T3 (add: 5) is the first operation that fits no serial order; it could have seen only 2, or 3": {
			add(1, 2, 1), add(3, 4, 0).as(Unknown), add(5, 6, 2), add(7, 8, 5),
		},
		"T2 (add: 3) is the first operation that fits no serial order; it could have seen only 1": {
			add(1, 2, 1), add(3, 4, 0).as(Aborted), add(5, 6, 3),
		},
	} {
		got := Check(&History{Txns: txns, Model: counter}, DefaultBudget)
		if want == "" && got.Verdict != Pass || want != "" && (got.Verdict != Fail || got.Anomaly.Message != want) {
			t.Errorf("got %s, %+v; want %q", got.Verdict, got.Anomaly, want)
		}
	}
}

func TestUnknownOperationsThatPrintAlikeAreNotTwins(t *testing.T) {
	type (
		plus  int
		minus int
	)
	counter := &porcupine.Model{Init: func() any { return 0 }, Step: func(state, input, output any) (bool, any) {
		switch n := input.(type) {
		case plus:
			return true, state.(int) + int(n)
		case minus:
			return true, state.(int) - int(n)
		}
		return output == state, state
	}}
	for read, want := range map[int]Verdict{-1: Pass, 2: Fail} {
		h := &History{Model: counter, Txns: []Txn{
			{Call: 1, Return: math.MaxInt64, Status: Unknown, Input: plus(1)}, {Call: 2, Status: Unknown, Input: minus(1)}, {Call: 3, Return: 4, Output: read},
		}}
		for _, only := range []allowance{{porcupine: DefaultBudget}, {walk: DefaultBudget}} {
			if got := solve(modelProblems(h, DefaultBudget), &only); got.Verdict != want {
				t.Errorf("a read of %d: %+v", read, got)
			}
		}
	}
}
