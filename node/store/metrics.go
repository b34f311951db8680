package store

import (
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"example.com/consus/node/trust"
	"example.com/consus/protocol/consus"
	api "example.com/consus/protocol/consus/consusv1"
)

type metrics struct {
	registry *prometheus.Registry
	handler  http.Handler
	commits  *prometheus.HistogramVec
	syncs    prometheus.Histogram
	refusals prometheus.Counter
	stall    prometheus.Gauge
	// counters is filled before the machine starts, and then only read.
	counters map[string]prometheus.Counter
}

var outcomeLabels = map[api.Outcome]string{
	api.Outcome_OUTCOME_UNKNOWN: "unknown", api.Outcome_OUTCOME_COMMITTED: "committed", api.Outcome_OUTCOME_ABORTED: "aborted",
	api.Outcome_OUTCOME_READ_ONLY: "read-only", api.Outcome_OUTCOME_TOO_OLD: "too-old",
}

func newMetrics(s *service, credentials *trust.Credentials) *metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}), statusCollector{s})
	add := promauto.With(registry)
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return add.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}
	m := &metrics{
		registry: registry,
		handler:  promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 8}), counters: map[string]prometheus.Counter{},
		commits: add.NewHistogramVec(prometheus.HistogramOpts{
			Name: "consus_commit_seconds", Help: "From a call to commit to its answer.", Buckets: prometheus.ExponentialBuckets(0.001, 1.5, 24),
		}, []string{"outcome"}),
		syncs: add.NewHistogram(prometheus.HistogramOpts{
			Name: "consus_sync_seconds", Help: "The time of one sync of the disk.", Buckets: prometheus.ExponentialBuckets(0.0001, 2, 16),
		}),
		stall: add.NewGauge(prometheus.GaugeOpts{
			Name: "consus_disk_stall_seconds", Help: "How long the oldest unfinished sync, write or read of keys has waited for the disk.",
		}),
	}
	m.commits.WithLabelValues("committed")
	m.refusals = counter("consus_overload_refusals_total", "Calls that this server refused because it was overloaded.").WithLabelValues()
	events := counter("consus_events_total", "Visits to the rare paths of the protocol.", "event")
	for _, name := range consus.Probes() {
		m.counters[name] = events.WithLabelValues(name)
	}
	families := map[string]*prometheus.CounterVec{
		"ballot": counter("consus_ballots_total", "Outcomes that this server learned as a member of their origin, by kind of ballot.", "kind"),
		"path":   counter("consus_paths_total", "The same outcomes, by whether this server was still on the cheap path.", "path"),
		"abort":  counter("consus_aborts_total", "Transactions of this server's clients that aborted.", "cause"),
		"wait":   counter("consus_lock_waits_total", "Requests for a lock that had to wait here.", "kind"),
	}
	for _, name := range consus.Counts() {
		family, label, _ := strings.Cut(name, ":")
		m.counters[name] = families[family].WithLabelValues(label)
	}
	if credentials != nil {
		add.NewGaugeFunc(prometheus.GaugeOpts{Name: "consus_certificate_expiry_timestamp_seconds", Help: "When this server's certificate expires."},
			func() float64 { return float64(credentials.Expires().Unix()) })
	}
	return m
}

func (m *metrics) probe(name string) { m.counters[name].Inc() }

func (m *metrics) ended(outcome api.Outcome, took time.Duration) {
	m.commits.WithLabelValues(outcomeLabels[outcome]).Observe(took.Seconds())
}

func (m *metrics) synced(took time.Duration) { m.syncs.Observe(took.Seconds()) }

func (m *metrics) stalled(waited time.Duration) { m.stall.Set(waited.Seconds()) }

func gaugesTo(out chan<- prometheus.Metric) func(name, help string, value float64, labels prometheus.Labels) {
	return func(name, help string, value float64, labels prometheus.Labels) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc(name, help, nil, labels), prometheus.GaugeValue, value)
	}
}

// statusCollector asks the machine at each scrape.
type statusCollector struct{ *service }

func (statusCollector) Describe(chan<- *prometheus.Desc) {}

func (c statusCollector) Collect(out chan<- prometheus.Metric) {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	status, _ := c.status(ctx) // without one, the server shows as not ready
	gauge := gaugesTo(out)
	oneIf := map[bool]float64{true: 1}
	gauge("consus_ready", "Whether commits work at this server.", oneIf[status != nil && c.trouble(true) == ""], nil)
	gauge("consus_window_transactions", "How many this server lets work at once.", float64(status.GetWindow()), nil)
	gauge("consus_waiting_transactions", "Those that wait for their turn at this server.", float64(status.GetWaiting()), nil)
	gauge("consus_epoch", "The number of this server's configuration.", float64(status.GetEpoch()), nil)
	gauge("consus_open_transactions", "Those of this server's clients.", float64(status.GetOpen()), nil)
	gauge("consus_watchers", "The watches that wait at this server for a change.", float64(status.GetWatchers()), nil)
	if status != nil {
		gauge("consus_keep_history_seconds", "How long this server is set to keep overwritten versions.", float64(status.KeepHistoryMs)/1000, nil)
	}
	if status.GetSnapshotVersion() != 0 {
		gauge("consus_snapshot_staleness_seconds", "How far this data center's newest snapshot is behind the present.", float64(status.StaleMs)/1000, nil)
	}
	for _, s := range status.GetServers() {
		labels := prometheus.Labels{"server": s.Name, "datacenter": s.Datacenter}
		gauge("consus_peer_up", "Whether a server was heard from lately.", oneIf[s.Up], labels)
		gauge("consus_peer_round_trip_seconds", "The latest round trip to a server.", s.RoundTripMs/1000, labels)
		gauge("consus_peer_lag_seconds", "The age of the oldest write that a server was lately found to lack, or the time since it was heard.", s.LagMs/1000, labels)
		gauge("consus_peer_tombstones", "The deleted keys that a server has yet to reclaim.", float64(s.Tombstones), labels)
		gauge("consus_peer_partitions_to_erase", "A server's old copies, and those of dropped tables.", float64(s.PartitionsToErase), labels)
	}
	for _, m := range status.GetMigrations() {
		gauge("consus_partitions_to_move", "Those that have yet to.", float64(m.Remaining), prometheus.Labels{"datacenter": m.Datacenter, "tenant": m.Tenant})
	}
}
