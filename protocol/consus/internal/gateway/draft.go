package gateway

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"example.com/consus/protocol/consus/consusv1"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/ordered"
)

// draft is what one attempt of a job has read, and what it is going to write. Keys go by their names: a table, a slash and the key.
type draft struct {
	read    map[string]*consusv1.GetResponse // nil while it is asked for
	scanned map[*consusv1.Operation_DeleteRange]*scannedRange
	writes  ordered.Map[string, *consusv1.Mutation]
}

// scannedRange has the keys of a range before next, or all of them if that is empty.
type scannedRange struct {
	keys []string
	size int
	next []byte
}

func newDraft() draft {
	return draft{map[string]*consusv1.GetResponse{}, map[*consusv1.Operation_DeleteRange]*scannedRange{}, ordered.New[string, *consusv1.Mutation]()}
}

// nameOf is unambiguous because it gives the length of the table's name, which a client may have made up.
func nameOf(table string, key []byte) string {
	table = cmp.Or(table, cluster.Default)
	return strconv.Itoa(len(table)) + " " + table + "/" + string(key)
}

// lacking adds a key to those that are to be read, unless it is or has been among them.
func (d *draft) lacking(keys []*consusv1.Key, table string, key []byte) []*consusv1.Key {
	name := nameOf(table, key)
	if _, asked := d.read[name]; asked {
		return keys
	}
	d.read[name] = nil
	return append(keys, &consusv1.Key{Table: table, Key: key})
}

func (d *draft) lackingFor(keys []*consusv1.Key, ops []*consusv1.Operation) []*consusv1.Key {
	for _, op := range ops {
		if get := op.GetGet(); get != nil {
			keys = d.lacking(keys, get.Table, get.Key)
		} else if add := op.GetAdd(); add != nil {
			keys = d.lacking(keys, add.Table, add.Key)
		}
	}
	return keys
}

func (d *draft) learn(keys []*consusv1.Key, values []*consusv1.GetResponse) {
	for i, key := range keys {
		d.read[nameOf(key.Table, key.Key)] = values[i]
	}
}

func (d *draft) fails(c *consusv1.Condition) bool {
	found := d.read[nameOf(c.Table, c.Key)]
	switch test := c.Test.(type) {
	case *consusv1.Condition_Version:
		return found.Found != (test.Version != 0) || found.Found && found.Version != test.Version
	case *consusv1.Condition_Value:
		return !found.Found || !bytes.Equal(found.Value, test.Value)
	}
	return found.Found == c.GetAbsent()
}

// branch is the writes of one task. They join those of the job only if all its operations succeed.
type branch struct {
	*draft
	own ordered.Map[string, *consusv1.Mutation]
}

// run carries out the chosen operations of a task. Its results may have so many bytes.
func (d *draft) run(t *task, room int) {
	b := branch{d, ordered.New[string, *consusv1.Mutation]()}
	for _, op := range t.chosen() {
		result, err := b.run(op)
		if err != nil {
			t.refusal = &consusv1.Refusal{Cause: consusv1.Refusal_CAUSE_INVALID, Message: err.Error()}
			return
		}
		if room -= len(result.Value); room < 0 {
			t.refusal = &consusv1.Refusal{Cause: consusv1.Refusal_CAUSE_TOO_LARGE, Message: "the results are larger than the limit for a transaction"}
			return
		}
		t.response.Results = append(t.response.Results, result)
	}
	for name, write := range b.own.From("") {
		d.writes.Set(name, write)
	}
}

func (b branch) run(op *consusv1.Operation) (*consusv1.Result, error) {
	switch op := op.Operation.(type) {
	case *consusv1.Operation_Get:
		return b.get(op.Get.Table, op.Get.Key), nil
	case *consusv1.Operation_Put_:
		b.write(&consusv1.Mutation{Table: op.Put.Table, Key: op.Put.Key, Value: op.Put.Value, Ttl: op.Put.Ttl})
	case *consusv1.Operation_Delete:
		b.write(&consusv1.Mutation{Table: op.Delete.Table, Key: op.Delete.Key, Delete: true})
	case *consusv1.Operation_Add_:
		return b.add(op.Add)
	case *consusv1.Operation_DeleteRange_:
		return b.deleteRange(op.DeleteRange), nil
	}
	return &consusv1.Result{}, nil
}

func (b branch) write(w *consusv1.Mutation) { b.own.Set(nameOf(w.Table, w.Key), w) }

func (b branch) get(table string, key []byte) *consusv1.Result {
	name := nameOf(table, key)
	write, written := b.own.Get(name)
	if !written {
		write, written = b.writes.Get(name)
	}
	if written {
		return &consusv1.Result{Found: !write.Delete, Value: write.Value}
	}
	found := b.read[name]
	return &consusv1.Result{Found: found.Found, Value: found.Value, Version: found.Version}
}

func (b branch) add(add *consusv1.Operation_Add) (*consusv1.Result, error) {
	var number int64
	if old := b.get(add.Table, add.Key); old.Found {
		var err error
		if number, err = strconv.ParseInt(string(old.Value), 10, 64); err != nil {
			return nil, fmt.Errorf("key %.100q holds %.40q, which is not a 64-bit integer", add.Key, old.Value)
		}
	}
	sum := number + add.Amount
	if sum > number != (add.Amount > 0) {
		return nil, fmt.Errorf("key %.100q holds %d, and adding %d would overflow a 64-bit integer", add.Key, number, add.Amount)
	}
	text := strconv.AppendInt(nil, sum, 10)
	b.write(&consusv1.Mutation{Table: add.Table, Key: add.Key, Value: text})
	return &consusv1.Result{Found: true, Value: text, Sum: sum}, nil
}

// deleteRange takes the keys that the scan found, and those that earlier operations have put among them.
func (b branch) deleteRange(r *consusv1.Operation_DeleteRange) *consusv1.Result {
	found, table := b.scanned[r], nameOf(r.Table, nil)
	keys := slices.Clone(found.keys)
	for name, write := range b.own.From(table + string(r.Start)) {
		beyond := func(end []byte) bool { return len(end) > 0 && bytes.Compare(write.Key, end) >= 0 }
		if !strings.HasPrefix(name, table) || beyond(r.End) || beyond(found.next) {
			break
		}
		if bytes.HasPrefix(write.Key, r.Prefix) {
			keys = append(keys, string(write.Key))
		}
	}
	result := &consusv1.Result{Next: found.next}
	for _, key := range keys {
		if write, _ := b.own.Get(table + key); !write.GetDelete() {
			b.write(&consusv1.Mutation{Table: r.Table, Key: []byte(key), Delete: true})
			result.Deleted++
		}
	}
	return result
}
