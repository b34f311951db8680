package sim

import (
	"bytes"
	"context"
	"encoding/json"
	"html"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/wrapperspb"

	"example.com/consus/protocol"
)

// driver uses the page as a reader would, and leaves what it saw in the title.
const driver = `<script>
const errors = [];
window.onerror = (message) => errors.push(message);
ready.then(() => {
  const seen = { verdict: byId("verdict").textContent, blamed: document.querySelectorAll("tr.blamed").length, porcupine: byId("porcupine")?.srcdoc.length ?? 0 };
  const overlap = (a, b) => a !== b && Math.abs(a.y - b.y) < LINE && a.x < b.x + b.width && b.x < a.x + a.width;
  seen.labels = labels.map((l) => l.text);
  seen.overlaps = labels.filter((a) => labels.some((b) => overlap(a, b))).length;
  seen.story = byId("story")?.textContent ?? "";
  seen.bold = [...document.querySelectorAll("#story .chain")].map((row) => row.textContent);
  if (byId("past")) byId("past").click();
  if (!byId("background").checked) byId("background").click();
  byId("whole").click();
  draw();
  seen.whole = byId("shown").textContent;
  seen.ink = new Set(pen.getImageData(0, 0, canvas.width, canvas.height).data).size;
  const [x1, y1, x2, y2] = segment(drawn.at(-1)), box = canvas.getBoundingClientRect();
  canvas.dispatchEvent(new PointerEvent("pointermove", { clientX: box.left + (x1 + x2) / 2, clientY: box.top + (y1 + y2) / 2 }));
  seen.pointed = byId("detail").textContent;
  explain(messages.sent.length - 1);
  seen.last = byId("detail").textContent;
  byId("find").value = "b-c1";
  byId("find").dispatchEvent(new Event("input"));
  document.querySelector("#txns button").click();
  seen.chosen = byId("shown").textContent;
  document.title = JSON.stringify({ ...seen, errors, injected: Boolean(window.injected) || document.querySelector("img") !== null });
});
</script>`

type sights struct {
	Verdict, Whole, Pointed, Last, Chosen string
	Blamed, Porcupine, Ink                int
	Story                                 string
	Labels, Bold                          []string
	Overlaps                              int
	Errors                                []string
	Injected                              bool
}

func browse(t *testing.T, system System, result *Result) (seen sights, size int) {
	t.Helper()
	browser, err := exec.LookPath("chromium")
	if err != nil {
		t.Skip("chromium is not on the PATH")
	}
	var page bytes.Buffer
	if err := Report(t.Context(), &page, system, result); err != nil {
		t.Fatal(err)
	}
	// The browser's helpers may still write to its folder as it is removed.
	dir, err := os.MkdirTemp("", "report")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()
	path := filepath.Join(dir, "report.html")
	if err := os.WriteFile(path, append(page.Bytes(), driver...), 0o600); err != nil {
		t.Fatal(err)
	}
	args := []string{
		"--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking", "--disable-component-update", "--disable-sync",
		"--user-data-dir=" + dir, "--window-size=1300,900", "--virtual-time-budget=600000", "--dump-dom", "file://" + path,
	}
	if os.Geteuid() == 0 {
		args = append(args, "--no-sandbox") // it will not start as root otherwise
	}
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	dom, err := exec.CommandContext(ctx, browser, args...).Output()
	title := regexp.MustCompile(`<title>(.*?)</title>`).FindSubmatch(dom)
	if err != nil || title == nil || json.Unmarshal([]byte(html.UnescapeString(string(title[1]))), &seen) != nil {
		t.Fatalf("the page never finished: %v, %q", err, title)
	}
	if len(seen.Errors) > 0 || seen.Injected || seen.Overlaps > 0 || seen.Ink < 50 || !strings.Contains(seen.Pointed, "sent at") || !strings.Contains(seen.Chosen, "of b-c1#") {
		t.Fatalf("%+v", seen)
	}
	return seen, page.Len()
}

func TestReportShowsTheFailureAndKeepsTextAsText(t *testing.T) {
	const hostile = `</script><img src=x onerror=injected=1><!--`
	s := toyScenario(Fault{Kind: "crash", Target: "c", At: Duration(time.Second), For: Duration(time.Second)})
	s.About, s.Workload.Kind, s.Workload.Keys, s.Workload.Clients = hostile, "rmw", 1, 1
	s.Txns = []Txn{{Client: "a-c1", Ops: "put 0"}, {Client: "b-c1", At: Duration(time.Second), Ops: "get 0"}}
	result := chatter(hostile).run(t, s, Options{})
	result.Failure.Message += hostile

	seen, _ := browse(t, chatter(hostile).system(), result)
	if seen.Verdict != result.Sentence() || !strings.Contains(seen.Verdict, "stale-read") || seen.Blamed != 2 || seen.Porcupine == 0 || !strings.Contains(seen.Last, hostile) {
		t.Errorf("%+v", seen)
	}
}

func TestReportOpensOnTheCausesOfTheBadAnswer(t *testing.T) {
	system, s := relaySystem(), relayScenario(Fault{Kind: "delay", Target: "a-1", Other: "b-1", Message: "copyOf", By: Duration(time.Second)})
	result, err := Run(t.Context(), system, s, 1, Options{})
	if err != nil {
		t.Fatal(err)
	}
	wantFailure(t, result, "stale-read", "in key k0")
	seen, _ := browse(t, system, result)
	for _, label := range []string{"primary", "backup", "read k0: 1", "copyOf, late", "stored"} {
		if !slices.Contains(seen.Labels, label) {
			t.Errorf("%q is not among the labels %q", label, seen.Labels)
		}
	}
	if len(seen.Bold) != 2 || !strings.Contains(seen.Bold[0], "b-1 from b-c1: ask{") || !strings.Contains(seen.Story, `copyOf{Key=k0 Value="1"} (sent at 0.100ms, late)`) {
		t.Errorf("the chain is %q, in the story %s", seen.Bold, seen.Story)
	}
}

func TestReportOfAMillionEventsStaysUsable(t *testing.T) {
	busy := toy(func(self protocol.Addr, ev protocol.Event, out *protocol.Effects) {
		for i := 0; i < 1200 && ev.Kind == protocol.TimerFired; i++ {
			out.Send((self+1)%3, wrapperspb.Int32(int32(i)))
		}
	})
	s := toyScenario()
	s.Duration, s.Network.Jitter = Duration(30*time.Second), 1
	result := busy.run(t, s, Options{})
	seen, size := browse(t, busy.system(), result)
	if result.Events < 1_000_000 || size > 20<<20 || !strings.Contains(seen.Whole, "zoom in for all") {
		t.Errorf("%d events in %d bytes: %+v", result.Events, size, seen)
	}
}
