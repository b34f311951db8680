package simcli

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
)

// ownCommand returns a command that starts this program again. The file that go run builds is
// temporary, so the command is then that of the parent, which alone has every flag of the build.
func ownCommand() string {
	if !strings.Contains(os.Args[0], "go-build") {
		return shellWord(os.Args[0])
	}
	line, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", os.Getppid())) // only Linux has it
	words := strings.Split(strings.TrimSuffix(string(line), "\x00"), "\x00")
	if own := len(words) - len(os.Args[1:]); own > 2 && slices.Contains(words[:own], "run") {
		words[0] = filepath.Base(words[0])
		return shellWords(words[:own])
	}
	info, ok := debug.ReadBuildInfo()
	if !ok {
		return shellWord(os.Args[0])
	}
	words = []string{"go", "run"}
	for _, setting := range info.Settings {
		if setting.Key == "-tags" {
			words = append(words, setting.Key, setting.Value)
		}
	}
	return shellWords(append(words, info.Path))
}

func shellWords(words []string) string {
	for i, word := range words {
		words[i] = shellWord(word)
	}
	return strings.Join(words, " ")
}

// shellWord quotes text, if need be, so that a suggested command can be pasted.
func shellWord(text string) string {
	if strings.Trim(text, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_./-") == "" {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
