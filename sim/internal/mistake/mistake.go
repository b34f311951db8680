// Package mistake finds the first thing that is wrong with a scenario, and where it stands.
package mistake

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"example.com/consus/sim/tomlfile"
)

// MaxTime bounds every time in a scenario.
const MaxTime = tomlfile.Duration(24 * time.Hour)

// Mistake is something wrong at a dotted path of a scenario. With no path, it is in the system.
type Mistake struct{ Path, Message string }

func (m *Mistake) Error() string { return m.Message }

// Finder keeps the first mistake.
type Finder struct{ First *Mistake }

// Unless notes a mistake unless all is fine, and returns fine.
func (m *Finder) Unless(fine bool, path, format string, args ...any) bool {
	if !fine && m.First == nil {
		m.First = &Mistake{path, fmt.Sprintf(format, args...)}
	}
	return fine
}

// OneOf reports whether a word is among the choices. The problem has a verb for the word.
func (m *Finder) OneOf(word string, choices []string, path, problem string) bool {
	return slices.Contains(choices, word) || m.Unless(false, path, problem+"; %s", word, tomlfile.Hint(word, choices))
}

// Within checks that a value lies from low to high.
func Within[T cmp.Ordered](m *Finder, value, low, high T, path string) {
	m.Unless(value >= low && value <= high, path, "%s must be from %v to %v, not %v", path, low, high, value)
}
