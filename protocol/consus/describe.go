package consus

import (
	"fmt"
	"slices"
	"strings"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/commit"
	"example.com/consus/protocol/consus/internal/wire"
)

// TxnOf returns the id of the transaction that a message between servers
// belongs to, if there is one.
func TxnOf(message protocol.Message) string {
	switch m := message.(type) {
	case interface{ GetTxn() *wire.Header }:
		return m.GetTxn().ID().String()
	case interface{ GetId() string }:
		return wire.TxnID(m.GetId()).String()
	}
	return ""
}

// Describe returns a message as one line of a trace.
func Describe(m protocol.Message) string {
	return protocol.Format(m, func(field, bytes string) string {
		field, ours := strings.CutPrefix(field, "consus.wire.")
		switch message, name, _ := strings.Cut(field, "."); {
		case !ours:
		case name == "id" && message != "Receipt" || name == "watermarks":
			return wire.TxnID(bytes).String()
		case name == "key" || name == "keys" || name == "unchanged" || message == "Range":
			return clientKey(bytes)
		case message == "InnerState" || message == "Input":
			return commit.Spell(bytes)
		}
		return ""
	})
}

// String lists what the server has in hand.
func (s *server) String() string {
	if !s.recovered {
		return "recovering"
	}
	lines := slices.Concat(s.gateway.Describe(), s.manager.Describe(), s.replica.Describe())
	if len(lines) == 0 {
		return "idle"
	}
	return strings.Join(lines, "\n")
}

func clientKey(stored string) string { return fmt.Sprintf("%q", cluster.ClientKey(stored)) }
