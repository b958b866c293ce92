package console

import (
	"bytes"
	"context"
	"fmt"
	"html"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"pgseal/audit"
	"pgseal/internal/auditdb"
	"pgseal/internal/catalog"
	"pgseal/internal/config"
	"pgseal/internal/keyring"
	"pgseal/internal/pgtest"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }

const (
	testToken = "token-for-tests-only"
	hostile   = `"'></a></option><script>document.title='owned'</script><img src=x>` + "\u202e"
	testMap   = `
columns:
  customers.ssn:   {search: true, normalize: digits, mask: "***-**-####"}
  customers.email: {search: true, normalize: lowercase}
  applicants.ssn:  {same_as: customers.ssn}
  cards.number:    {}
  profiles.born:   {type: date}
roles:
  app:        {reveal: ["*"], write: ["*"]}
  support:    {mask: ["*"], search: [customers.email]}
  compliance: {reveal: [customers.ssn], require_purpose: true}
`
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// site is a console on a real log and database, with a made-up catalog and keyring.
type site struct {
	testing.TB
	*Console
	cfg *config.File
}

func newSite(t testing.TB) site {
	db := pgtest.NewDatabase(t)
	pool, err := pgxpool.New(t.Context(), db.URL("app"))
	must(t, err)
	t.Cleanup(pool.Close)
	cfg, err := config.Parse(filepath.Join(t.TempDir(), "pgseal.yaml"),
		[]byte("database: "+db.URL("app")+"\nkeys: {provider: env}\naudit: {file: audit.jsonl}"+testMap))
	must(t, err)

	sealed := &catalog.SealedType{}
	cat := &catalog.Catalog{Relations: map[string][]*catalog.Relation{
		"customers":  {{Schema: "public", Name: "customers", Columns: []*catalog.Column{{Name: "ssn", Sealed: sealed}, {Name: "email", Sealed: sealed}}}},
		"applicants": {{Schema: "public", Name: "applicants", Columns: []*catalog.Column{{Name: "ssn"}}}},
		"cards":      {{Schema: "public", Name: "cards", Columns: []*catalog.Column{{Name: "number"}}, Drift: "cards.number is stored in plaintext"}},
	}}
	made := time.Date(2025, 1, 2, 0, 0, 0, 0, time.UTC)
	keys := []keyring.KeyStatus{
		{Column: "customers.ssn", Purpose: keyring.Data, Version: "v1", State: keyring.Disabled, Created: made, DestroyAfter: new(made.AddDate(0, 2, 0))},
		{Column: "customers.ssn", Purpose: keyring.Data, Version: "v2", State: keyring.Current, Created: made, Due: new(made.AddDate(1, 0, 0)), Overdue: true},
		{Column: "customers.ssn", Purpose: keyring.Index, Version: "v1", State: keyring.Current, Created: made},
	}
	c := New(Options{
		Token: testToken, Pool: pool, AuditKey: bytes.Repeat([]byte{3}, 32),
		Config:  func() *config.File { return cfg },
		Catalog: func() *catalog.Catalog { return cat },
		Keys:    func(context.Context) ([]keyring.KeyStatus, error) { return keys, nil },
	})
	c.patience = time.Minute
	t.Cleanup(c.Close)
	return site{t, c, cfg}
}

func (s site) write(n int, event func(i int) audit.Event) {
	l, err := auditdb.Open(s.Context(), s.options.Pool, s.cfg, s.options.AuditKey)
	must(s, err)
	for i := range n {
		l.Record(new(event(i)))
	}
	must(s, l.Close())
}

func (s site) record(events ...audit.Event) {
	s.write(len(events), func(i int) audit.Event { return events[i] })
}

func denied(role, statement string) audit.Event {
	return audit.Event{Kind: "statement", Outcome: "denied", Role: role, Statement: statement, Columns: []string{"customers.ssn"},
		SQLState: "42501", Rule: "grant.search", Message: role + " may not search customers.ssn", Hint: "Add customers.ssn to search."}
}

func revealed(role, purpose string, rows int64) audit.Event {
	return audit.Event{Kind: "statement", Outcome: "ok", Role: role, Purpose: purpose, Rows: rows,
		Columns: []string{"customers.email", "customers.ssn"}, Revealed: []string{"customers.ssn"}, Masked: []string{"customers.email"}}
}

func hostileEvent() audit.Event {
	return audit.Event{Kind: hostile, Outcome: "denied", Role: hostile, Actor: hostile, Address: hostile, Application: hostile, Purpose: hostile,
		Columns: []string{hostile}, Revealed: []string{hostile}, Rows: 1, Statement: hostile, SQLState: hostile, Rule: hostile, Message: hostile, Hint: hostile}
}

func (s site) request(method, path string, headers ...string) *httptest.ResponseRecorder {
	w, r := httptest.NewRecorder(), httptest.NewRequest(method, path, nil)
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	s.ServeHTTP(w, r)
	return w
}

func (s site) page(path string) string {
	s.Helper()
	w := s.request(http.MethodGet, path, "Authorization", "Bearer "+testToken)
	if w.Code != http.StatusOK {
		s.Fatalf("%s: %d %s", path, w.Code, w.Body)
	}
	return w.Body.String()
}

var (
	tags       = regexp.MustCompile(`(?s)<select.*?</select>|<[^>]*>`)
	denialLink = regexp.MustCompile(`/denial/\w+`)
)

// want checks a page's visible text. A phrase that starts with ! must be absent.
func (s site) want(path string, phrases ...string) {
	s.Helper()
	text := html.UnescapeString(strings.Join(strings.Fields(tags.ReplaceAllString(s.page(path), " ")), " "))
	for _, phrase := range phrases {
		if phrase, absent := strings.CutPrefix(phrase, "!"); strings.Contains(text, phrase) == absent {
			s.Errorf("%s: should have %q: %v\n%s", path, phrase, !absent, text)
		}
	}
}

func TestDenialsAreGroupedAndFiltered(t *testing.T) {
	s := newSite(t)
	old, sorted := denied("intern", "SELECT old"), denied("app", "SELECT ssn ORDER BY ssn")
	old.Time = time.Now().AddDate(0, 0, -40)
	sorted.Outcome, sorted.Rule, sorted.Columns = "unsupported", "sql.order", []string{"cards.number"}
	s.record(old, sorted, revealed("app", "", 1), denied("support", "WHERE ssn IN (?, ?)"), denied("support", "WHERE ssn IN (?, ?, ?)"),
		audit.Event{Kind: "login", Outcome: "denied", Role: "nobody", Rule: "login"})

	s.want("/", "4 refusals of 3 roles, in 3 groups", "nobody (login)", "!SELECT old",
		"2 support WHERE ssn IN (?, …) support may not search customers.ssn grant.search Add customers.ssn to search.")
	s.want("/?period=all", "5 refusals", "SELECT old")
	s.want("/?role=support", "2 refusals of 1 role,", "!sql.order")
	s.want("/?column=cards.number", "1 refusal of", "sql.order")
	s.want("/?outcome=unsupported", "1 refusal of", "sql.order")
	s.want("/?q=order+by", "1 refusal of", "sql.order")
	s.want("/?role=intern&period=24h", "Nothing matches", "Show all time")

	s.record(denied("support", "WHERE ssn IN (?,?)"))
	s.want(denialLink.FindString(s.page("/")), "Denied to support 3 times", "SQLSTATE 42501", "What would allow it Add customers.ssn to search.")
	if w := s.request(http.MethodGet, "/denial/none?token="+testToken); w.Code != http.StatusNotFound {
		t.Errorf("an unknown group: %d", w.Code)
	}
}

func TestReveals(t *testing.T) {
	s := newSite(t)
	refused, stopped := revealed("intern", "", 0), revealed("compliance", "case 7", 1000)
	refused.Outcome, stopped.Outcome = "denied", "denied"
	s.record(revealed("compliance", "case 7", 2), stopped, revealed("compliance", "case 8", 5), refused)
	s.want("/reveals", "1,007 rows in 3 statements, to 1 role", "compliance customers.ssn — case 7 2 1,002", "!customers.email", "!intern")
	s.want("/reveals?q=case+8", "5 rows in 1 statement")
}

func TestColumns(t *testing.T) {
	s := newSite(t)
	s.want("/columns", "***-**-#### sealed reveal app, compliance (with a purpose) mask support write app",
		"data v1 disabled , made 2025-01-02 , to be destroyed 2025-03-02", "due 2026-01-02 overdue",
		"being converted", "those of customers.ssn", "drift cards.number is stored in plaintext", "profiles.born date not created yet")
	s.options.Keys = func(context.Context) ([]keyring.KeyStatus, error) { return nil, os.ErrDeadlineExceeded }
	s.want("/columns", "The keys cannot be listed", "customers.ssn")
}

func TestIntegritySeesAnEditBehindTheIndex(t *testing.T) {
	s := newSite(t)
	s.want("/", "its file is missing")
	s.want("/integrity", "could not be checked")
	s.record(denied("support", "SELECT a"), denied("support", "SELECT b"))
	s.want("/", "2 refusals", "!missing")
	s.want("/integrity", "The chain verifies", "Checkpoint at record 2")

	data, err := os.ReadFile(s.cfg.Audit.File)
	must(t, err)
	first, second, _ := strings.Cut(string(data), "\n")
	must(t, os.WriteFile(s.cfg.Audit.File, []byte(second), 0o600))
	s.want("/integrity", "the oldest are absent")
	must(t, os.WriteFile(s.cfg.Audit.File, []byte(strings.Replace(first, "support", "someone", 1)+"\n"+second), 0o600))
	s.want("/integrity", "The chain does not verify", "audit.jsonl:1 record 1 was edited")

	s.Console = New(s.options)
	defer s.Close()
	s.patience = time.Minute
	s.want("/", "damaged or forged: 1 line", "!someone")
}

func TestSlowJobsDoNotHoldThePage(t *testing.T) {
	s := newSite(t)
	s.record(denied("support", "SELECT a"))
	proceed := make(chan struct{})
	for _, j := range []*job{&s.indexing, &s.verifying} {
		work := j.work
		j.work = func() {
			<-proceed
			work()
		}
	}
	s.patience = time.Millisecond
	s.want("/", "Still reading")
	s.want("/integrity", "Checking")
	close(proceed)
	s.patience = time.Minute
	s.want("/", "1 refusal", "!Still reading")
	s.want("/integrity?waiting", "The chain verifies")
}

func TestClientTextStaysText(t *testing.T) {
	s := newSite(t)
	s.record(hostileEvent())
	for _, path := range []string{"/", "/reveals", denialLink.FindString(s.page("/")), "/?q=%22%3E%3Cscript%3E&role=%3Cscript%3E"} {
		if page := s.page(path); strings.Contains(page, "<script") || strings.Contains(page, "<img") || !strings.Contains(page, "&lt;script&gt;") {
			t.Errorf("%s:\n%s", path, page)
		}
		s.want(path, "!\u202e")
	}
}

func TestEveryPageNeedsTheToken(t *testing.T) {
	s := newSite(t)
	s.record(denied("support", "SELECT secret_shape"))
	forged := fmt.Sprintf("%s=%d.00", sessionCookie, time.Now().Add(time.Hour).Unix())
	for _, path := range []string{"/", denialLink.FindString(s.page("/")), "/reveals", "/columns", "/integrity"} {
		for _, w := range []*httptest.ResponseRecorder{
			s.request(http.MethodGet, path),
			s.request(http.MethodGet, path+"?token=wrong"),
			s.request(http.MethodGet, path, "Authorization", "Bearer "+testToken+"x"),
			s.request(http.MethodGet, path, "Cookie", forged),
			s.request(http.MethodPost, "/login"),
		} {
			if w.Code != http.StatusUnauthorized || strings.Contains(w.Body.String(), "customers") ||
				!strings.HasPrefix(w.Header().Get("Content-Security-Policy"), "default-src 'none'") {
				t.Errorf("%s: %d %v", path, w.Code, w.Header())
			}
		}
		if w := s.request(http.MethodPost, path+"?token="+testToken); w.Code != http.StatusMethodNotAllowed {
			t.Errorf("POST %s: %d", path, w.Code)
		}
	}
	s.options.Token = ""
	if w := s.request(http.MethodGet, "/?token=", "Authorization", "Bearer "); w.Code != http.StatusUnauthorized {
		t.Errorf("an empty token: %d", w.Code)
	}
}

func TestLinkStartsASessionThatExpires(t *testing.T) {
	s := newSite(t)
	w := s.request(http.MethodGet, "/reveals?role=app&token="+testToken, "Accept", "text/html")
	cookie := w.Header().Get("Set-Cookie")
	if w.Header().Get("Location") != "/reveals?role=app" || strings.Contains(cookie, testToken) || !strings.Contains(cookie, "HttpOnly") {
		t.Fatalf("got %v", w.Header())
	}
	if w := s.request(http.MethodGet, "/columns", "Cookie", cookie); w.Code != http.StatusOK {
		t.Errorf("in the session: %d", w.Code)
	}
	s.now = func() time.Time { return time.Now().Add(sessionLife) }
	if w := s.request(http.MethodGet, "/columns", "Cookie", cookie); w.Code != http.StatusUnauthorized {
		t.Errorf("after the session: %d", w.Code)
	}
}
