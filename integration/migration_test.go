package integration

import (
	"regexp"
	"strings"
	"testing"

	"pgseal/integration/internal/harness"
	"pgseal/internal/pgtest"
)

const migrationMap = `
columns:
  people.email: {type: varchar(80), search: true, normalize: lowercase}
  people.ssn: {search: true, mask: "***-**-####"}
  people.born: {type: date, search: true}
  people.salary: {type: "numeric(12,2)"}
`

const migrationSchema = `
CREATE TABLE people (id serial PRIMARY KEY, email varchar(80) NOT NULL UNIQUE, ssn text, born date, salary numeric(12,2), city text);
CREATE INDEX people_email_like ON people (email varchar_pattern_ops);
ALTER TABLE people ADD CONSTRAINT one_each UNIQUE (city, ssn);
CREATE UNIQUE INDEX ON people (lower(email)) WHERE city IS NULL;
CREATE TABLE pets (id int, owner int REFERENCES people);
INSERT INTO people (email, ssn, city) VALUES ('ada@canary.example', '900-11-0001', 'Oslo'), ('bo@canary.example', '900-11-0001', 'Split')`

func TestEverySearchColumnKeepsOneBlindIndex(t *testing.T) {
	env, proxy := harness.Start(t, migrationMap)
	conn, direct := proxy.Connect("app"), env.Direct("app")
	for _, step := range []struct{ sql, want string }{
		{"CREATE TABLE people (id int, ssn text UNIQUE, born date, salary numeric(12,2))", "people_ssn_key pgseal_people_born_hash"},
		{"ALTER TABLE people DROP CONSTRAINT people_ssn_key", "pgseal_people_born_hash pgseal_people_ssn_hash"},
		{"CREATE INDEX ON people (born, id)", "people_born_id_idx pgseal_people_ssn_hash"},
		{"ALTER TABLE people DROP id", "pgseal_people_born_hash pgseal_people_ssn_hash"},
		{"CREATE UNIQUE INDEX CONCURRENTLY one ON people (ssn)", "one pgseal_people_born_hash pgseal_people_ssn_hash"},
		{"ALTER TABLE people ADD UNIQUE USING INDEX one", "one pgseal_people_born_hash"},
	} {
		harness.Exec(t, conn, step.sql)
		got := harness.Column[string](t, direct, "SELECT indexname::text FROM pg_indexes WHERE tablename = 'people' ORDER BY indexname")
		if strings.Join(got, " ") != step.want {
			t.Fatalf("%s: indexes %q, want %s", step.sql, got, step.want)
		}
	}
}

func TestFailedConstraintUndoesItsStatement(t *testing.T) {
	_, proxy := harness.Start(t, migrationMap)
	conn := proxy.Connect("app")
	harness.Exec(t, conn, migrationSchema)
	failure := harness.Fails(t, conn, "23505", "ALTER TABLE people ADD extra int, ADD UNIQUE (ssn)")
	if text := failure.Message + failure.Detail + failure.Where; failure.ConstraintName != "people_ssn_key" || regexp.MustCompile(`hash|\\x`).MatchString(text) {
		t.Errorf("constraint %q: %s", failure.ConstraintName, text)
	}
	harness.Fails(t, conn, "42703", "SELECT extra FROM people")
}

func TestStatisticsShowNoSealedSample(t *testing.T) {
	env, proxy := harness.Start(t, migrationMap)
	conn := proxy.Connect("app")
	harness.Exec(t, conn, migrationSchema)
	harness.Exec(t, env.Direct("app"), "CREATE STATISTICS made_directly ON ssn, city FROM people; ANALYZE")
	harness.Exec(t, conn, "CREATE VIEW samples AS SELECT attname, most_common_vals::text AS common, histogram_bounds::text AS bounds FROM pg_stats")
	admin, direct := pgtest.Connect(t, proxy.URL("postgres")), env.Direct("postgres")
	for _, from := range []string{"pg_stats", "pg_statistic", "pg_stats_ext"} {
		sql := "SELECT count(*) FROM " + from + ` s WHERE s::text ~ '\\x[0-9a-f]{64}'`
		if harness.Value[int](t, direct, sql) == 0 || harness.Value[int](t, admin, sql) != 0 {
			t.Errorf("%s: want hashes on the server and none through the proxy", from)
		}
	}
	if n := harness.Value[int](t, admin, "SELECT count(*) FROM samples WHERE attname IN ('ssn', 'hash')"); n != 0 {
		t.Errorf("a view shows %d rows of sealed statistics", n)
	}
	if got := harness.Column[string](t, conn, "SELECT attname::text FROM pg_stats WHERE tablename = 'people' ORDER BY 1"); strings.Join(got, " ") != "city id" {
		t.Errorf("statistics for %q", got)
	}
}

func TestOwnerOfTheKeyringCannotBeEmptied(t *testing.T) {
	env, proxy := harness.Start(t, migrationMap)
	harness.Fails(t, pgtest.Connect(t, proxy.URL("postgres")), "42501", "DROP OWNED BY pgseal CASCADE")
	if harness.Value[int](t, env.Direct("postgres"), "SELECT count(*) FROM pgseal.keys") == 0 {
		t.Error("the keys are gone")
	}
}

func TestDefaultMayLastOneTransaction(t *testing.T) {
	env, proxy := harness.Start(t, migrationMap)
	conn, direct := proxy.Connect("app"), env.Direct("app")
	for _, sql := range []string{ // as Django adds a field, and makes one NOT NULL
		"CREATE TABLE people (id int, born date)", "INSERT INTO people VALUES (1)",
		"BEGIN",
		"ALTER TABLE people ADD COLUMN ssn text DEFAULT '900-00-0000' NOT NULL UNIQUE",
		"ALTER TABLE people ALTER COLUMN ssn DROP DEFAULT",
		"ALTER TABLE people ALTER COLUMN born SET DEFAULT '1930-01-01'::date",
		"UPDATE people SET born = DEFAULT WHERE born IS NULL; SET CONSTRAINTS ALL IMMEDIATE",
		"ALTER TABLE people ALTER COLUMN born SET NOT NULL",
		"ALTER TABLE people ALTER COLUMN born DROP DEFAULT",
		"COMMIT",
	} {
		harness.Exec(t, conn, sql)
	}
	if id := harness.Value[int](t, conn, "SELECT id FROM people WHERE ssn = '900-00-0000' AND born = '1930-01-01'"); id != 1 {
		t.Errorf("found row %d", id)
	}

	const keep = "ALTER TABLE people ADD COLUMN salary numeric(12,2) DEFAULT 76543210.5"
	harness.Fails(t, conn, "0A000", keep)
	if err := conn.PgConn().ExecParams(t.Context(), keep, nil, nil, nil, nil).Read().Err; harness.SQLState(err) != "0A000" {
		t.Errorf("extended protocol: %v", err)
	}
	harness.Exec(t, conn, "BEGIN; "+keep)
	harness.Fails(t, conn, "0A000", "COMMIT")
	if n := harness.Value[int](t, direct, "SELECT count(*) FROM pg_attribute WHERE attrelid = 'people'::regclass AND (atthasdef OR atthasmissing)"); n != 0 {
		t.Errorf("the catalog keeps %d constants", n)
	}
}
