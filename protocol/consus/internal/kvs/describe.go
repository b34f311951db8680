package kvs

import (
	"fmt"

	"example.com/consus/protocol/consus/internal/cluster"
)

// Describe returns a line for each lock that is held, awaited or reserved.
func (r *Replica) Describe() []string {
	var lines []string
	for id, t := range r.claimants.From("") {
		for _, s := range t.slots {
			state := "awaited"
			if c, held := s.held(string(id)); c.exclusive {
				state = "write-locked"
			} else if held && indexOf(s.waiters, string(id)) >= 0 {
				state = "read-locked, and awaited for a write,"
			} else if held {
				state = "read-locked"
			}
			lines = append(lines, fmt.Sprintf("replica of %q at version %d: %s by %s", cluster.ClientKey(s.key), s.record.Version, state, id))
		}
	}
	for age, keys := range r.reserved.From(0) {
		for _, s := range keys.slots {
			if kept := s.reserved; kept.age == age {
				lines = append(lines, fmt.Sprintf("replica of %q: reserved for age %d for %v more; exclusive %v",
					cluster.ClientKey(s.key), age, kept.until-r.env.Now, kept.exclusive))
			}
		}
	}
	for _, l := range r.scanners {
		lines = append(lines, fmt.Sprintf("replica of %d ranges: wanted by %s; held %v", len(l.ranges), l.Txn.ID(), l.held))
	}
	for _, c := range r.copiers {
		lines = append(lines, fmt.Sprintf("copies for move %d: %d keys so far; done %v", c.Move, c.Keys, c.Done))
	}
	return lines
}
