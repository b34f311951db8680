package checker

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func r(k Key, v Value) Op              { return Op{Kind: Read, Key: k, Value: v} }
func w(k Key, v Value) Op              { return Op{Kind: Write, Key: k, Value: v} }
func add(k Key, v Value) Op            { return Op{Kind: Append, Key: k, Value: v} }
func list(k Key, vs ...Value) Op       { return Op{Kind: ReadList, Key: k, List: vs} }
func ok(from, to int64, ops ...Op) Txn { return Txn{Call: from, Return: to, Ops: ops} }
func (t Txn) as(s Status) Txn          { t.Status = s; return t }
func (t Txn) at(v uint64) Txn          { t.Version = v; return t }

func TestAnomaliesAreRejectedAndNamed(t *testing.T) {
	for _, c := range []struct {
		story, name string
		txns        []Txn
	}{
		{"stale read", "stale-read", []Txn{ok(1, 2, w(1, 1)), ok(3, 4, r(1, Nil))}},
		{"lost update", "lost-update", []Txn{ok(1, 4, r(1, Nil), w(1, 1)), ok(2, 3, r(1, Nil), w(1, 2))}},
		{"write skew", "G2", []Txn{ok(1, 4, r(1, Nil), r(2, Nil), w(1, 1)), ok(2, 3, r(1, Nil), r(2, Nil), w(2, 2))}},
		{"real-time inversion across keys", "stale-read", []Txn{ok(2, 3, w(1, 1)), ok(4, 5, w(2, 2)), ok(1, 6, r(1, Nil), r(2, 2))}},
		{"read from the future", "real-time-inversion", []Txn{ok(1, 2, r(1, 1)), ok(3, 4, w(1, 1))}},
		{"write cycle", "G0", []Txn{ok(1, 9, add(1, 1), add(2, 1)), ok(1, 9, add(1, 2), add(2, 2)), ok(1, 9, list(1, 1, 2), list(2, 2, 1))}},
		{"aborted read", "G1a", []Txn{ok(1, 9, w(1, 1)).as(Aborted), ok(1, 9, r(1, 1))}},
		{"intermediate read", "G1b", []Txn{ok(1, 9, w(1, 1), w(1, 2)), ok(1, 9, r(1, 1))}},
		{"circular information", "G1c", []Txn{ok(1, 9, w(1, 1), r(2, 2)), ok(1, 9, w(2, 2), r(1, 1))}},
		{"read skew", "G-single", []Txn{ok(1, 9, add(1, 1), add(2, 1)), ok(1, 9, list(1), list(2, 1))}},
		{"half of an unknown transaction", "G-single", []Txn{ok(1, 2, w(1, 1), w(2, 2)).as(Unknown), ok(3, 4, r(1, 1), r(2, Nil))}},
		{"overwritten value returns", "stale-read", []Txn{ok(1, 2, w(1, 1)), ok(3, 4, w(1, 2)), ok(5, 6, r(1, 1))}},
		{"readers disagree on an order", "no-serial-order", []Txn{ok(1, 2, w(1, 1)), ok(1, 2, w(1, 2)), ok(3, 4, r(1, 1)), ok(3, 4, r(1, 2))}},
		{"the same, with versions", "stale-read", []Txn{ok(1, 2, w(1, 1)).at(1), ok(1, 2, w(1, 2)).at(2), ok(3, 4, r(1, 1)), ok(3, 4, r(1, 2))}},
	} {
		h := &History{Txns: c.txns}
		if got := Check(h, DefaultBudget); got.Verdict != Fail || got.Anomaly.Name != c.name {
			t.Errorf("%s: got %s, %+v; want %s", c.story, got.Verdict, got.Anomaly, c.name)
		}
		if s, found := simplify(h); found == nil {
			if verdict := judgeBySearch(s, &allowance{porcupine: DefaultBudget}).Verdict; verdict != Fail {
				t.Errorf("%s: Porcupine alone says %s", c.story, verdict)
			}
		}
	}
}

func TestCycleIsToldInPlainWords(t *testing.T) {
	got := Check(&History{Txns: []Txn{ok(1, 2, w(7, 1)), ok(3, 4, r(7, Nil))}}, DefaultBudget).Anomaly
	if want := "T1 read nil in key 7, and so missed the write of T0; T0 ended before T1 began"; !strings.HasPrefix(got.Message, want) {
		t.Errorf("got %q", got.Message)
	}
}

func TestUnknownTransactionMayLandLateOrNever(t *testing.T) {
	unknown := ok(1, 2, w(1, 1)).as(Unknown)
	for _, txns := range [][]Txn{{unknown, ok(3, 4, r(1, Nil))}, {unknown, ok(3, 4, r(1, Nil)), ok(5, 6, r(1, 1))}} {
		if got := Check(&History{Txns: txns}, DefaultBudget); got.Verdict != Pass {
			t.Errorf("%+v: %+v", txns, got.Anomaly)
		}
	}
}

func TestRunningOutOfBudgetIsUndecided(t *testing.T) {
	h := &History{Txns: []Txn{ok(1, 9, w(1, 1)), ok(1, 9, w(1, 2)), ok(1, 9, r(1, 1))}}
	if small, large := Check(h, 3).Verdict, Check(h, 1000).Verdict; small != Undecided || large != Pass {
		t.Errorf("got %s and then %s", small, large)
	}
}

// serial runs random transactions one by one, and blurs their times.
func serial(chance *rand.Rand, n, keys, blur int, lists, repeats bool) *History {
	h, data := &History{}, map[Key][]Value{}
	retired := make([]int, keys)
	var next Value
	for i := range n {
		txn := Txn{Process: i % (blur + 1), Call: int64(i - chance.IntN(blur+1)), Return: int64(i + chance.IntN(blur+1))}
		txn.Status = []Status{Committed, Committed, Committed, Committed, Aborted, Unknown}[chance.IntN(6)]
		own := map[Key][]Value{}
		for range 1 + chance.IntN(4) {
			slot := chance.IntN(keys)
			key := Key(retired[slot]*keys + slot)
			if _, ok := own[key]; !ok {
				own[key] = data[key]
			}
			if next++; repeats {
				next = Value(chance.IntN(3))
			}
			switch reading := chance.IntN(2) == 0; {
			case reading && lists:
				txn.Ops = append(txn.Ops, list(key, own[key]...))
			case reading:
				txn.Ops = append(txn.Ops, r(key, lastOf(own[key])))
			case lists:
				txn.Ops, own[key] = append(txn.Ops, add(key, next)), append(slices.Clip(own[key]), next)
			default:
				txn.Ops, own[key] = append(txn.Ops, w(key, next)), []Value{next}
			}
			if len(own[key]) >= 32 {
				retired[slot]++
			}
		}
		if txn.Status == Committed || txn.Status == Unknown && chance.IntN(2) == 0 {
			for key, value := range own {
				data[key] = value
			}
		}
		h.Txns = append(h.Txns, txn)
	}
	return h
}

// bruteForce tries every order of every subset.
func bruteForce(txns []Txn, data map[Key][]Value) bool {
	if !slices.ContainsFunc(txns, func(t Txn) bool { return t.Status == Committed }) {
		return true
	}
	for i, txn := range txns {
		if txn.Status == Aborted || slices.ContainsFunc(txns, func(t Txn) bool { return t.Status == Committed && t.Return < txn.Call }) {
			continue
		}
		next, fits := map[Key][]Value{}, true
		for key, value := range data {
			next[key] = value
		}
		for _, op := range txn.Ops {
			switch op.Kind {
			case Read:
				fits = fits && lastOf(next[op.Key]) == op.Value
			case ReadList:
				fits = fits && slices.Equal(next[op.Key], op.List)
			case Write, Append:
				next[op.Key] = append(slices.Clip(next[op.Key]), op.Value)
			}
		}
		if fits && bruteForce(slices.Delete(slices.Clone(txns), i, i+1), next) {
			return true
		}
	}
	return false
}

func damage(chance *rand.Rand, h *History) {
	txn := &h.Txns[chance.IntN(len(h.Txns))]
	op := &txn.Ops[chance.IntN(len(txn.Ops))]
	other := h.Txns[chance.IntN(len(h.Txns))].Ops[0].Value
	switch choice := chance.IntN(6); {
	case choice == 0:
		txn.Status = Status(chance.IntN(3))
	case choice == 1:
		txn.Call = int64(chance.IntN(8))
		txn.Return = txn.Call + int64(chance.IntN(3))
	case op.Kind == Read:
		op.Value = other
	case op.Kind == ReadList && choice == 2 && other != Nil:
		op.List = append(slices.Clip(op.List), other)
	case op.Kind == ReadList && choice == 3:
		op.List = slices.Clone(op.List)
		slices.Reverse(op.List)
	case op.Kind == ReadList:
		op.List = op.List[:chance.IntN(len(op.List)+1)]
	}
}

func TestJudgesAgreeWithBruteForce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		chance := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		for range 300 {
			kind := chance.IntN(3)
			h := serial(chance, 1+chance.IntN(6), 1+chance.IntN(3), chance.IntN(4), kind == 0, kind == 1)
			for range chance.IntN(4) {
				damage(chance, h)
			}
			valid := bruteForce(h.Txns, nil)
			s, found := simplify(h)
			if found != nil {
				if valid {
					t.Fatalf("false alarm %+v in %+v", found, h.Txns)
				}
				continue
			}
			if found, complete := judgeByGraph(s); found != nil && valid || found == nil && complete && !valid || kind == 0 && !complete {
				t.Fatalf("valid is %v, but the graph says %+v, complete %v, of %+v", valid, found, complete, h.Txns)
			}
			for _, only := range []allowance{{porcupine: DefaultBudget}, {walk: DefaultBudget}} {
				if got := judgeBySearch(s, &only); got.Verdict != map[bool]Verdict{true: Pass, false: Fail}[valid] {
					t.Fatalf("valid is %v, but %v says %s of %+v", valid, got.JudgedBy, got.Verdict, h.Txns)
				}
			}
		}
	})
}

func TestLongValidHistoriesRaiseNoAlarm(t *testing.T) {
	for _, lists := range []bool{true, false} {
		got := Check(serial(rand.New(rand.NewPCG(1, 1)), 5000, 8, 4, lists, false), DefaultBudget)
		if got.Verdict != Pass || !slices.Contains(got.JudgedBy, ByPorcupine) {
			t.Errorf("lists %v: %+v", lists, got)
		}
	}
}

func BenchmarkMillionTransactions(b *testing.B) {
	h := serial(rand.New(rand.NewPCG(1, 1)), 1_000_000, 100, 16, true, false)
	for b.Loop() {
		if got := Check(h, DefaultBudget); got.Verdict != Pass {
			b.Fatalf("%+v", got.Anomaly)
		}
	}
}
