package fault

import (
	"math/rand/v2"
	"slices"

	"example.com/consus/protocol"
)

// loseDisks takes the targets down for good or, if the fault has a length, until they return with empty disks.
func (f *injection) loseDisks() {
	if f.For > 0 {
		f.damageDisks(wipe)
		return
	}
	for _, p := range f.targets {
		if int(p.Addr) < f.stage.Founders {
			p.Lost = true
			p.Crash()
		}
	}
}

func (f *injection) damageDisks(damage func([]protocol.Item, *rand.Rand) []protocol.Write) {
	f.crashTargets()
	for _, p := range f.targets {
		p.Damage(damage(slices.Collect(p.Scan("")), f.chance))
	}
}

func wipe(disk []protocol.Item, _ *rand.Rand) (writes []protocol.Write) {
	for _, item := range disk {
		writes = append(writes, protocol.Write{Key: item.Key, Delete: true})
	}
	return writes
}

// corrupt spoils up to three items. Each has a bit flipped, is cut short, gets another's value, or vanishes.
func corrupt(disk []protocol.Item, chance *rand.Rand) (writes []protocol.Write) {
	for range min(1+chance.IntN(3), len(disk)) {
		item := disk[chance.IntN(len(disk))]
		w := protocol.Write{Key: item.Key, Value: slices.Clone(item.Value)}
		switch way := chance.IntN(5); {
		case way == 0 || len(w.Value) == 0:
			w.Value, w.Delete = nil, true
		case way == 1:
			w.Value = w.Value[:chance.IntN(len(w.Value))]
		case way == 2:
			w.Value = disk[chance.IntN(len(disk))].Value
		default:
			w.Value[chance.IntN(len(w.Value))] ^= 1 << chance.IntN(8)
		}
		writes = append(writes, w)
	}
	return writes
}
