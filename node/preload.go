package node

import (
	"cmp"
	"iter"
	"time"

	"example.com/consus/node/internal/disk"
	"example.com/consus/protocol"
)

// Preload is what a machine is told before it first meets a network or a clock.
type Preload struct {
	Self     protocol.Addr
	Machine  protocol.Machine
	Messages iter.Seq2[protocol.Message, error]
}

// alone is a world with nothing but a disk.
type alone struct {
	disk  *disk.Disk
	reads []protocol.Event
	err   error
}

func (p *Preload) run(d *disk.Disk) error {
	w := &alone{disk: d}
	host := protocol.NewHost(p.Self, p.Machine, w)
	step := func(ev protocol.Event) {
		for host.Step(ev); len(w.reads) > 0; host.Step(ev) {
			ev, w.reads = w.reads[0], w.reads[1:]
		}
	}
	step(protocol.Event{Kind: protocol.Started})
	for m, err := range p.Messages {
		if err = cmp.Or(err, w.err); err != nil {
			return err
		}
		step(protocol.Event{Kind: protocol.Received, From: p.Self, Message: m})
	}
	return cmp.Or(w.err, d.Sync())
}

func (w *alone) Write(batch []protocol.Write) { w.err = cmp.Or(w.err, w.disk.Write(batch)) }

func (w *alone) Read(r protocol.Read) {
	items, err := w.disk.Read(r)
	w.reads, w.err = append(w.reads, protocol.Event{Kind: protocol.ReadDone, Tag: r.Tag, Items: items}), cmp.Or(w.err, err)
}

func (*alone) Send(protocol.Addr, protocol.Message) {}
func (*alone) SetTimer(time.Duration, uint64)       {}
func (*alone) Sync()                                {}
func (*alone) Probe(string)                         {}
func (*alone) Locate(protocol.Addr, string)         {}
