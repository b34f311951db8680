package plain

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/anypb"

	"example.com/consus/protocol"
)

// Name returns the short name of any message's type. For a packed one, that is the value's.
func Name(m protocol.Message) string {
	name := string(proto.MessageName(m))
	if packed, ok := m.(*anypb.Any); ok && strings.HasPrefix(packed.TypeUrl, prefix) {
		name = strings.Replace(packed.TypeUrl[len(prefix):], "[]uint8", "bytes", 1)
	}
	name, _, _ = strings.Cut(name, "[")
	return cmp.Or(name[strings.LastIndex(name, ".")+1:], "list")
}

// Format is protocol.Format for any message. It shows the fields of a packed one, apart from those that are zero.
func Format(m protocol.Message) string {
	packed, _ := m.(*anypb.Any)
	value, err := Decode[any](packed.GetValue())
	if err != nil || !strings.HasPrefix(packed.GetTypeUrl(), prefix) {
		return protocol.Format(m, nil)
	}
	if _, isStruct := value.(map[any]any); isStruct {
		return Name(m) + formatValue(value)
	}
	return Name(m) + " " + formatValue(value)
}

// Long texts and lists are cut to these lengths.
const maxShownBytes, maxShownItems = 60, 8

func formatValue(value any) string {
	var parts []string
	switch v := value.(type) {
	case map[any]any:
		for _, key := range slices.Collect(maps.Keys(v)) {
			if text := formatValue(v[key]); !slices.Contains([]string{"0", "false", `""`, "<nil>", "[]", "{}"}, text) {
				parts = append(parts, strings.Trim(formatValue(key), `"`)+"="+text)
			}
		}
		slices.Sort(parts)
		return "{" + strings.Join(parts, " ") + "}"
	case []any:
		for _, item := range v[:min(len(v), maxShownItems)] {
			parts = append(parts, formatValue(item))
		}
		if more := len(v) - len(parts); more > 0 {
			parts = append(parts, fmt.Sprintf("and %d more", more))
		}
		return "[" + strings.Join(parts, " ") + "]"
	case []byte:
		if inner, err := Decode[map[any]any](v); err == nil && len(inner) > 0 {
			return formatValue(inner) // it came from Encode
		}
		return formatValue(string(v))
	case string:
		if len(v) > maxShownBytes {
			v = v[:maxShownBytes-8] + "…" + v[len(v)-8:]
		}
		return strconv.Quote(v)
	}
	return fmt.Sprint(value)
}
