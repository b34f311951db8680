package workload

import (
	"regexp"
	"strconv"
	"strings"

	"example.com/consus/checker"
)

// keyPrefix and a number make a key's one spelling: in scripts, verdicts, traces and reports.
const keyPrefix = "k"

// place returns the tenant that owns a key, and the key's text as the system gets it.
func (l *Load) place(key int) (table, text string) {
	if tenant := key / l.Workload.Keys; tenant > 0 {
		table = l.Tenants[tenant-1]
	}
	key %= l.Workload.Keys
	if l.Kind.Scans() {
		return table, binaryKey(key)
	}
	return table, l.Workload.padKey(keyName(key))
}

func keyName(key int) string { return keyPrefix + strconv.Itoa(key) }

// spellKey puts its tenant before a key, unless that is the default one.
func (l *Load) spellKey(key checker.Key) string {
	table, _ := l.place(int(key))
	return strings.TrimPrefix(table+"/", "/") + keyName(int(key)%l.Workload.Keys)
}

var (
	quoted = regexp.MustCompile(`"(?:[^"\\]|\\.)*"`)
	padded = regexp.MustCompile(`^k(\d*)[_…]*(\d)$`)
)

// Respell replaces each key that stands in quotes in a text, padded or binary, by its one spelling.
func Respell(text string, kind Kind) string {
	return quoted.ReplaceAllStringFunc(text, func(literal string) string {
		key, err := strconv.Unquote(literal)
		if err != nil {
			return literal
		}
		if number := binaryNumber(key); kind.Scans() && number >= 0 {
			return keyName(number)
		}
		if digits := padded.FindStringSubmatch(key); digits != nil {
			return keyPrefix + digits[1] + digits[2]
		}
		return literal
	})
}

// binaryAlphabet has the bytes of the keys that scans go over.
const binaryAlphabet = "\x00\xffk"

// binaryKey numbers the strings over three bytes, shortest first. So keys are each
// other's prefixes and next neighbours, and lie at both ends of the key space.
func binaryKey(key int) (text string) {
	for ; key >= 0; key = key/3 - 1 {
		text = binaryAlphabet[key%3:][:1] + text
	}
	return text
}

// binaryNumber undoes binaryKey. It returns -1 for any other text.
func binaryNumber(text string) int {
	const longest = 12
	key := -1
	for i := range len(text) {
		digit := strings.IndexByte(binaryAlphabet, text[i])
		if digit < 0 || i == longest {
			return -1
		}
		key = 3*(key+1) + digit
	}
	return key
}
