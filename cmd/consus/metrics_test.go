package main

import (
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const alertsFile, dashboardFile = "../../deploy/alerts.yml", "../../deploy/dashboard.json"

// scrape has, for each metric, its last value and the names of its labels.
type scrape struct {
	values map[string]float64
	labels map[string][]string
}

func (s rig) scrape() scrape {
	_, text := s.fetch(s.stockTLS("admin"), "/metrics")
	found := scrape{map[string]float64{"up": 1}, map[string][]string{}} // Prometheus adds that one itself
	for _, line := range regexp.MustCompile(`(?m)^(\w+)(\{.*\})? (\S+)$`).FindAllStringSubmatch(text, -1) {
		value, err := strconv.ParseFloat(line[3], 64)
		must(s.T, err)
		found.values[line[1]] = value
		found.labels[line[1]] = captures(`(\w+)="`, line[2])
	}
	return found
}

func captures(pattern, text string) (all []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		all = append(all, match[1])
	}
	return all
}

// shippedQueries returns the expressions of the alerts and of the dashboard.
func shippedQueries(t *testing.T) []string {
	alerts, err := os.ReadFile(alertsFile)
	must(t, err)
	dashboard, err := os.ReadFile(dashboardFile)
	must(t, err)
	queries := captures(`(?s)expr:(.*?)\n +(?:for|labels):`, string(alerts))
	type panel struct{ Targets []struct{ Expr string } }
	for _, p := range decode[struct{ Panels []panel }](t, string(dashboard)).Panels {
		for _, target := range p.Targets {
			queries = append(queries, target.Expr)
		}
	}
	if want := strings.Count(string(alerts), "- alert:") + strings.Count(string(dashboard), `"expr"`); len(queries) != want || want == 0 {
		t.Fatalf("found %d queries, of %d", len(queries), want)
	}
	return queries
}

// namesIn returns the metrics and the labels that a query names.
func namesIn(query string) (metrics, labels []string) {
	const grouping, matchers = `\bby \(([^)]*)\)`, `\{[^}]*\}`
	labels = captures(`(\w+)`, strings.Join(captures(grouping, query), " "))
	labels = append(labels, captures(`(\w+)[=!]~?"`, query)...)
	const others = `\[[^]]*\]|\w+\(|\b(sum|min|max|and|offset)\b`
	rest := regexp.MustCompile(grouping+"|"+matchers+"|"+others).ReplaceAllString(query, " ")
	return captures(`\b([a-zA-Z_]\w*)`, rest), labels
}

func TestMetricsCountWhatIsStoredAndHaveAllThatTheAlertsAndTheDashboardName(t *testing.T) {
	s := newRig(t, "init --datacenters a --servers 1")
	s.serve("a-1")
	eventually(t, "a history", func() bool { return s.do("scan --snapshot").code == 0 })
	for _, command := range []string{"put a old", "put a newer", "put bb 1", "put gone 1", "del gone", "scan --fresh"} {
		s.do("%s", command).want(t, 0)
	}
	launch(t, process(t, "watch", "a"))
	var got scrape
	eventually(t, "a count and a watcher", func() bool {
		got = s.scrape()
		return got.values["consus_keys"] > 0 && got.values["consus_watchers"] == 1
	})
	for name, bounds := range map[string][2]float64{
		"keys": {2, 2}, "data_bytes": {9, 9}, "peer_tombstones": {0, 1},
		"history_versions": {2, 2}, "history_bytes": {9, 200}, "history_age_seconds": {1e-9, 300}, "keep_history_seconds": {300, 300},
		"snapshot_staleness_seconds": {0, 60}, "disk_used_bytes": {1000, 100 << 20},
		"disk_available_bytes": {1, got.values["consus_disk_capacity_bytes"]},
	} {
		if value, ok := got.values["consus_"+name]; !ok || value < bounds[0] || value > bounds[1] {
			t.Errorf("%s is %v (present: %t), and should be within %v", name, value, ok, bounds)
		}
	}

	s.do("admin add-server a-2 --datacenter a --dir %s --port %d", s.dir, s.port).want(t, 0)
	s.serve("a-2")
	eventually(t, "a migration", func() bool {
		got = s.scrape()
		return got.values["consus_partitions_to_move"] > 0
	})
	for _, query := range shippedQueries(t) {
		metrics, labels := namesIn(query)
		if len(metrics) == 0 {
			t.Errorf("no metric was found in %s", query)
		}
		for _, metric := range metrics {
			if _, ok := got.values[metric]; !ok {
				t.Errorf("a server has no %s, for %s", metric, query)
			}
			for _, label := range labels {
				if label != "job" && label != "instance" && !slices.Contains(got.labels[metric], label) {
					t.Errorf("%s has no label %s, for %s", metric, label, query)
				}
			}
		}
	}
}

func TestAlertsFireWhenTheyShould(t *testing.T) {
	if _, err := exec.LookPath("promtool"); err != nil {
		t.Skip("promtool is not installed")
	}
	rules := "groups:\n- name: all\n  rules:\n" // so that it parses the dashboard's queries too
	for i, query := range shippedQueries(t) {
		query = strings.NewReplacer("$__rate_interval", "1m", ">-", "").Replace(query)
		rules += "  - {record: query" + strconv.Itoa(i) + ", expr: " + strconv.Quote(query) + "}\n"
	}
	for _, args := range [][]string{
		{"check", "rules", alertsFile, tempFile(t, "queries.yml", rules)}, {"test", "rules", "testdata/alerts_test.yml"},
	} {
		if said, err := exec.CommandContext(t.Context(), "promtool", args...).CombinedOutput(); err != nil {
			t.Errorf("promtool %v: %v\n%s", args, err, said)
		}
	}
}
