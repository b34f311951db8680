package consus

import (
	"fmt"
	"iter"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/wire"
)

// Retained reports a verdict that a server still has on its disk. Once the time for keeping
// outcomes is up there must be none, whether or not its id was ever issued.
func (a *Auditor) Retained(self protocol.Addr, scan func(prefix string) iter.Seq[protocol.Item]) error {
	if a.layout.Server(self) == nil {
		return nil
	}
	for item := range scan(wire.VerdictPrefix) {
		return fmt.Errorf("verdict left: transaction %s", wire.TxnID(item.Key[len(wire.VerdictPrefix):]))
	}
	return nil
}
