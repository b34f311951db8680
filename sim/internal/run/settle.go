package run

import (
	"slices"
	"time"

	"example.com/consus/protocol"
	"example.com/consus/sim/internal/engine"
	"example.com/consus/sim/internal/scenario"
)

// settle sees the clients finish and the cluster drain, reads everything back,
// and sees it drain again. It asks nothing of the broken processes.
func (r *run) settle(broken map[*engine.Process]bool) {
	servers := slices.DeleteFunc(slices.Clone(r.Servers), func(p *engine.Process) bool { return broken[p] || p.Lost })
	crew := r.load.Crew(func(p *engine.Process) bool {
		return !broken[p] && slices.ContainsFunc(servers, func(s *engine.Process) bool { return s.Site == p.Site })
	})
	if crew == nil {
		return
	}
	deadline, whole := crew.Finish(), len(broken) == 0
	asking := r.Now
	if r.system.Inquiries {
		crew.Inquire()
	}
	r.drain(deadline+r.Now-asking, servers, whole)
	if whole && r.faults.Haunted() {
		r.forget(servers)
		r.faults.HauntAll() // now that all they speak of is forgotten
	}
	crew.ReadBack(whole)
	r.drain(r.Now+r.Drain, servers, whole)
	if whole {
		r.forget(servers)
	}
}

// forget waits for the servers to drop what they keep only for a time.
func (r *run) forget(servers []*engine.Process) {
	forgetter, ok := r.cluster.(scenario.Forgetter)
	if !ok {
		return
	}
	r.Await(r.Now+r.Drain+r.keeps(), func() (*engine.Process, error) {
		for _, p := range servers {
			if err := forgetter.Retained(p.Addr, p.Scan); err != nil {
				return p, err
			}
		}
		return nil, nil
	})
}

func (r *run) keeps() time.Duration {
	if r.system.Keeps == nil {
		return 0
	}
	return r.system.Keeps(r.setup)
}

func (r *run) drain(deadline time.Duration, servers []*engine.Process, whole bool) {
	if r.auditor == nil {
		return
	}
	addrs := make([]protocol.Addr, len(servers))
	for i, p := range servers {
		addrs[i] = p.Addr
	}
	r.Await(deadline, func() (*engine.Process, error) {
		for _, p := range servers {
			if err := r.auditor.Unfinished(p.Machine, p.Scan); err != nil {
				return p, err
			}
		}
		return nil, nil
	})
	r.Await(deadline+r.keeps(), func() (*engine.Process, error) { return nil, r.auditor.Diverged(addrs, whole) })
}
