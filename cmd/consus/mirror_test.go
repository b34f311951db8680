package main

import (
	"context"
	"errors"
	"maps"
	"strings"
	"testing"
	"time"

	"example.com/consus/node/client"
)

// mirror follows the appender's lists by a watch, and holds snapshots to what that has shown.
type mirror struct {
	lists             map[string]string
	events, snapshots int
}

// follow runs until ctx ends. Each transaction appends one value to a list, so any gap or repeat shows.
func (m *mirror) follow(ctx context.Context, t *testing.T, watcher, reader *client.Client, after uint64) {
	m.lists = map[string]string{}
	checked := time.Now()
	for event, err := range watcher.Watch(ctx, client.Watch{Start: []byte("0"), End: []byte(":"), After: after}) {
		if err != nil {
			if ctx.Err() == nil {
				t.Errorf("the watch ended: %v", err)
			}
			return
		}
		for _, change := range event.Changes {
			key, list := string(change.Key), strings.TrimSpace(string(change.Value))
			if before := list[:max(strings.LastIndex(list, " "), 0)]; before != m.lists[key] || event.Version <= after {
				t.Errorf("at version %d, after %d, the watch takes list %s from %q to %q", event.Version, after, key, m.lists[key], list)
				return
			}
			m.lists[key] = list
		}
		after, m.events = event.Version, m.events+min(len(event.Changes), 1)
		if time.Since(checked) > 2*time.Second {
			m.compare(ctx, t, reader.SnapshotAt(event.Version))
			checked = time.Now()
		}
	}
}

// compare gives up on a snapshot that is out of reach, but not on one that is wrong.
func (m *mirror) compare(ctx context.Context, t *testing.T, snapshot *client.Snapshot) {
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	found := map[string]string{}
	for pair, err := range snapshot.Scan(ctx, client.Range{Start: []byte("0"), End: []byte(":")}) {
		if err != nil {
			if !errors.Is(err, client.ErrUnavailable) {
				t.Errorf("a snapshot failed: %v", err)
			}
			return
		}
		found[string(pair.Key)] = strings.TrimSpace(string(pair.Value))
	}
	if m.snapshots++; !maps.Equal(found, m.lists) {
		t.Errorf("the snapshot at version %d, with %d lists, differs from the watch, with %d", snapshot.Version(), len(found), len(m.lists))
	}
}
