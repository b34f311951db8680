package jepsen

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/big"
	"regexp"
	"strconv"

	"olympos.io/encoding/edn"
)

// event is one map of a history. Its other keys do not matter.
type event struct {
	Type    any `json:"type" edn:"type"`
	F       any `json:"f" edn:"f"`
	Process any `json:"process" edn:"process"`
	Index   any `json:"index" edn:"index"`
	Value   any `json:"value" edn:"value"`
}

var (
	looksLikeJSON = regexp.MustCompile(`^\{\s*"`)
	// The nemesis logs whatever its host language prints, which need not be EDN.
	byNemesis = regexp.MustCompile(`:process[\s,]+:nemesis\b`)
)

func decode(text []byte) (e event, err error) {
	defer func() {
		if cause := recover(); cause != nil { // the EDN library panics on some malformed input
			err = fmt.Errorf("%v", cause)
		}
		if err != nil && byNemesis.Match(text) {
			e, err = event{Process: nemesis}, nil
		}
	}()
	if !looksLikeJSON.Match(text) {
		err = edn.Unmarshal(text, &e)
		return e, err
	}
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	err = decoder.Decode(&e)
	return e, err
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
	case json.Number, edn.Symbol, float64, bool, *big.Int:
		return fmt.Sprint(v), nil
	}
	return "", fmt.Errorf("expected a number, keyword, string or symbol, but found %.60v", fmt.Sprint(v))
}
