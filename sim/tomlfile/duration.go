package tomlfile

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Duration is a time.Duration that is written as text, such as "50ms".
type Duration time.Duration

// UnmarshalText implements encoding.TextUnmarshaler.
func (d *Duration) UnmarshalText(text []byte) error {
	parsed, err := time.ParseDuration(string(text))
	if err != nil {
		return fmt.Errorf(`%.40q is not a duration; write a number and a unit, such as "50ms" or "2s"`, text)
	}
	*d = Duration(parsed)
	return nil
}

// MarshalText implements encoding.TextMarshaler.
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

func (d Duration) String() string { return strings.Replace(time.Duration(d).String(), "µ", "u", 1) }

// bareDuration returns the path of a value that is meant for a Duration and is
// not text. The decoder would take a bare number for nanoseconds.
func bareDuration(value any, t reflect.Type) []string {
	switch v := value.(type) {
	case map[string]any:
		if t.Kind() == reflect.Pointer {
			t = t.Elem()
		}
		for _, key := range slices.Sorted(maps.Keys(v)) {
			if field := fieldNamed(t, key); field != nil {
				if path := bareDuration(v[key], field); path != nil {
					return append([]string{key}, path...)
				}
			}
		}
	case []any:
		for i := 0; i < len(v) && t.Kind() == reflect.Slice; i++ {
			if path := bareDuration(v[i], t.Elem()); path != nil {
				return append([]string{strconv.Itoa(i)}, path...)
			}
		}
	}
	if _, isText := value.(string); !isText && t == reflect.TypeFor[Duration]() {
		return []string{}
	}
	return nil
}

func fieldNamed(t reflect.Type, key string) reflect.Type {
	if t.Kind() != reflect.Struct {
		return nil
	}
	for _, field := range reflect.VisibleFields(t) {
		if name, _, _ := strings.Cut(field.Tag.Get("toml"), ","); strings.EqualFold(name, key) {
			return field.Type
		}
	}
	return nil
}
