package node

import (
	"cmp"
	"context"
	"io"
	"iter"
	"slices"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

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
	// ctx ends with the disk's first error as its cause.
	ctx  context.Context
	fail context.CancelCauseFunc
}

// fill makes a database, and gives it what preload has, if anything.
func fill(device vfs.FS, dir string, preload *Preload) error {
	w := &alone{}
	w.ctx, w.fail = context.WithCancelCause(context.Background())
	device = unlocked{device}
	if !w.try(func() error { return disk.Create(device, dir, w.abandon) }) || preload == nil {
		return context.Cause(w.ctx)
	}
	open := func() (err error) {
		w.disk, err = disk.Open(device, dir, w.abandon)
		return err
	}
	if !w.try(open) {
		return context.Cause(w.ctx)
	}
	err := preload.run(w)
	w.try(w.disk.Sync)
	w.try(w.disk.Close)
	return cmp.Or(err, context.Cause(w.ctx))
}

// abandon takes an error after which Pebble must not go on. Its goroutine stays here for good.
func (w *alone) abandon(err error) {
	w.fail(err)
	select {}
}

// try reports whether the disk is still sound after do. That runs on a goroutine of its own, as it may be abandoned.
func (w *alone) try(do func() error) bool {
	if w.ctx.Err() != nil {
		return false
	}
	done := make(chan struct{})
	go func() {
		if err := do(); err != nil {
			w.fail(err)
		}
		close(done)
	}()
	select {
	case <-done:
	case <-w.ctx.Done():
	}
	return w.ctx.Err() == nil
}

// unlocked takes no locks, which an abandoned database would keep. Nothing else opens a folder that has no label.
type unlocked struct{ vfs.FS }

func (unlocked) Lock(string) (io.Closer, error) { return io.NopCloser(nil), nil }

func (p *Preload) run(w *alone) error {
	host := protocol.NewHost(p.Self, p.Machine, w)
	step := func(ev protocol.Event) {
		for host.Step(ev); len(w.reads) > 0; host.Step(ev) {
			ev, w.reads = w.reads[0], w.reads[1:]
		}
	}
	step(protocol.Event{Kind: protocol.Started})
	for m, err := range p.Messages {
		if err = cmp.Or(err, context.Cause(w.ctx)); err != nil {
			return err
		}
		step(protocol.Event{Kind: protocol.Received, From: p.Self, Message: m})
	}
	return nil
}

func (w *alone) Write(batch []protocol.Write) {
	batch = slices.Clone(batch)
	w.try(func() error { return w.disk.Write(batch) })
}

func (w *alone) Read(r protocol.Read) {
	var items []protocol.Item
	read := func() (err error) {
		items, err = w.disk.Read(r)
		return err
	}
	if w.try(read) {
		w.reads = append(w.reads, protocol.Event{Kind: protocol.ReadDone, Tag: r.Tag, Items: items})
	}
}

func (*alone) Send(protocol.Addr, protocol.Message) {}
func (*alone) SetTimer(time.Duration, uint64)       {}
func (*alone) Sync()                                {}
func (*alone) Probe(string)                         {}
func (*alone) Locate(protocol.Addr, string)         {}
