package main

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// Most heaps are small and garbage is plenty, so a heap may grow by four times its live size before it is collected.
const generousGC = 400

func tunesGC() bool { return os.Getenv("GOGC")+os.Getenv("GOMEMLIMIT") == "" }

// boundGarbage collects sooner while a server's live heap is large, as it is during a bulk write.
// Otherwise each byte of that write would cost five.
func boundGarbage(ctx context.Context) {
	const garbage, leastGC = 64 << 20, 40
	live, percent := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}, generousGC
	for tick := time.Tick(100 * time.Millisecond); ; {
		select {
		case <-tick:
		case <-ctx.Done():
			return
		}
		metrics.Read(live)
		if next := int(min(max(100*garbage/(live[0].Value.Uint64()+1), leastGC), generousGC)); next != percent {
			percent = next
			debug.SetGCPercent(percent)
		}
	}
}
