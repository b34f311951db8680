package jepsen

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math/big"
	"regexp"
	"strconv"
	"strings"

	"olympos.io/encoding/edn"
)

// event is one map of a history. Its other keys do not matter.
type event struct {
	Type    any `json:"type"`
	F       any `json:"f"`
	Process any `json:"process"`
	Index   any `json:"index"`
	Value   any `json:"value"`
	// badValue says why the value could not be read. That matters only if it is needed.
	badValue error
}

var looksLikeJSON = regexp.MustCompile(`^\{\s*"`)

// decode reads only the keys that matter. The others may hold whatever Clojure prints, which need not be EDN.
func decode(text []byte) (e event, err error) {
	if looksLikeJSON.Match(text) {
		decoder := json.NewDecoder(bytes.NewReader(text))
		decoder.UseNumber()
		err = decoder.Decode(&e)
		return e, err
	}
	forms := formsOf(text[1 : len(text)-1])
	for i := 1; i < len(forms); i++ {
		if string(forms[i-1]) == ":process" && string(forms[i]) == ":"+nemesis {
			return event{Process: nemesis}, nil
		}
	}
	if len(forms)%2 != 0 {
		return e, errors.New("this event's keys and values do not pair up")
	}
	fields := map[string]*any{":type": &e.Type, ":f": &e.F, ":process": &e.Process, ":index": &e.Index}
	for i := 0; i < len(forms) && err == nil; i += 2 {
		if field := fields[string(forms[i])]; field != nil {
			err = decodeForm(forms[i+1], field)
		} else if string(forms[i]) == ":value" {
			e.badValue = decodeForm(forms[i+1], &e.Value)
		}
	}
	return e, err
}

// hugeDecimal is a number that would take minutes to work out.
var hugeDecimal = regexp.MustCompile(`\d[eE][+-]?\d{5,}M`)

func decodeForm(form []byte, into *any) (err error) {
	defer func() {
		if cause := recover(); cause != nil { // the EDN library panics on some malformed input
			err = fmt.Errorf("%v", cause)
		}
	}()
	if bytes.IndexByte(form, 'M') >= 0 && hugeDecimal.Match(form) {
		return errors.New("a decimal has an exponent of more than four digits")
	}
	return edn.Unmarshal(form, into)
}

// word returns a keyword, symbol or string without its marks.
func word(v any) string {
	switch v := v.(type) {
	case string:
		return v
	case edn.Keyword:
		return string(v)
	case edn.Symbol:
		return string(v)
	}
	return ""
}

// spell returns the text of a key or value, which differs for different ones.
func spell(v any) (string, error) {
	switch v := v.(type) {
	case nil:
		return "nil", nil
	case int64:
		return strconv.FormatInt(v, 10), nil
	case string:
		return strconv.Quote(v), nil
	case edn.Keyword:
		return ":" + string(v), nil
	case big.Int:
		return v.String(), nil
	case float64:
		if text := fmt.Sprint(v); !strings.ContainsAny(text, ".eIN") {
			return text + ".0", nil
		}
		return fmt.Sprint(v), nil
	case json.Number, edn.Symbol, bool, *big.Int:
		return fmt.Sprint(v), nil
	}
	return "", fmt.Errorf("expected a number, keyword, string or symbol, but found %.60v", fmt.Sprint(v))
}
