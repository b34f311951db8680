// Package tomlfile reads the TOML files that people write, strictly, and says
// where the mistakes are: each error starts with the file and the line.
package tomlfile

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// File remembers where each key stands.
type File struct {
	name  string
	lines map[string]int
}

// Decode fills target from data, which may have a byte-order mark, CRLF line
// ends, or UTF-16. Unknown keys are errors.
func Decode(name string, data []byte, target any) (*File, error) {
	return decode(name, data, target, true)
}

// CheckFormat checks a file's format key, and nothing else. Call it first, so
// that a newer file is refused as such and not for its unknown keys.
func CheckFormat(name string, data []byte, known int) error {
	var head struct {
		Format int `toml:"format"`
	}
	f, err := decode(name, data, &head, false)
	switch {
	case err != nil:
		return err
	case head.Format > known:
		return f.Errorf("format", "the file has format %d, and this program reads up to format %d; run a newer one", head.Format, known)
	case head.Format < 1:
		return f.Errorf("format", "the file needs a line such as format = %d; is it the right kind of file?", known)
	}
	return nil
}

func decode(name string, data []byte, target any, strict bool) (*File, error) {
	data, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	if err != nil {
		return nil, fmt.Errorf("%s:1: %w", name, err)
	}
	f := &File{name: name, lines: locate(data)}
	var tree map[string]any
	if toml.Unmarshal(data, &tree) == nil {
		if path := bareDuration(tree, reflect.TypeOf(target)); path != nil {
			return nil, f.Errorf(strings.Join(path, "."), `%s needs a number and a unit in quotes, such as "50ms" or "2s"`, path[len(path)-1])
		}
	}
	decoder := toml.NewDecoder(bytes.NewReader(data))
	if strict {
		decoder.DisallowUnknownFields()
	}
	err = decoder.Decode(target)
	if unknown, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		line, _ := unknown.Errors[0].Position()
		return nil, fmt.Errorf("%s:%d: unknown key %q", name, line, strings.Join(unknown.Errors[0].Key(), "."))
	}
	if bad, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := bad.Position()
		return nil, fmt.Errorf("%s:%d: %s", name, line, cmp.Or(invisible(data, bad), plainly(bad)))
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %s", name, plainly(err))
	}
	return f, nil
}

// invisible explains a mistake that no editor shows, if the error is at one.
func invisible(data []byte, bad *toml.DecodeError) string {
	line, column := bad.Position()
	lines := bytes.SplitAfter(data, []byte("\n"))
	if line < 1 || line > len(lines) || column < 1 || column > len(lines[line-1]) {
		return ""
	}
	switch rest := lines[line-1][column-1:]; {
	case bytes.HasPrefix(rest, []byte("\u00a0")):
		return "there is a no-break space (U+00A0), as copying from a web page can leave; use a plain space"
	case rest[0] == '\r' && !bytes.HasPrefix(rest, []byte("\r\n")):
		return "a line ends with CR alone; save the file with LF or CRLF"
	}
	return ""
}

var goType = regexp.MustCompile(`cannot decode TOML (.+?) into .*?(\S+)$`)

// plainly takes Go's names out of the library's messages.
func plainly(err error) string {
	message := strings.TrimPrefix(err.Error(), "toml: ")
	m := goType.FindStringSubmatch(message)
	if m == nil {
		return message
	}
	wanted := "a table"
	switch {
	case strings.HasPrefix(m[2], "[]"):
		wanted = "a list"
	case strings.Contains(m[2], "int"):
		wanted = "a whole number"
	case m[2] == "float64":
		wanted = "a number"
	case m[2] == "bool":
		wanted = "true or false"
	case m[2] == "string":
		wanted = "text in quotes"
	}
	return fmt.Sprintf("expected %s, but found a TOML %s", wanted, m[1])
}

// locate maps each dotted path, such as "fault.2.target", to its line.
func locate(data []byte) map[string]int {
	lines, counts := map[string]int{}, map[string]int{}
	var p unstable.Parser
	table, line, seen := "", 1, 0
	for p.Reset(data); p.NextExpression(); {
		e := p.Expression()
		var parts []string
		for key := e.Key(); key.Next(); {
			offset := max(seen, int(key.Node().Raw.Offset))
			line, seen = line+bytes.Count(data[seen:offset], []byte("\n")), offset
			parts = append(parts, string(key.Node().Data))
		}
		path := strings.Join(parts, ".")
		switch e.Kind {
		case unstable.KeyValue:
			path = table + path
		case unstable.ArrayTable:
			counts[path]++
			path += "." + strconv.Itoa(counts[path]-1)
			fallthrough
		default:
			table = path + "."
		}
		lines[path] = line
	}
	return lines
}

// Errorf returns an error at the line of a dotted path, or of the nearest table
// around it.
func (f *File) Errorf(path, format string, args ...any) error {
	for f.lines[path] == 0 && strings.Contains(path, ".") {
		path = path[:strings.LastIndex(path, ".")]
	}
	return fmt.Errorf("%s:%d: %s", f.name, max(f.lines[path], 1), fmt.Sprintf(format, args...))
}
