package gateway

import (
	"slices"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus/internal/role"
	"example.com/consus/protocol/consus/internal/wire"
)

// proposer numbers a transaction's entries and gets them to its group.
type proposer struct {
	env     *role.Env
	header  *wire.Header
	group   []protocol.Addr
	entries []*wire.Entry
	size    int   // of all that the transaction reads and writes
	sent    int   // how many entries have gone out once
	held    []int // how many each member has confirmed
	// awaited holds, by key, the entries whose findings the client waits for.
	awaited map[string]*wire.Entry
	// resend also keeps an idle transaction from expiring in its group.
	resend role.Backoff
	over   bool // the group has reached an outcome
}

// newProposer holds back the first entry, to send it with the second. So an empty transaction costs its group nothing.
func newProposer(env *role.Env, header *wire.Header) proposer {
	group := env.Group(header, env.Datacenter)
	p := proposer{env: env, header: header, group: group, held: make([]int, len(group)), awaited: map[string]*wire.Entry{}}
	p.add(&wire.Entry{Kind: wire.Entry_BEGIN})
	return p
}

func (p *proposer) last() *wire.Entry { return p.entries[len(p.entries)-1] }

func (p *proposer) add(entry *wire.Entry) {
	entry.Index = uint32(len(p.entries))
	if p.entries = append(p.entries, entry); entry.Awaited {
		p.awaited[entry.Record.Key] = entry
	}
}

func (p *proposer) propose(entry *wire.Entry) {
	p.add(entry)
	p.flush()
}

// giveUp ends the log. The group needs none of the entries that it has yet to be sent.
func (p *proposer) giveUp() {
	if p.over = p.over || p.sent == 0; !p.over {
		p.entries = p.entries[:p.sent:p.sent]
		p.propose(&wire.Entry{Kind: wire.Entry_ABORT})
	}
}

// dropValues frees those of a log that was given up, once none of it is to be sent again. It may be long
// before the client hears of the end, and a plea needs only the keys.
func (p *proposer) dropValues() {
	if !p.over {
		return
	}
	p.entries = slices.Clone(p.entries) // messages share them
	for i, entry := range p.entries {
		if entry.Record.GetValue() != "" {
			p.entries[i] = &wire.Entry{Index: entry.Index, Kind: entry.Kind, Record: entry.Record.Bare()}
		}
	}
}

func (p *proposer) flush() {
	m := &wire.Append{Txn: p.header, Entries: p.entries[p.sent:]}
	for _, member := range p.env.Addressees(p.header, p.env.Datacenter) {
		if p.last().Kind == wire.Entry_COMMIT {
			p.env.Out.Send(member, m) // its reads may have come from this server's own disk
		} else {
			p.env.Out.SendEarly(member, m) // it holds only what the client sent
		}
	}
	wait := p.env.LocalWait()
	if p.last().Kind == wire.Entry_COMMIT {
		wait = p.env.WideWait() // members have nothing to say until they know the outcome
	}
	p.sent, p.resend = len(p.entries), p.env.Resend(wait+p.env.Allowance(p.size))
}

// rest slows down to a heartbeat, while nothing is awaited.
func (p *proposer) rest() { p.resend = p.env.Steady(p.env.Expiry() / 8) }

func (p *proposer) repeatIfDue() {
	if !p.over && p.resend.Due(p.env) {
		p.sent = len(p.entries)
		for i, member := range p.group {
			p.env.Out.Send(member, &wire.Append{Txn: p.header, Entries: p.lacking(i), Again: true})
		}
	}
}

// lacking returns the entries to repeat: those that a member has not confirmed, or
// has not answered. One that seems down gets only the last, and reports the gap if it is not.
func (p *proposer) lacking(member int) []*wire.Entry {
	sent := p.entries[:p.sent] // the rest may yet be taken back
	if !p.env.Alive(p.group[member]) {
		return sent[len(sent)-1:]
	}
	from := p.held[member]
	for i := 0; i < from && len(p.awaited) > 0; i++ {
		if entry := p.entries[i]; entry.Awaited && p.awaited[entry.Record.Key] == entry {
			from = i
		}
	}
	return sent[min(from, len(sent)-1):] // with the last, a member can tell that it has a gap
}

func (p *proposer) confirm(from protocol.Addr, m *wire.Appended) {
	member := slices.Index(p.group, from)
	p.held[member] = int(m.Held) // it goes down if the member has restarted
	if m.Gap && p.sent > 0 && !p.over {
		p.env.Out.Send(from, &wire.Append{Txn: p.header, Entries: p.lacking(member)})
	}
}
