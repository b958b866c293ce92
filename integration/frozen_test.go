package integration

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"pgseal/integration/internal/harness"
)

const frozenRootKey = "8e378c9169c805906a41dd8fbd8324a93bb0cfb2e2d653d34c77db57a21f5bd0"

// testdata/format1 is a whole installation as format 1 stores it. Never make it anew: every later version must open it.
func TestFrozenInstallationOpens(t *testing.T) {
	sample := func(name string) string {
		text, err := os.ReadFile(filepath.Join("testdata", "format1", name))
		if err != nil {
			t.Fatal(err)
		}
		return string(text)
	}
	env := harness.New(t, sample("pgseal.yaml")+"audit: {file: audit.jsonl, table: true}\n")
	env.Vars["PGSEAL_ROOT_KEY"] = frozenRootKey
	harness.Exec(t, env.Direct("postgres"), sample("dump.sql"))
	sealingMentions(t, env.Run("plan")+env.Run("verify"), "No changes", "1 opened, 1 shredded")

	log := sample("audit.jsonl")
	env.WriteFile("audit.jsonl", log[:strings.LastIndex(log, `{"seq"`)])
	if result := env.Try("audit", "verify"); result.Code == 0 || !strings.Contains(result.Stdout, "cut") {
		t.Errorf("the stored checkpoint did not show a cut: %+v", result)
	}
	env.WriteFile("audit.jsonl", log)
	sealingMentions(t, env.Run("audit", "list", "--fleet", "--denied"), "intern")

	proxy := env.Serve()
	app := harness.Dial(t, proxy.URL("app"))
	for sql, want := range map[string]string{
		`SELECT * FROM people WHERE ssn = '900110001' AND email = 'ada@canary.example' AND born = '1931-02-03'
			AND salary = 76543210.500 AND extra = '{"a": "hush-json", "b": 1}'`: `"1" "900-11-0001" "Ada@canary.example" "hush-två" "1931-02-03" "76543210.50" "{\"a\": \"hush-json\", \"b\": 1.0}"`,
		`SELECT ssn, note FROM people JOIN claimants USING (id)`:                         `"900-22-0002" NULL`,
		`SELECT pg_get_constraintdef(oid) FROM pg_constraint WHERE conname = 'one_each'`: `"UNIQUE (ssn)"`,
		`SELECT pg_get_indexdef('by_email'::regclass)`:                                   `"CREATE UNIQUE INDEX by_email ON public.people USING btree (lower(email))"`,
	} {
		if got := app.Query(sql); strings.Join(got.Rows, "\n") != want {
			t.Errorf("%s\n got %s %s\nwant %s", sql, got.Rows, got.Message, want)
		}
	}
	if got := harness.Value[string](t, proxy.Connect("support"), "SELECT ssn FROM people WHERE id = 1"); got != "***-**-0001" {
		t.Errorf("the mask is %s", got)
	}
	proxy.Stop()
	env.Run("audit", "verify")
}
