package config

import (
	"net/netip"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/text/encoding/unicode"

	"pgseal/internal/sqltype"
)

const shop = `database: postgres://pgseal:hunter2@db/shop
columns:
  customers.ssn: {search: true, normalize: digits, mask: "•••-••-####"}
  customers.born: {type: date}
  applicants.ssn: {same_as: public.customers.ssn}
`

func mustParse(t *testing.T, text string) *File {
	t.Helper()
	f, err := Parse("/etc/pgseal/map.yaml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return f
}

func equal[T any](t *testing.T, want, got T) {
	t.Helper()
	if diff := cmp.Diff(want, got, cmp.Comparer(func(a, b netip.Prefix) bool { return a == b })); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func TestDefaults(t *testing.T) {
	f := mustParse(t, shop)
	equal(t, "127.0.0.1:6432", f.Listen)
	equal(t, Limits{256 << 20, 2000, 10000, 30 * time.Second, 30 * time.Second}, f.Limits)
	equal(t, Provider{Name: "env", Variable: "PGSEAL_ROOT_KEY"}, f.Keys.Provider)
	equal(t, "/etc/pgseal/audit.jsonl", f.Audit.File)
	equal(t, Console{Listen: "127.0.0.1:6433"}, f.Console)
	equal(t, &Column{
		Name: "applicants.ssn", Schema: "public", Table: "applicants", Column: "ssn", Line: 5, Owner: f.Columns[0],
		Type: sqltype.Text, Search: true, Normalize: Digits, Mask: "•••-••-####", AAD: "customers.ssn",
	}, f.Columns[2])
}

func TestRoles(t *testing.T) {
	f := mustParse(t, shop+`roles:
  app: &all {reveal: ["*"], write: "*"}
  clerk: {mask: [customers.*, applicants.ssn], search: [customers.ssn], from: [192.0.2.9/24, "::1"], search_rate: 50/10m}
  auditor: {<<: *all, write: [], require_purpose: yes, purpose_ttl: 1d12h, reveal_rate: 1000/h}
`)
	const read = GrantReveal | GrantMask | GrantSearch
	equal(t, map[string]Grants{"customers.ssn": read | GrantWrite, "customers.born": read | GrantWrite}, f.Roles["app"].Grants)
	equal(t, &Role{
		Name: "clerk", Grants: map[string]Grants{"customers.ssn": GrantMask | GrantSearch, "customers.born": GrantMask},
		MaskGranted: map[string]bool{"customers.ssn": true, "customers.born": true}, PurposeTTL: 15 * time.Minute,
		From: []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24"), netip.MustParsePrefix("::1/128")}, SearchRate: Rate{50, 10 * time.Minute},
	}, f.Roles["clerk"])
	equal(t, &Role{
		Name: "auditor", Grants: map[string]Grants{"customers.ssn": read, "customers.born": read}, MaskGranted: map[string]bool{},
		RequirePurpose: true, PurposeTTL: 36 * time.Hour, RevealRate: Rate{1000, time.Hour},
	}, f.Roles["auditor"])
}

func TestVariablesStayText(t *testing.T) {
	const secret = `p@ss/w:rd #1+%2, {"x"}`
	t.Setenv("SECRET", secret)
	f := mustParse(t, "# ${UNSET}\ndatabase: postgres://pgseal:${SECRET}@db/shop\nconsole: {token: ${SECRET}}\naudit: {file: '/$${x}'}")
	u, err := url.Parse(f.Database)
	if err != nil {
		t.Fatal(err)
	}
	password, _ := u.User.Password()
	equal(t, []string{secret, secret, "/${x}"}, []string{password, f.Console.Token, f.Audit.File})
}

func TestEncodingsReadAlike(t *testing.T) {
	crlf := strings.ReplaceAll(shop, "\n", "\r\n")
	forms := []string{"\ufeff" + shop, crlf, strings.ReplaceAll(shop, "\n", "\r"), shop + "---\n"}
	for _, order := range []unicode.Endianness{unicode.LittleEndian, unicode.BigEndian} {
		for _, mark := range []unicode.BOMPolicy{unicode.UseBOM, unicode.IgnoreBOM} {
			encoded, err := unicode.UTF16(order, mark).NewEncoder().String(crlf)
			if err != nil {
				t.Fatal(err)
			}
			forms = append(forms, encoded)
		}
	}
	for _, form := range forms {
		equal(t, mustParse(t, shop), mustParse(t, form))
	}
}

// Each text follows shop, so its first line is line 6.
func TestProblemsNameTheLineAndTheFix(t *testing.T) {
	t.Setenv("ROOT_KEY", strings.Repeat("ab", 32))
	farOff := time.Now().AddDate(1, 0, 2).Format(time.DateOnly)
	for text, want := range map[string]string{
		"colums: {}":                                `6: unknown key "colums" in the file; did you mean "columns"?`,
		"  a.b: {serch: true}":                      `6: unknown key "serch" in a.b; did you mean "search"?`,
		"  customers.ssn: {}":                       `6: "customers.ssn" is in columns twice, first on line 3`,
		"  public.customers.ssn: {}":                `6: "public.customers.ssn" is the same column`,
		"  ssn: {}":                                 `6: the column "ssn" must be table.column`,
		"  a.*: {}":                                 `6: "a.*": only the schema can be *`,
		"  pgseal.keys.x: {}":                       "6: \"pgseal.keys.x\": columns in the schema pgseal",
		"  a.b: {type: money}":                      `6: type "money" cannot be sealed`,
		"  a.b: {type: numeric(12,2)}":              "6: type is cut off at a comma",
		"  a.b: {type: json, search: true}":         "6: a.b cannot have search",
		"  a.b: {type: date, normalize: digits}":    "6: normalize works on text",
		`  a.b: {type: bigint, mask: "*####"}`:      "6: a mask shows characters of text only",
		`  a.b: {mask: "###-##-####"}`:              `6: mask "###-##-####" cannot be used: it hides nothing`,
		`  a.b: {mask: "*##*"}`:                     "6: mask \"*##*\" cannot be used: it has a # between",
		"  a.b: {mask: ***-**-####}":                "6: not valid YAML: text that starts with * needs quotes",
		"  a.b:\n    mask: ##****":                  "7: mask has no value",
		"  a.b: {search: maybe}":                    "6: search must be true or false",
		"  a.b: {same_as: customers.sn}":            `6: a.b is same_as "customers.sn", which is not in the map; did you mean "customers.ssn"?`,
		"  a.b: {same_as: a.b}":                     "6: a.b is same_as itself",
		"  a.b: {same_as: applicants.ssn}":          "6: a.b is same_as applicants.ssn, which is itself",
		"  a.b: {same_as: customers.ssn, aad: x}":   "6: a.b takes every setting",
		"\ta.b: {}":                                 "6: not valid YAML: the line is indented with a tab",
		"\u00a0 a.b: {}":                            "6: this line has a non-breaking",
		"  a.\xe9: {}":                              "6: this line is not UTF-8",
		"roles:\n  r: {reveal: [customers.card]}":   `7: reveal names "customers.card", which is not in the map`,
		"roles:\n  r: {reveal: [applicants.*]}":     "7: reveal on applicants.ssn would cover customers.ssn too",
		"roles:\n  r: {search: [customers.born]}":   "7: search names customers.born, which has no blind index",
		"roles:\n  r: {client_cert: r}":             "7: client_cert needs an authority",
		"roles:\n  r: {from: []}":                   "7: from is empty",
		"roles:\n  r: {reveal_rate: 100}":           "7: reveal_rate must be a count and a period",
		"roles: &r\n  <<: *r":                       "7: << must name a mapping that comes before",
		"keys: {history_ttl: 5}":                    "6: history_ttl must be a duration",
		"keys: {provider: aws-kms}":                 `6: provider aws-kms needs the key "key_id"`,
		"keys: {file: k}":                           `6: provider env has no use for "file"`,
		"keys: {variable: ${ROOT_KEY}}":             "6: variable must be the name of an environment variable",
		"console: {token: ${PGSEAL_TEST_UNSET}}":    "6: the environment variable PGSEAL_TEST_UNSET is not set",
		"console: {token:hunter2}":                  `6: "token" must be followed by a colon and a space`,
		"console: {token: a,hunter2}":               "6: a key in console has no value",
		"console: {token: *hunter2}":                "6: not valid YAML: text that starts with *",
		"console: {listen: 9000}":                   "6: the console needs a token",
		"tls: {require: true}":                      "6: tls needs both cert and key",
		"passthrough_databases: [shop]":             "6: passthrough_databases lists the database",
		"guard: {plain: [customers.ssn]}":           "6: plain names customers.ssn, which line 3 seals",
		"guard: {allow: [{column: a.b}]}":           "6: an exception needs column, reason and expires",
		"guard: {allow: {expires: " + farOff + "}}": "6: expires is more than 12 months away",
		"```":            "6: this line is a Markdown code fence",
		"---\nroles: {}": "6: a second YAML document",
	} {
		_, err := Parse("map", []byte(shop+text))
		if err == nil || !strings.HasPrefix(err.Error(), "map:"+want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q gave %v\nwant map:%s", text, err, want)
		}
	}
}

func TestBadDatabaseIsNotRepeated(t *testing.T) {
	for _, line := range []string{
		"database: postgres://u:hunter2@db:port/shop", "database: postgres://u:hunter2/x@db/shop", "database: mysql://u:hunter2@db",
		"database:postgres://u:hunter2@db/shop", "database=postgres://u:hunter2@db/shop: x", "database: [postgres://u:hunter2@db]",
	} {
		if _, err := Parse("map", []byte(line)); err == nil || !strings.HasPrefix(err.Error(), "map:1: ") || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q gave %v", line, err)
		}
	}
}

func TestNamesRoundTrip(t *testing.T) {
	for _, parts := range [][]string{{"public", "User", "taxId"}, {"a.b", `say "x"`, " pad"}, {"*", "t", "two words"}} {
		schema, table, column, err := splitColumn(JoinName(parts[0], parts[1], parts[2]))
		if err != nil {
			t.Fatal(err)
		}
		equal(t, parts, []string{schema, table, column})
	}
}

func TestExamplesLoad(t *testing.T) {
	for _, name := range []string{"PGSEAL_DB_PASSWORD", "PGSEAL_KMS_KEY_ARN", "PGSEAL_CONSOLE_TOKEN"} {
		t.Setenv(name, "example")
	}
	paths, _ := filepath.Glob("../../configs/*.yaml")
	paths = slices.DeleteFunc(paths, func(path string) bool { return strings.HasPrefix(filepath.Base(path), "alerts") })
	if len(paths) == 0 {
		t.Fatal("no examples found")
	}
	for _, path := range paths {
		if f, err := Load(path); err != nil || f.Roles["app"].Grants[f.Columns[0].Name]&GrantReveal == 0 {
			t.Errorf("%s: app cannot reveal the first column: %v", path, err)
		}
	}
}
