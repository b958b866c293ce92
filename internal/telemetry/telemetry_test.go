package telemetry

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"pgseal/audit"
	"pgseal/internal/catalog"
	"pgseal/internal/keyring"
)

const alertRules = "../../configs/alerts.yaml"

func TestMain(m *testing.M) {
	for _, variable := range os.Environ() { // never reach a developer's own collector
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "OTEL_") {
			_ = os.Unsetenv(name)
		}
	}
	os.Exit(m.Run())
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func start(t testing.TB) *Telemetry {
	tel, err := New(t.Context())
	must(t, err)
	return tel
}

// watching returns a Telemetry in which every metric has a value. Its keyring answers only once.
func watching(t *testing.T) *Telemetry {
	tel := start(t)
	log, err := audit.Open(audit.Options{Path: filepath.Join(t.TempDir(), "audit.jsonl"), Key: make([]byte, 32)})
	must(t, err)
	t.Cleanup(func() { must(t, log.Close()) })
	must(t, tel.WatchAudit(log))
	must(t, tel.WatchCatalog(func() *catalog.Catalog {
		return &catalog.Catalog{Relations: map[string][]*catalog.Relation{"a": {{Drift: "plaintext"}, {}}, "b": {{Drift: "type"}}}}
	}))
	var asked atomic.Bool
	must(t, tel.WatchKeys(func(context.Context) ([]keyring.KeyStatus, error) {
		if asked.Swap(true) {
			return nil, os.ErrDeadlineExceeded
		}
		return []keyring.KeyStatus{
			{Column: "c.ssn", Purpose: keyring.Data, State: keyring.Current, Overdue: true},
			{Column: "c.ssn", Purpose: keyring.Data, State: keyring.Destroyed},
			{Column: "c.ssn", Purpose: keyring.Index, State: keyring.Current},
		}, nil
	}))
	for i, counter := range []*atomic.Int64{
		&tel.Untouched, &tel.Rewritten, &tel.Denied, &tel.Unsupported, &tel.Failed, &tel.Sealed, &tel.Opened, &tel.Masked, &tel.Searched,
		&tel.OpenFailures, &tel.OldKeyUses, &tel.PlanHits, &tel.PlanMisses, &tel.Connections, &tel.LoginFailures, &tel.ReloadFailures,
		tel.Revealed("app"),
	} {
		counter.Add(int64(i + 1))
	}
	tel.Revealed("app").Add(100)
	tel.Revealed(`idle"`)
	tel.KeyCall("unwrap", 20*time.Millisecond, nil)
	tel.KeyCall("unwrap", time.Second, errors.New("throttled"))
	tel.KeyCall("unwrap", time.Second, context.Canceled)
	return tel
}

func get(h http.Handler, path string) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	h.ServeHTTP(w, httptest.NewRequest(http.MethodGet, path, nil))
	return w
}

func scrape(t *testing.T, tel *Telemetry) string {
	w := get(tel.Handler(nil), "/metrics")
	if w.Code != http.StatusOK {
		t.Fatalf("%d: %s", w.Code, w.Body)
	}
	return w.Body.String()
}

func wantLines(t *testing.T, page, lines string) {
	t.Helper()
	for line := range strings.Lines(strings.TrimSpace(lines) + "\n") {
		if !strings.Contains(page, "\npgseal_"+strings.TrimLeft(line, "\t")) {
			t.Errorf("the page lacks pgseal_%s", strings.TrimSpace(line))
		}
	}
}

func TestPrometheusPage(t *testing.T) {
	tel := watching(t)
	const keys = `
		keys_overdue{column="c.ssn",purpose="data"} 1
		keys_overdue{column="c.ssn",purpose="index"} 0
		keys_versions{column="c.ssn",purpose="data",state="destroyed"} 1
		keys_versions{column="c.ssn",purpose="data",state="disabled"} 0`
	wantLines(t, scrape(t, tel), keys+`
		keys_readable 1
		statements_total{outcome="untouched"} 1
		statements_total{outcome="rewritten"} 2
		statements_total{outcome="denied"} 3
		statements_total{outcome="unsupported"} 4
		statements_total{outcome="error"} 5
		values_sealed_total 6
		values_opened_total 7
		values_masked_total 8
		values_searched_total 9
		open_failures_total 10
		old_key_uses_total 11
		plan_cache_lookups_total{result="hit"} 12
		plan_cache_lookups_total{result="miss"} 13
		connections 14
		login_failures_total 15
		reload_failures_total 16
		values_revealed_total{role="app"} 117
		values_revealed_total{role="idle\""} 0
		key_service_errors_total 1
		key_service_duration_seconds_bucket{operation="unwrap",le="0.025"} 1
		key_service_duration_seconds_count{operation="unwrap"} 3
		drift_relations 2
		audit_writable 1
		audit_lag_seconds{stage="disk"} 0
		audit_lag_seconds{stage="database"} 0`)
	wantLines(t, scrape(t, tel), keys+"\nkeys_readable 0")
}

func TestRulesAndManualNameRealMetrics(t *testing.T) {
	page := scrape(t, watching(t))
	rules, err := os.ReadFile(alertRules)
	must(t, err)
	manual, err := os.ReadFile("../../docs/telemetry.md")
	must(t, err)
	for _, name := range regexp.MustCompile(`\b(pgseal|process)_\w+`).FindAllString(string(rules)+string(manual), -1) {
		if !strings.Contains(page, "# TYPE "+name+" ") {
			t.Errorf("%s is not a metric", name)
		}
	}
	for _, metric := range regexp.MustCompile(`# TYPE (pgseal_\w+)`).FindAllStringSubmatch(page, -1) {
		if !strings.Contains(string(manual), metric[1]) {
			t.Errorf("%s is not in the manual", metric[1])
		}
	}
}

func TestHealthAndReadiness(t *testing.T) {
	trouble := errors.New("the audit log cannot be written")
	h := start(t).Handler(func() error { return trouble })
	if w := get(h, "/readyz"); w.Code != http.StatusServiceUnavailable || !strings.Contains(w.Body.String(), "audit log") {
		t.Errorf("not ready: %d %s", w.Code, w.Body)
	}
	if w := get(h, "/healthz"); w.Code != http.StatusOK {
		t.Errorf("alive: %d", w.Code)
	}
	trouble = nil
	if w := get(h, "/readyz"); w.Code != http.StatusOK {
		t.Errorf("ready: %d", w.Code)
	}
}

func TestNothingRunsWithoutVariables(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	tel := start(t)
	tel.Trace(time.Now(), &audit.Event{}, "")
	if tel.Tracing() {
		t.Error("tracing is on")
	}
}

func TestParent(t *testing.T) {
	for sql, want := range map[string]string{
		"SELECT 1 /*traceparent='" + parent + "'*/":                              parent,
		"SELECT 1 /*route='a',traceparent='" + parent + "',tracestate='b'*/;\n ": parent,
		"SELECT '/*traceparent=''" + parent + "''*/'":                            "",
		"SELECT $$/*traceparent='" + parent + "'*/$$":                            "",
		"SELECT 1 /*traceparent='123-45-6789'*/":                                 "",
		"":                                                                       "",
	} {
		if got := Parent([]byte(sql)); got != want {
			t.Errorf("%s: got %q", sql, got)
		}
	}
}
