package consus

import (
	"fmt"

	"example.com/consus/protocol/consus/internal/cluster"
)

// Limit is a bound, in bytes or in counts, that Config.Limits can lower as far as Least.
type Limit struct {
	Name           string
	Default, Least int
}

// Limits lists the bounds. Later versions may add to them.
func Limits() []Limit {
	var limits []Limit
	for _, l := range new(cluster.Limits).List() {
		limits = append(limits, Limit{l.Name, l.Default, l.Least})
	}
	return limits
}

// MaxMessage bounds the encoded size of a message between servers, other than one that holds a configuration.
func (c *Cluster) MaxMessage() int { return c.settings.MaxMessage() }

func (c Config) limits() (cluster.Limits, error) {
	var limits cluster.Limits
	known := 0
	for _, l := range limits.List() {
		value, given := c.Limits[l.Name]
		if given {
			known++
		} else {
			value = l.Default
		}
		if value < l.Least || value > l.Default {
			return limits, fmt.Errorf("the limit %s is from %d to %d, not %d", l.Name, l.Least, l.Default, value)
		}
		*l.Value = value
	}
	if known < len(c.Limits) {
		return limits, fmt.Errorf("one of %v is not among the limits %v", c.Limits, Limits())
	}
	return limits, nil
}
