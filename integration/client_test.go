package integration

import (
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"pgseal/integration/internal/harness"
)

const clientData = "testdata/clients/"

// A clientStep runs part of an application against a database, and returns
// what the application saw.
type clientStep func(t *testing.T, url string) string

// testClient runs an application on plain PostgreSQL and then through pgseal,
// and requires the same output from both. Its migrations run twice, and its
// work must include a duplicate insert.
func testClient(t *testing.T, migrate, work clientStep) {
	env := harness.New(t, corpusText(t, clientData+"pgseal.yaml"))
	plain := env.Twin().URL("app")
	wantFirst, wantSecond, wantWork := migrate(t, plain), migrate(t, plain), work(t, plain)
	if !strings.Contains(wantWork, "900-11-0001") || !strings.Contains(wantWork, "23505") {
		t.Fatalf("on plain PostgreSQL the client showed no value, or no duplicate:\n%s", wantWork)
	}

	env.Apply()
	proxy := env.Serve()
	same := func(what, want string, step clientStep) {
		t.Helper()
		if diff := cmp.Diff(strings.Split(want, "\n"), strings.Split(step(t, proxy.URL("app")), "\n")); diff != "" {
			t.Errorf("%s (-PostgreSQL +pgseal):\n%s", what, diff)
		}
		proxy.Tap.Check(t)
	}
	same("first migration", wantFirst, migrate)
	before := catalogRows(t, env)
	same("second migration", wantSecond, migrate)
	if diff := cmp.Diff(before, catalogRows(t, env)); diff != "" {
		t.Errorf("the second migration changed the schema:\n%s", diff)
	}
	same("work", wantWork, work)
}

// catalogRows names the application's relations, columns and constraints, each
// with the transaction that last wrote it.
func catalogRows(t *testing.T, env *harness.Env) []string {
	return harness.Column[string](t, env.Direct("app"), `
		SELECT concat_ws(' ', c.relname, c.relfilenode, a.attname, a.xmin)
		FROM pg_class c JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0
		WHERE c.relnamespace = 'public'::regnamespace
		UNION ALL
		SELECT concat_ws(' ', conname, xmin) FROM pg_constraint WHERE connamespace = 'public'::regnamespace
		ORDER BY 1`)
}

// transcript collects the output of a client that is written in Go.
type transcript struct {
	t *testing.T
	strings.Builder
}

func (out *transcript) must(what string, err error) {
	out.t.Helper()
	if err != nil {
		out.t.Fatalf("%s: %v", what, err)
	}
}

func (out *transcript) show(what string, values ...any) {
	fmt.Fprintf(&out.Builder, "%s: %v\n", what, values)
}

// sampleColumns are the columns that sampleRow fills.
var sampleColumns = []string{"name", "email", "ssn", "tax_no"}

func sampleRow(i int) []any {
	return []any{fmt.Sprint("Bulk ", i), fmt.Sprintf("bulk%d@canary.example", i), fmt.Sprintf("901-00-%04d", i), int64(876543210980 + i%10)}
}
