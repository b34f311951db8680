package coordinator

import (
	"example.com/consus/protocol/consus/internal/cluster"
	"example.com/consus/protocol/consus/internal/wire"
)

// reclaimTombstones goes round two steps. Tombstones are swept once every replica is complete past them and keeps
// nothing that they hide. After a while they are dropped. So no older value is left to come back.
func (d draft) reclaimTombstones() {
	switch c := d.leader; {
	case c.mayDrop():
		d.Dropped = d.Swept
	case d.Dropped == d.Swept:
		d.Swept = max(d.Swept, c.sweepable())
	}
}

func (c *Coordinator) mayDrop() bool {
	return c.env.Dropped < c.env.Swept && c.env.Now-c.sweptAt >= c.env.Burial
}

// sweepable returns the version up to which tombstones can be swept now, or zero. It waits until that takes
// in the tombstone that was the newest when it first looked, so that no sweep is spent on nothing.
func (c *Coordinator) sweepable() uint64 {
	if !c.env.Ordered() || c.env.Dropped < c.env.Swept || !cluster.Still(c.env.Config) {
		return 0
	}
	var newest uint64
	for _, server := range c.env.Everyone() {
		newest = max(newest, c.progress[server].GetTombstone())
	}
	if c.awaited <= c.env.Swept {
		c.awaited = newest
	}
	version := max(newest, c.awaited)
	for _, server := range c.env.Everyone() {
		switch p := c.progress[server]; {
		case c.env.Server(server).State == wire.Server_JOINING || c.awaitsPartitions(c.env.DatacenterOf(server)):
		case p.GetLayout() != c.env.Layout.Since:
			return 0
		default:
			version = min(version, p.Swept)
		}
	}
	if version < c.awaited {
		return 0
	}
	return version
}

// awaitsPartitions reports whether a DC holds nothing yet, since some of its servers have not been started.
func (c *Coordinator) awaitsPartitions(dc int) bool {
	return cluster.Joining(c.env.Config, dc) && !cluster.Placed(c.env.Config, dc)
}
