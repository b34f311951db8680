package jepsen

import (
	"bytes"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"example.com/consus/checker"
)

// The public histories have their own licences, so they are not in this repository.
func TestPublicHistories(t *testing.T) {
	dir := os.Getenv("CONSUS_HISTORIES")
	if dir == "" {
		dir = "../../../shared/histories"
	}
	table, err := os.ReadFile(filepath.Join(dir, "verdicts.tsv"))
	if err != nil {
		t.Skipf("set CONSUS_HISTORIES to a folder of histories with a verdicts.tsv: %v", err)
	}
	for _, row := range strings.Split(strings.TrimSpace(string(table)), "\n")[1:] {
		fields := strings.Split(row, "\t")
		data, err := os.ReadFile(filepath.Join(dir, fields[0]))
		if err != nil {
			t.Fatal(err)
		}
		h, err := Read(fields[0], data, Model(fields[1]), "")
		if err != nil {
			t.Error(err)
			continue
		}
		got := checker.Check(h, checker.DefaultBudget)
		want := map[string]checker.Verdict{"valid": checker.Pass, "invalid": checker.Fail}[fields[2]]
		if !regexp.MustCompile(`\bok\b`).Match(data) {
			want = checker.Undecided // Knossos calls a history valid even if nothing succeeded
		}
		if got.Verdict != want {
			t.Errorf("%s: got %s, %+v", fields[0], got.Verdict, got.Anomaly)
		} else if got.Anomaly != nil {
			t.Logf("%s: %s, listed as %s: %s", fields[0], got.Anomaly.Name, fields[3], got.Anomaly.Message)
		}
	}
}

const independent = `{:type :invoke :f :write :value [0 3] :process 0} {:type :ok :f :write :value [0 3] :process 0}
	{:type :invoke :f :read :value [1 nil] :process 1} {:type :ok :f :read :value [1 nil] :process 1}
	{:type :invoke :f :cas :value [0 [3 4]] :process 0} {:type :ok :f :cas :value [0 [3 4]] :process 0}
	{:type :invoke :f :read :value [0 nil] :process 1}`

var samples = []struct {
	model Model
	text  string
	want  checker.Verdict
}{
	{ListAppend, "", checker.Undecided},
	{RWRegister, "{:type :fail :value [[:read :x 0]]}", checker.Undecided},
	{ListAppend, `{:type :invoke :process 0 :value [[:append 1 1]] :error #:app{:code 11} :at [a.b$eval1$fn__2 #'a/b ##Inf #"\"[" 0x1f]}
		{:error #object[Timeout 0x1f "late"] :cause #<Thing a <b> c> #_ #_ :a :b :meta ^{:a 1} [] \a \} :type :ok :process 0 :value [[:append 1 1]]}
		{:process :nemesis :type :info :value so many #<words>}
		{:type :invoke :process 1 :value [[:append 1 2]]} {:type :info :process 1 :value #object[Lost 0x2]}`, checker.Pass},
	{CASRegister, independent + "{:type :ok :f :read :process 1}", checker.Fail},
	{CASRegister, "{:type :invoke :f :write :value 1} {:type :ok :f :write} #_ #_ {} {} {:type :ok :f :read :value 1}", checker.Pass},
	{CASRegister, "{:type :ok :f :write :value 1} {:type :ok :f :read :value 1.0}", checker.Fail},
	{CASRegister, independent + "{:type :ok :f :read :value [0 4] :process 1}", checker.Pass},
	{CASRegister, independent + "{:type :ok :f :read :value [0 3] :process 1}", checker.Fail},
	{ListAppend, "{:type :invoke :value [0 [[:append :x 1]]]} {:type :ok :value [0 [[:append :x 1]]]} {:type :invoke :value [1 [[:r :x]]]} {:type :ok :value [1 [[:r :x []]]]}", checker.Pass},
	{ListAppend, `; a comment {
		(#my/op {:type :invoke :process 0 :value [[:append :x 1]]}
		 {:process :nemesis, :type :info, :value #object[Thing 0x1f "}"]}
		 #_{:type :nonsense}
		 {:type :info :process 0 :error {[1 2] \}}}
		 {:type :invoke :process 1 :value [[:r :x]]} {:type :ok :process 1 :value [[:r :x nil]]}
		 {:type :invoke :process 1 :value [[:r :x]]} {:type :ok :process 1 :value [[:r :x [1]] [:r "x" []]]})`, checker.Pass},
	{RWRegister, "\ufeff" + `{"type":"invoke","value":[["w","x",9007199254740993]]}
		{"type":"ok","value":[["w","x",9007199254740993]]}
		{"type":"invoke","value":[["r","x",null]]}
		{"type":"ok","value":[["r","x",9007199254740992]]}`, checker.Fail},
	{RWRegister, "{:type :ok :value [[:read :x 0]]}", checker.Pass},
	{RWRegister, "{:type :ok :value [[:r :x 0]]}", checker.Fail},
	{RWRegister, "{:type :ok :value [[:read :x 0] [:read :y nil]]}", checker.Fail},
	{CASRegister, `[{:type :invoke :f :cas :value [nil 1] :process 0}
		{:type :invoke :f :cas :value [7 2] :process 1}
		{:type :invoke :f :read :process 2} {:type :ok :f :read :value 1 :process 2}]`, checker.Pass},
	{CASRegister, `[{:type :invoke :f :cas :value [7 2] :process 1}
		{:type :invoke :f :read :process 2} {:type :ok :f :read :value 2 :process 2}]`, checker.Fail},
}

func TestFormsThatRealFilesTake(t *testing.T) {
	for _, s := range samples {
		h, err := Read("f", []byte(s.text), s.model, "")
		if err != nil {
			t.Errorf("%s: %v", s.text, err)
		} else if got := checker.Check(h, checker.DefaultBudget); got.Verdict != s.want {
			t.Errorf("%s: %s, %+v", s.text, got.Verdict, got.Anomaly)
		}
	}
}

func TestMalformedInputGetsItsPosition(t *testing.T) {
	const fine = "{:type :invoke :value [[:append 1 1]]}\n"
	for text, want := range map[string]string{
		"[" + fine:                              "f:1:1: this [ is never closed",
		fine + "  {:type :ok":                   "f:2:3: this event never ends",
		fine + "{:type :ok :value [[:r 1 [1]]}": "f:2:30: expected ], but found }",
		fine + "{:type :okay}":                  "f:2:1: the event's type should be",
		fine + "{:type :ok :value [[:w 1 1]]}":  `f:2:1: model list-append has no operation "w"`,
		fine + "{:type :ok :value [[:r 1 5]]}":  "f:2:1: a read of a list should hold a list",
		fine + `{"type": "ok" "value": []}`:     "f:2:1: invalid character",
		fine + fine:                             "f:2:1: 1 is appended to key 1 a second time",
		fine + `{:type :ok :value [0x1f] :error ":process :nemesis" :by {:process :nemesis}}`: "f:2:1: the value:",
		fine + "{:type :ok :value}":                 "f:2:1: this event's keys and values do not pair up",
		fine + "{:type :ok :index 1e9999999M}":      "f:2:1: a decimal has an exponent",
		fine + "hello":                              "f:2:1: expected a map",
		"{:value " + strings.Repeat("[", 1_000_000): "f:1:72: this is nested deeper than the limit of 64",
		"{:value " + strings.Repeat("#a ", 100_000): "limit of 10000 tags",
		"{:value " + strings.Repeat(" ", 17<<20):    "f:1:1: this event is larger than the limit",
	} {
		if _, err := Read("f", []byte(text), ListAppend, ""); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.60q: got %v, want %s", text, err, want)
		}
	}
}

func TestWrittenHistoryReadsBack(t *testing.T) {
	add, read := checker.Op{Kind: checker.Append, Key: 7, Value: 3}, checker.Op{Kind: checker.ReadList, Key: 7}
	var text bytes.Buffer
	if err := Write(&text, &checker.History{Txns: []checker.Txn{{Process: 1, Call: 3, Return: 4, Ops: []checker.Op{read}}, {Call: 1, Return: 2, Ops: []checker.Op{read, add}}}}); err != nil {
		t.Fatal(err)
	}
	if want := `[{"index":0,"process":0,"type":"invoke","f":"txn","value":[["r",7,null],["append",7,3]]},`; !strings.HasPrefix(text.String(), want) {
		t.Errorf("got %s", &text)
	}
	h, err := Read("f", text.Bytes(), ListAppend, "")
	if err != nil || checker.Check(h, checker.DefaultBudget).Anomaly.Name != "stale-read" {
		t.Errorf("got %+v, %v", h, err)
	}
}

func FuzzRead(f *testing.F) {
	models, positioned := []Model{ListAppend, RWRegister, CASRegister}, regexp.MustCompile(`^f:(\d+:\d+:)? `)
	for _, s := range samples {
		f.Add([]byte(s.text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, model := range models {
			if h, err := Read("f", data, model, ""); err == nil {
				checker.Check(h, 100_000)
			} else if !positioned.MatchString(err.Error()) {
				t.Errorf("no position in %v", err)
			}
		}
	})
}
