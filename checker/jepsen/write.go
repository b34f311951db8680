package jepsen

import (
	"bufio"
	"cmp"
	"encoding/json"
	"io"
	"slices"

	"example.com/consus/checker"
)

type line struct {
	Index   int    `json:"index"`
	Process int    `json:"process"`
	Type    string `json:"type"`
	F       string `json:"f"`
	Value   any    `json:"value"`
	at      int64
}

var (
	types = map[checker.Status]string{checker.Committed: "ok", checker.Aborted: "fail", checker.Unknown: "info"}
	verbs = map[checker.OpKind]string{checker.Read: "r", checker.ReadList: "r", checker.Write: "w", checker.Append: "append"}
)

// Write writes a history as one JSON array in real-time order. Keys and values
// appear as their numbers. With a Model, an invocation holds the input, and an ok the output.
func Write(w io.Writer, h *checker.History) error {
	lines := make([]line, 0, 2*len(h.Txns))
	for _, txn := range h.Txns {
		call := line{Process: txn.Process, Type: "invoke", F: "txn", Value: triples(txn.Ops, false), at: txn.Call}
		end := line{Process: txn.Process, Type: types[txn.Status], F: "txn", Value: triples(txn.Ops, txn.Status == checker.Committed), at: txn.Return}
		if h.Model != nil {
			call.F, call.Value, end.F, end.Value = "call", txn.Input, "call", txn.Output
		}
		lines = append(lines, call, end)
	}
	slices.SortStableFunc(lines, func(a, b line) int { return cmp.Compare(a.at, b.at) })
	out := bufio.NewWriter(w) // which keeps its first error for Flush
	_ = out.WriteByte('[')
	for i, l := range lines {
		if l.Index = i; i > 0 {
			_, _ = out.WriteString(",\n ")
		}
		text, err := json.Marshal(l)
		if err != nil {
			return err
		}
		_, _ = out.Write(text)
	}
	_, _ = out.WriteString("]\n")
	return out.Flush()
}

func triples(ops []checker.Op, withReads bool) [][3]any {
	all := make([][3]any, len(ops))
	for i, op := range ops {
		var value any
		switch {
		case op.Kind == checker.ReadList && withReads:
			value = append([]checker.Value{}, op.List...)
		case op.Value != checker.Nil && (op.Kind != checker.Read || withReads):
			value = op.Value
		}
		all[i] = [3]any{verbs[op.Kind], op.Key, value}
	}
	return all
}
