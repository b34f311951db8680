package kvs

import (
	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/ordered"
)

// census counts the entries of the index of tombstones. It goes through the index once
// after each start, because a count on disk would be missing or wrong after an earlier release had run.
type census struct {
	count  uint64 // of the entries before the cursor
	cursor string
	// changed says whether each entry is there now, for those past the cursor that have come or gone
	// since the read under way was asked for. It is nil between reads.
	changed *ordered.Map[string, bool]
}

func (c *census) note(entry string, there bool) {
	switch counted := entry < c.cursor; {
	case counted && there:
		c.count++
	case counted:
		c.count--
	case c.changed != nil:
		c.changed.Set(entry, there)
	}
}

func (r *Replica) countTombstones() {
	c := &r.tombstones.census
	c.changed = new(ordered.New[string, bool]())
	r.readInBackground(protocol.Read{From: c.cursor, To: tombstonesEnd}, func(items []protocol.Item, more bool) {
		c.cursor = tombstonesEnd
		if more {
			c.cursor = after(items)
		}
		for _, item := range items {
			if _, changed := c.changed.Get(item.Key); !changed {
				c.count++
			}
		}
		for entry, there := range c.changed.From("") {
			if there && entry < c.cursor {
				c.count++
			}
		}
		c.changed = nil
		if more {
			r.countTombstones()
		}
	})
}
