package main

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// usages gives each command of the shell, and so its number of words.
var usages = map[string]string{
	"get": "get KEY", "put": "put KEY VALUE", "del": "del KEY", "scan": "scan PREFIX", "table": "table NAME",
	"commit": "commit", "abort": "abort", "help": "help",
}

const blanks = " \t"

var errLoneCR = errors.New("a line ends with CR alone; save the script with LF or CRLF")

func isExit(text string) bool {
	words := strings.Fields(text)
	if len(words) == 0 || len(words) > 1 && words[1] != "#" {
		return false
	}
	return words[0] == "exit" || words[0] == "quit"
}

// parseCommand splits a line into the words of a command, and leaves out its comment.
//
// After a command, only a # that stands by itself begins one, and only once the command has all its
// words. So "put color #fff" has its value, and "put title Issue #12" is an error and not half a title.
func parseCommand(text string) ([]string, error) {
	if strings.HasPrefix(strings.TrimSpace(text), "#") {
		return nil, checkComment(text)
	}
	var words []string
	for text = strings.TrimLeft(text, blanks); text != ""; {
		word, rest, err := cutWord(text)
		if err != nil {
			return nil, err
		}
		if word == "#" && text[0] == '#' && isWhole(words) {
			if err := checkComment(rest); err != nil {
				return nil, err
			}
			break
		}
		words = append(words, word)
		text = strings.TrimLeft(rest, blanks)
	}
	if len(words) == 0 || isWhole(words) {
		return words, nil
	}
	usage, ok := usages[words[0]]
	if !ok {
		return nil, fmt.Errorf("unknown command %.40q; use get, put, del, scan, table, commit, abort, help or exit", words[0])
	}
	return nil, fmt.Errorf("write it as %s, with double quotes around a word that has spaces, and a space after the # of a comment", usage)
}

func isWhole(words []string) bool {
	return len(words) > 0 && len(words) == len(strings.Fields(usages[words[0]]))
}

// checkComment refuses one that would hide the commands after it.
func checkComment(text string) error {
	if strings.Contains(text, "\r") {
		return errLoneCR
	}
	return nil
}

// cutWord takes the first word off a text. One that starts with a double quote is a Go string literal, and any other stands as it is.
func cutWord(text string) (word, rest string, err error) {
	if text[0] != '"' {
		end := strings.IndexAny(text+" ", blanks)
		return text[:end], text[end:], nil
	}
	quoted, err := strconv.QuotedPrefix(text)
	rest = text[len(quoted):]
	if err != nil || rest != "" && !strings.ContainsAny(rest[:1], blanks) {
		return "", "", fmt.Errorf("bad quoting in %.40s", text)
	}
	word, err = strconv.Unquote(quoted)
	return word, rest, err
}
