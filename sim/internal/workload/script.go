package workload

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"example.com/consus/sim/tomlfile"
)

// op is one step of a transaction. Written values are chosen as it runs, and
// are never used twice.
type op struct {
	verb   string
	key    int
	amount int
	// A scan goes from key to end, where -1 means no bound, in pages of this size.
	// It stops once it has the most pairs that it wants, unless that is zero.
	end, page, most int
	// call is set in place of all these for the operation of a Model.
	call *call
}

// numbers returns the fields that follow the verb in a script.
func (o *op) numbers() []*int {
	switch o.verb {
	case verbAbort:
		return nil
	case verbAdd:
		return []*int{&o.key, &o.amount}
	case verbScan, verbScanBack:
		return []*int{&o.key, &o.end, &o.page, &o.most}
	case verbPrefix, verbPrefixBack:
		return []*int{&o.key, &o.page, &o.most}
	}
	return []*int{&o.key}
}

// writes reports whether it changes its key. The operation of a Model has none.
func (o op) writes() bool {
	return o.call == nil && o.verb != verbGet && o.verb != verbAbort && !o.scans()
}

const (
	verbGet    = "get"
	verbPut    = "put"
	verbDelete = "del"
	verbAppend = "append" // gets a list, and puts it back longer
	verbAdd    = "add"    // gets a balance, and puts it back changed by amount
	verbAbort  = "abort"

	verbScan       = "scan"
	verbScanBack   = "scan-back"
	verbPrefix     = "prefix"
	verbPrefixBack = "prefix-back"
)

func each(verb string, keys []int) []op {
	ops := make([]op, len(keys))
	for i, key := range keys {
		ops[i] = op{verb: verb, key: key}
	}
	return ops
}

func formatOps(ops []op) string {
	parts := make([]string, len(ops))
	for i, o := range ops {
		if o.call != nil {
			return o.call.text
		}
		parts[i] = o.verb
		for _, n := range o.numbers() {
			if isKey := n == &o.key || n == &o.end; isKey && *n >= 0 {
				parts[i] += " " + keyName(*n)
			} else {
				parts[i] += " " + strconv.Itoa(*n)
			}
		}
	}
	return strings.Join(parts, ", ")
}

// Check reports what is wrong with the operations of a scripted transaction.
func (k Kind) Check(text string, keys int) error {
	ops, err := k.parse(text)
	for _, o := range ops {
		if o.key >= keys && !o.scans() {
			return fmt.Errorf("there is no key %d: workload.keys makes them 0 to %d", o.key, keys-1)
		}
	}
	return err
}

func (k Kind) parse(text string) ([]op, error) {
	if k.model != nil {
		return k.model.parse(text)
	}
	verbs := append(slices.Clone(k.verbs), verbAbort)
	var ops []op
	total := 0
	for part := range strings.SplitSeq(text, ",") {
		words := strings.Fields(part)
		if len(words) == 0 {
			return nil, errors.New(`ops needs operations between commas, such as "get k1, put k1"`)
		}
		if !slices.Contains(verbs, words[0]) {
			return nil, fmt.Errorf("workload %s has no operation %q; %s", k.Name, words[0], tomlfile.Hint(words[0], verbs))
		}
		o, ok := parseOp(words)
		if !ok {
			example := op{verb: o.verb, key: 1, amount: -5, end: 4, page: 2}
			return nil, fmt.Errorf("operation %q should look like %q", strings.TrimSpace(part), formatOps([]op{example}))
		}
		ops, total = append(ops, o), total+o.amount
	}
	if total != 0 {
		return nil, fmt.Errorf("the amounts of one transaction must add up to 0, not %d", total)
	}
	return ops, nil
}

// parseOp takes a key with or without its prefix.
func parseOp(words []string) (o op, ok bool) {
	o.verb = words[0]
	numbers := o.numbers()
	if len(words) != 1+len(numbers) {
		return o, false
	}
	for i, n := range numbers {
		word := words[i+1]
		if n == &o.key || n == &o.end {
			word = strings.TrimPrefix(word, keyPrefix)
		}
		*n, _ = strconv.Atoi(word) // a bad number fails the comparison below
		if strconv.Itoa(*n) != word {
			return o, false
		}
	}
	if o.scans() {
		return o, min(o.key, o.end) >= -1 && o.page >= 1 && o.page <= MaxScanKeys && o.most >= 0
	}
	return o, o.key >= 0
}
