//go:build unix

package main

import (
	"io"
	"strconv"
	"strings"
	"testing"

	"github.com/creack/pty"
)

func TestShellOnATerminalRecallsAndEditsLines(t *testing.T) {
	port := freePorts(t)
	daemon(t, "dev", "--dir", t.TempDir(), "--port", strconv.Itoa(port), "--wan", "2ms")
	t.Setenv("CONSUS_ENDPOINTS", endpoint(port))
	shell := &running{Cmd: process(t, "txn")}
	terminal, err := pty.Start(shell.Cmd)
	must(t, err)
	defer func() { must(t, terminal.Close()) }()
	go func() { _, _ = io.Copy(shell, terminal) }()
	eventually(t, "a prompt", func() bool { return strings.Contains(shell.said(), "consus> ") })

	const up, backspace = "\x1b[A", "\x7f"
	_, err = terminal.WriteString("put k v1\r" + up + backspace + "2\rcommit\rexit\r")
	must(t, err)
	must(t, shell.Wait())
	invoke(t, "get", "k").want(t, 0, "v2\n")
}
