package tomlfile

import (
	"fmt"
	"strings"
)

// Hint ends a message about a wrong word: it offers the choice that the word is
// a slip for, or else lists the choices.
func Hint(word string, choices []string) string {
	best, distance := "", 3
	for _, choice := range choices {
		if d := edits(strings.ToLower(word), strings.ToLower(choice)); d < distance {
			best, distance = choice, d
		}
	}
	const listed = 24
	switch {
	case best != "":
		return fmt.Sprintf("did you mean %q?", best)
	case len(choices) == 0:
		return "there are none to choose from"
	case len(choices) > listed:
		return "choose from " + strings.Join(choices[:listed], ", ") + ", …"
	}
	return "choose from " + strings.Join(choices, ", ")
}

// edits is the Levenshtein distance.
func edits(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
