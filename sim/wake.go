package sim

import "slices"

// The orders in which a paused server can take what has waited for it.
const (
	anyOrder     = "any"
	arrivalOrder = "arrival"
)

// source tells apart the lines in which events wait: one for each sender, one for
// timers, and one for the disk.
func (e *event) source() int {
	const timers, disk = -1, -2
	switch e.kind {
	case deliver:
		return int(e.from)
	case timer:
		return timers
	default:
		return disk
	}
}

// interleave keeps only the order within each source. A real process that wakes finds all its
// sockets ready at once, and may empty one before it looks at the next, or take turns.
func interleave(events []event, d dice) []event {
	var lines [][]event
	for _, e := range events {
		i := slices.IndexFunc(lines, func(line []event) bool { return line[0].source() == e.source() })
		if i < 0 {
			i, lines = len(lines), append(lines, nil)
		}
		lines[i] = append(lines[i], e)
	}
	mixed, longestTurn := events[:0], pick(d, 1, 4, len(events))
	for len(lines) > 0 {
		i := d(len(lines))
		turn := min(1+d(longestTurn), len(lines[i]))
		mixed, lines[i] = append(mixed, lines[i][:turn]...), lines[i][turn:]
		if len(lines[i]) == 0 {
			lines = slices.Delete(lines, i, i+1)
		}
	}
	return mixed
}

// orderPauses gives an order to each pause that names none.
func (s *Scenario) orderPauses(order string) {
	for i, f := range s.Faults {
		if f.Kind == kindPause && f.Order == "" {
			s.Faults[i].Order = order
		}
	}
}
