package scan

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/jackc/pgx/v5/pgxpool"

	"pgseal/internal/config"
	"pgseal/internal/pgtest"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }

// The numbers are test numbers, or made up to fit their check digits.
func TestKindsAndTheirCheckDigits(t *testing.T) {
	for _, tc := range []struct {
		kind       Kind
		good, near string
	}{
		{Card, "4111 1111 1111 1111", "4111 1111 1111 1112"},
		{Card, "378282246310005", "178282246310009"},
		{IBAN, "GB82 WEST 1234 5698 7654 32", "GB83 WEST 1234 5698 7654 32"},
		{IBAN, "NO9386011117947", "NO9386011117948"},
		{SSN, "call about 900-11-2222 today", "000-11-2222"},
		{Email, "åse@example.org", "@handle"},
		{Fodselsnummer, "010199 12368", "010199 12369"},
		{JMBG, "0101006500006", "0101006500007"},
		{OIB, "HR69435151530", "69435151531"},
	} {
		if got, _ := detect([]string{tc.good}); got != tc.kind {
			t.Errorf("%s is %q, want %s", tc.good, got, tc.kind)
		}
		if got, _ := detect([]string{tc.near}); got != "" {
			t.Errorf("%s is %q, want nothing", tc.near, got)
		}
	}
}

func TestRandomNumbersAreNotFindings(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for digits := 9; digits <= 19; digits++ {
		var values []string
		for range 200 {
			values = append(values, fmt.Sprintf("4%019d", random.Uint64N(1e19))[:digits])
		}
		if kind, _ := detect(values); kind != "" {
			t.Errorf("%d random digits pass for a %s", digits, kind)
		}
	}
}

func scanOf(t *testing.T, setup, columnMap string) *Report {
	t.Helper()
	db := pgtest.NewDatabase(t)
	if _, err := db.Connect(t, "app").Exec(t.Context(), setup); err != nil {
		t.Fatal(err)
	}
	cfg, err := config.Parse("map", []byte("database: postgres://db/shop\n"+columnMap))
	if err != nil {
		t.Fatal(err)
	}
	pool, err := pgxpool.New(t.Context(), db.URL("pgseal"))
	if err != nil {
		t.Fatal(err)
	}
	defer pool.Close()
	report, err := Run(t.Context(), pool, cfg, 100)
	if err != nil {
		t.Fatal(err)
	}
	return report
}

func TestScanGoesByNamesAndValuesAndShowsNoValue(t *testing.T) {
	report := scanOf(t, `CREATE TABLE t (company text, has_ssn bool, "taxId" bigint, ref text, extra jsonb, support text, born date, cvv text, work_email text);
		INSERT INTO t (company, ref, extra, support) SELECT 'Acme', '4111111111111111', jsonb_build_object('n', '900-11-' || 1000 + n), 'help@example.org'
		FROM generate_series(1, 5000) n;
		CREATE TABLE p (ssn text) PARTITION BY HASH (ssn); CREATE TABLE p0 PARTITION OF p FOR VALUES WITH (MODULUS 1, REMAINDER 0);
		ALTER TABLE p ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY`,
		"columns: {t.born: {type: date}}\nguard: {plain: [t.support]}")
	got := map[string]string{}
	for _, f := range report.Findings {
		got[f.Column] = f.Reason
	}
	want := map[string]string{
		"p.ssn": "named like ssn", "t.taxId": "named like tax_id", "t.ref": "card number in 1 of 1 sampled values",
		"t.extra": "SSN in 100 of 100 sampled values", "t.born": "in the map, but not sealed yet",
		"t.cvv": "must not be stored at all (cvv)", "t.work_email": "named like email",
	}
	if diff := cmp.Diff(want, got) + cmp.Diff([]string{"public.p"}, report.Unsampled); diff != "" {
		t.Error(diff)
	}
	if text, err := json.Marshal(report); err != nil || strings.Contains(string(text), "900-11") || strings.Contains(string(text), "4111") {
		t.Errorf("%s, %v", text, err)
	}
}

func TestStarterMapLoadsWhateverTheNames(t *testing.T) {
	report := scanOf(t, `CREATE TABLE "a.b: ${HOME}
		#" (ssn varchar(11), card_number numeric(19,0), pin text, iban text[], notes text);
		INSERT INTO "a.b: ${HOME}
		#" (notes) VALUES ('is 900-11-2222')`, "")
	cfg, err := config.Parse("map", []byte(StarterMap("postgres://db/shop", "pgseal.key", report.Findings)))
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, c := range cfg.Columns {
		got = append(got, fmt.Sprintf("%q %s %s %t %s %d", c.Table, c.Column, c.Type, c.Search, c.Mask, cfg.Roles["app"].Grants[c.Name]))
	}
	const table = `"a.b: ${HOME}\n\t\t#" `
	want := []string{table + "ssn character varying(11) true ***-**-#### 15", table + "card_number numeric(19,0) false  15", table + "notes text false  15"}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}
