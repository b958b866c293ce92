//go:build clients

package console

import (
	"context"
	"flag"
	"math/rand/v2"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"pgseal/audit"
)

var screenshots = flag.String("screenshots", "", "save a picture of each page in this folder")

type browser struct {
	*testing.T
	ctx context.Context
	url string
}

func newBrowser(t *testing.T, s site) browser {
	server := httptest.NewServer(s.Console)
	t.Cleanup(server.Close)
	options := []chromedp.ExecAllocatorOption{chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")}
	for name := range strings.FieldsSeq(`headless disable-gpu disable-quic no-first-run no-proxy-server hide-scrollbars
		disable-background-networking disable-component-update disable-sync disable-dev-shm-usage`) {
		options = append(options, chromedp.Flag(name, true))
	}
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox)
	}
	ctx, cancel := context.WithTimeout(context.Background(), 3*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, append(options, chromedp.WSURLReadTimeout(time.Minute))...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	must(t, chromedp.Do(ctx, chromedp.EmulateViewport(1280, 800)))
	return browser{t, ctx, server.URL}
}

// load runs steps that end in a new page.
func (b browser) load(steps ...chromedp.Action[chromedp.Void]) {
	b.Helper()
	_, err := chromedp.RunResponse(b.ctx, steps...)
	must(b, err)
}

func (b browser) see(selector chromedp.CSS, want string) {
	b.Helper()
	text, err := chromedp.Run(b.ctx, chromedp.Text(selector))
	must(b, err)
	if !strings.Contains(text, want) {
		b.Fatalf("%s lacks %q:\n%s", selector, want, text)
	}
}

func (b browser) check(expression string) {
	b.Helper()
	holds, err := chromedp.Run(b.ctx, chromedp.Evaluate[bool](expression))
	must(b, err)
	if !holds {
		b.Errorf("false: %s", expression)
	}
}

func (b browser) picture(name string) {
	b.check("document.documentElement.scrollWidth <= innerWidth")
	if *screenshots != "" {
		png, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
		must(b, err)
		must(b, os.WriteFile(filepath.Join(*screenshots, name+".png"), png, 0o644))
	}
}

// busyDay is a made-up day, with a burst of one denial in it.
func busyDay() (events []audit.Event) {
	random := rand.New(rand.NewPCG(1, 2))
	add := func(n int, from, to time.Duration, e audit.Event) {
		for range n {
			e.Time = time.Now().Add(-from + time.Duration(random.Int64N(int64(from-to))))
			e.Address, e.Application = "10.0.4.17:50412", "helpdesk"
			events = append(events, e)
		}
	}
	refusal := func(outcome, role, column, statement, rule, message, hint string) audit.Event {
		return audit.Event{Kind: "statement", Outcome: outcome, Role: role, Columns: []string{column}, Statement: statement,
			SQLState: map[string]string{"denied": "42501", "unsupported": "0A000"}[outcome], Rule: rule, Message: message, Hint: hint}
	}
	const allDay = 23 * time.Hour
	search := refusal("denied", "support", "customers.ssn", "SELECT id, name FROM customers WHERE ssn = $1", "grant.search",
		`role "support" may not search sealed column customers.ssn`, "Add customers.ssn to roles.support.search in the column map.")
	add(58, allDay, 0, search)
	add(70, 7*time.Hour, 5*time.Hour, search)
	add(61, allDay, 0, refusal("unsupported", "app", "customers.email", "SELECT * FROM customers ORDER BY email LIMIT ?", "sql.order",
		"sealed column customers.email cannot be sorted", "Sort by a plain column, or sort in the application."))
	add(23, allDay, time.Hour, refusal("denied", "compliance", "customers.ssn", "SELECT ssn FROM customers WHERE id = ?", "role.require_purpose",
		`role "compliance" may not read sealed column customers.ssn`, "State why you need it first: SET pgseal.purpose = '...'. A purpose lasts 15m0s."))
	add(4, 3*time.Hour, 2*time.Hour, refusal("denied", "intern", "customers.email", "COPY customers TO STDOUT", "grant.reveal",
		`role "intern" may not read sealed column customers.email`, "Add customers.email to roles.intern.reveal in the column map."))
	add(900, allDay, 0, revealed("app", "", 3))
	add(6, 4*time.Hour, 3*time.Hour, revealed("compliance", "subpoena 2026-114", 1))
	slices.SortFunc(events, func(a, b audit.Event) int { return a.Time.Compare(b.Time) })
	return events
}

func TestBrowserWalksFromADenialToItsReason(t *testing.T) {
	s := newSite(t)
	s.record(busyDay()...)
	b := newBrowser(t, s)

	b.load(chromedp.Navigate(b.url))
	b.load(chromedp.SendKeys("input[name=token]", "wrong"), chromedp.Click("button"))
	b.see(".notice", "not the token")
	b.picture("login")
	b.load(chromedp.SendKeys("input[name=token]", testToken), chromedp.Click("button"))
	b.see(".title", "216 refusals of 4 roles")
	b.check("document.querySelector('.plot g').getBoundingClientRect().height > 0")
	b.check("getComputedStyle(document.querySelector('header')).display == 'flex'") // the policy lets the style sheet in
	b.picture("console")

	b.load(chromedp.SetValue("select[name=role]", "compliance"), chromedp.Click("button"))
	b.see(".title", "23 refusals of 1 role")
	b.load(chromedp.Click("a.statement"))
	b.see("#statement", "SELECT ssn FROM customers")
	b.see("#why", "role.require_purpose")
	b.see("#remedy", "SET pgseal.purpose")
	b.see("#recent", "helpdesk")
	b.picture("denial")

	for page, want := range map[string]string{"reveals": "subpoena 2026-114", "columns": "overdue", "integrity": "The chain verifies"} {
		b.load(chromedp.Click(chromedp.CSS("nav a[href='/" + page + "']")))
		b.see("main", want)
		b.picture(page)
	}

	s.record(hostileEvent())
	must(t, chromedp.Do(b.ctx, chromedp.EmulateViewport(420, 800)))
	for _, step := range []chromedp.Action[chromedp.Void]{chromedp.Navigate(b.url + "/?q=script"), chromedp.Click("a.statement")} {
		b.load(step)
		b.see("main", "<script>document.title='owned'</script>")
		b.check("document.title != 'owned' && !document.querySelector('script, img')")
		b.picture("narrow")
	}
}
