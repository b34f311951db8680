package protocol

import (
	"fmt"
	"strconv"
	"strings"

	"google.golang.org/protobuf/reflect/protoreflect"
)

// Format returns a message as one short line. Unlike its String method, it gives
// the same text in every build. If spell is not nil, it may respell the bytes of
// a field, given the field's full name; it returns "" to leave them quoted.
func Format(m Message, spell func(field, bytes string) string) string {
	return string(m.ProtoReflect().Descriptor().Name()) + formatFields(m.ProtoReflect(), spell)
}

// Long texts and lists are cut to these lengths.
const maxShownBytes, maxShownItems = 60, 8

func formatFields(m protoreflect.Message, spell func(field, bytes string) string) string {
	var parts []string
	for i := range m.Descriptor().Fields().Len() {
		field := m.Descriptor().Fields().Get(i)
		if !m.Has(field) {
			continue
		}
		var text string
		switch value := m.Get(field); {
		case field.IsMap():
			text = fmt.Sprintf("(%d entries)", value.Map().Len())
		case field.IsList():
			items := make([]string, min(value.List().Len(), maxShownItems))
			for j := range items {
				items[j] = formatValue(field, value.List().Get(j), spell)
			}
			if more := value.List().Len() - len(items); more > 0 {
				items = append(items, fmt.Sprintf("and %d more", more))
			}
			text = "[" + strings.Join(items, " ") + "]"
		default:
			text = formatValue(field, value, spell)
		}
		parts = append(parts, string(field.Name())+"="+text)
	}
	return "{" + strings.Join(parts, " ") + "}"
}

func formatValue(field protoreflect.FieldDescriptor, value protoreflect.Value, spell func(field, bytes string) string) string {
	var text string
	switch v := value.Interface().(type) {
	case protoreflect.Message:
		return formatFields(v, spell)
	case protoreflect.EnumNumber:
		if known := field.Enum().Values().ByNumber(v); known != nil {
			return string(known.Name())
		}
		return value.String()
	case string:
		text = v
	case []byte:
		text = string(v)
	default:
		return value.String()
	}
	if spell != nil {
		if spelled := spell(string(field.FullName()), text); spelled != "" {
			return spelled
		}
	}
	if len(text) > maxShownBytes {
		text = text[:maxShownBytes-8] + "…" + text[len(text)-8:]
	}
	return strconv.Quote(text)
}
