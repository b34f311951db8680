package store

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/prometheus/client_golang/prometheus"

	"example.com/consus/protocol"
	"example.com/consus/protocol/consus"
)

const (
	// A count of the keys rests for restFactor times as long as each page took, and again for so many times
	// as long as the whole took. So it has a tenth of a core while it runs, and a hundredth in all.
	restFactor = 9
	stockPause = time.Minute
	roomPause  = time.Second
)

// stockCollector reports what is on the disk. The machine takes no part in that.
type stockCollector struct {
	stock sample[consus.Stock]
	room  sample[room]
}

// room is the bytes of a data folder, and those of its file system.
type room struct {
	folder int64
	vfs.DiskUsage
}

func newStockCollector(s *service, dir string) *stockCollector {
	c := &stockCollector{}
	c.stock.take = s.takeStock
	c.stock.pause = func(took time.Duration) time.Duration { return max(stockPause, restFactor*took) }
	c.room.take = func() (room, error) { return measureRoom(dir) }
	c.room.pause = func(time.Duration) time.Duration { return roomPause }
	return c
}

func (*stockCollector) Describe(chan<- *prometheus.Desc) {}

func (c *stockCollector) Collect(out chan<- prometheus.Metric) {
	gauge := gaugesTo(out)
	if r := c.room.get(); r != nil {
		gauge("consus_disk_used_bytes", "The size of the files in this server's data folder.", float64(r.folder), nil)
		gauge("consus_disk_available_bytes", "The room that is left in that folder's file system.", float64(r.AvailBytes), nil)
		gauge("consus_disk_capacity_bytes", "The size of that file system.", float64(r.TotalBytes), nil)
	}
	if s := c.stock.get(); s != nil {
		gauge("consus_keys", "The keys that this server has a copy of, at the last count.", float64(s.Keys), nil)
		gauge("consus_data_bytes", "The size of those keys and their values.", float64(s.Bytes), nil)
		gauge("consus_history_versions", "The overwritten versions that this server keeps, at the last count.", float64(s.Older), nil)
		gauge("consus_history_bytes", "The size of those versions, before compression.", float64(s.OlderBytes), nil)
		gauge("consus_history_age_seconds", "How long before that count the first of them was overwritten.", s.OlderAge.Seconds(), nil)
	}
}

func (s *service) takeStock() (consus.Stock, error) {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	status, err := s.status(ctx)
	if err != nil {
		return consus.Stock{}, err
	}
	var rest time.Duration
	read := func(r protocol.Read) ([]protocol.Item, error) {
		select {
		case <-time.After(rest):
		case <-s.node.Done():
		}
		began := time.Now()
		items, err := s.node.Peek(r)
		rest = restFactor * time.Since(began)
		return items, err
	}
	return consus.TakeStock(read, status.SnapshotVersion)
}

func measureRoom(dir string) (r room, err error) {
	r.DiskUsage, err = vfs.Default.GetDiskUsage(dir)
	if err != nil {
		return r, err
	}
	err = fs.WalkDir(os.DirFS(dir), ".", func(_ string, entry fs.DirEntry, err error) error {
		var info fs.FileInfo
		if err == nil {
			info, err = entry.Info()
		}
		if err == nil && !info.IsDir() {
			r.folder += info.Size()
		}
		if errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) { // a file just compacted away, or lost+found
			return nil
		}
		return err
	})
	return r, err
}
