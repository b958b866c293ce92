package keyops

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"pgseal/internal/keyring"
	"pgseal/internal/sweep"
)

const searchedSchema = `
	CREATE TABLE people (id int PRIMARY KEY, ssn SSN, mail MAIL);
	CREATE UNIQUE INDEX people_ssn_key ON people (((ssn).hash));
	COMMENT ON INDEX people_ssn_key IS 'pgseal:unique';
	ALTER TABLE people CLUSTER ON people_ssn_key;
	CREATE INDEX "Both "" ON " ON people (((mail).hash), id DESC, ((ssn).hash)) WITH (fillfactor = 70) WHERE id > 0;
	COMMENT ON INDEX "Both "" ON " IS 'it''s \ here';
	CREATE SCHEMA other;
	CREATE TABLE other.visits (year int, who SSN) PARTITION BY LIST (year);
	CREATE TABLE other.old PARTITION OF other.visits FOR VALUES IN (1, 2) PARTITION BY LIST (year);
	CREATE TABLE other.first PARTITION OF other.old DEFAULT;
	CREATE TABLE recent PARTITION OF other.visits DEFAULT;
	CREATE UNIQUE INDEX once ON other.visits (year, ((who).hash));
	CREATE VIEW seen WITH (security_barrier) AS
		SELECT p.id, '(x).hash' AS text FROM people p JOIN other.visits v ON (p.ssn).hash = (v.who).hash
		WHERE (p.mail).hash = (p.mail).hash;
	CREATE FUNCTION other.count_of(s SSN, m MAIL) RETURNS bigint LANGUAGE sql AS
		$$ SELECT count(*) FROM visits WHERE (who).hash = (s) . hash AND (m).hash IS NOT NULL AND '(s).hash' <> '' $$ SET search_path = other;
	CREATE FUNCTION add(i int, s SSN) RETURNS void LANGUAGE sql BEGIN ATOMIC
		INSERT INTO people (id, ssn) VALUES (i, s) ON CONFLICT (((ssn).hash)) DO NOTHING; END;
	CREATE MATERIALIZED VIEW snapshot AS SELECT id, ssn FROM people;
	CREATE INDEX ON snapshot (((ssn).hash))`

const definitions = `
	SELECT concat_ws(' ', pg_get_indexdef(indexrelid), obj_description(indexrelid, 'pg_class'), indisvalid, indisclustered,
		(SELECT inhparent::regclass FROM pg_inherits WHERE inhrelid = indexrelid))
	FROM pg_index WHERE indexrelid > 16384 AND indexprs IS NOT NULL
	UNION ALL SELECT pg_get_viewdef(oid) || reloptions::text FROM pg_class WHERE relname = 'seen'
	UNION ALL SELECT pg_get_functiondef(oid) FROM pg_proc WHERE proname IN ('count_of', 'add')
	UNION ALL SELECT conname FROM pg_constraint WHERE starts_with(conname, 'pgseal_fence')
	ORDER BY 1`

func searchedFixture(t *testing.T) *fixture {
	f := newFixture(t, "", searchedSchema)
	f.fill(1, 40, "ssn", "mail")
	f.exec(`INSERT INTO other.visits SELECT id % 4, ssn FROM people; REFRESH MATERIALIZED VIEW snapshot`)
	return f
}

// checkSearches does what the proxies do in the phase that the rotation is in.
func (f *fixture) checkSearches() {
	f.Helper()
	member := f.ring.View().Member(f.cfg.Entry("people.ssn"))
	for _, table := range []string{"people", "snapshot"} {
		f.expect("17", `SELECT id::text FROM `+table+` WHERE (ssn).`+member+` = $1`, f.hash("ssn", "17"))
	}
	f.expect("40", `SELECT count(*)::text FROM seen`)
	f.expect("1", `SELECT other.count_of($1::text::SSN, mail)::text FROM people WHERE id = 1`, f.seal("ssn", "17"))
	f.exec(`SELECT add(100, $1::text::SSN)`, f.seal("ssn", "17"))
	f.exec(`INSERT INTO people VALUES (100, $1::text::SSN) ON CONFLICT (((ssn).`+member+`)) DO NOTHING`, f.seal("ssn", "17"))
	f.expect("40", `SELECT count(*)::text FROM people`)
}

// The rotation is cut off at each thing it says in turn, and resumed.
func TestIndexRotationCarriesEverythingAndResumes(t *testing.T) {
	f := searchedFixture(t)
	before, oldHash, mailHash := f.query(definitions), f.hash("ssn", "17"), f.hash("mail", "17")
	seen, phases := map[string]bool{}, map[keyring.Phase]bool{}
	for finished := false; !finished; {
		ctx, cancel := context.WithCancel(t.Context())
		cutOnce := func(line string) {
			f.checkSearches()
			phase := f.ring.View().Phase(f.cfg.Entry("people.ssn"))
			if line = fmt.Sprint(phase, line); !seen[line] && !strings.Contains(line, "note:") && ctx.Err() == nil {
				seen[line], phases[phase] = true, true
				cancel()
			}
		}
		f.opts.Note = cutOnce
		f.sweeper.Progress = func(task string, _, _ int64) { cutOnce(task) }
		err := f.RotateIndex(ctx, "people.ssn", false)
		if finished = ctx.Err() == nil; finished {
			f.must(err)
		}
		cancel()
	}
	if len(phases) != 5 {
		t.Errorf("cut off in phases %v", phases)
	}
	f.checkSearches()
	f.expect(before, definitions)
	f.expect("0", `SELECT count(*)::text FROM people WHERE (ssn).hash = $1 OR (ssn).next_hash <> ''`, oldHash)
	f.expect("17", `SELECT id::text FROM people WHERE (mail).hash = $1`, mailHash)
	f.expect("i1 retired\ni2 current", `SELECT version || ' ' || state FROM pgseal.keys WHERE name = 'people.ssn' AND purpose = 'index' ORDER BY 1`)
}

func TestFencesRefuseStaleWriters(t *testing.T) {
	f := newFixture(t, "", `CREATE TABLE people (id int, ssn SSN)`)
	f.fill(1, 3, "ssn")
	sealedIn := map[keyring.Phase]string{keyring.Steady: f.seal("ssn", "100")}
	var refused []string
	f.opts.Note = func(line string) {
		if !strings.HasPrefix(line, "phase") {
			return
		}
		now := f.ring.View().Phase(f.cfg.Entry("people.ssn"))
		sealedIn[now] = f.seal("ssn", fmt.Sprint(100+now))
		for then := keyring.Steady; then <= now && now < keyring.ClearNext; then++ {
			_, err := f.sql.Exec(t.Context(), typeNames.Replace(`INSERT INTO people VALUES ($1, $2::text::SSN)`), 100+int(then), sealedIn[then])
			if sweep.HasCode(err, "23514") {
				refused = append(refused, fmt.Sprintf("%d@%d", then, now))
			} else {
				f.must(err)
			}
		}
	}
	f.must(f.RotateIndex(t.Context(), "people.ssn", false))
	if got := strings.Join(refused, " "); got != "0@2 0@3 0@4 1@4 2@4" {
		t.Errorf("refused: %s", got)
	}
	for id := 100; id <= 104; id++ {
		f.expect("true", `SELECT bool_and((ssn).hash = $2)::text FROM people WHERE id = $1`, id, f.hash("ssn", fmt.Sprint(id)))
	}
}

func TestIndexRotationReportsObstaclesFirst(t *testing.T) {
	f := newFixture(t, "", `
		CREATE TABLE people (id int, ssn SSN, CONSTRAINT odd CHECK ((ssn).hash <> ''));
		CREATE MATERIALIZED VIEW counts AS SELECT count(DISTINCT (ssn).hash) FROM people;
		CREATE POLICY mine ON people USING ((ssn).hash IS NOT NULL);
		CREATE TYPE pair AS (a SSN); CREATE TABLE nested (p pair)`)
	_, err := f.db.Connect(t, "postgres").Exec(t.Context(), typeNames.Replace(`
		CREATE TABLE theirs (s SSN); CREATE VIEW their_view AS SELECT (ssn).hash FROM people; CREATE TEMP TABLE scratch (s SSN);
		CREATE FUNCTION their_function(s SSN) RETURNS bytea LANGUAGE sql AS 'SELECT (s).hash'`))
	f.must(err)
	f.fails(f.RotateIndex(t.Context(), "people.ssn", false),
		"constraint odd", "materialized view counts", "policy mine", "nested.p", "theirs", "their_view", "scratch", "their_function")
	f.expect("", `SELECT version FROM pgseal.keys WHERE state = 'next'`)
}

func TestIndexesChangedDuringARotation(t *testing.T) {
	f := newFixture(t, "", `CREATE TABLE people (id int, ssn SSN); CREATE UNIQUE INDEX dropped ON people (((ssn).hash))`)
	f.fill(1, 3, "ssn")
	f.opts.Note = func(line string) {
		if strings.HasPrefix(line, "phase 2") {
			f.exec(`DROP INDEX dropped; CREATE INDEX late ON people (((ssn).hash)); CREATE TABLE copy AS TABLE people`)
		} else if strings.HasPrefix(line, "phase 3") {
			f.exec(`CREATE INDEX later ON copy (((ssn).next_hash))`)
		}
	}
	f.must(f.RotateIndex(t.Context(), "people.ssn", false))
	f.expect("CREATE INDEX late ON public.people USING btree (((ssn).hash))\nCREATE INDEX later ON public.copy USING btree (((ssn).hash))",
		`SELECT indexdef FROM pg_indexes WHERE schemaname = 'public' ORDER BY indexname`)
	f.expect("2", `SELECT id::text FROM copy WHERE (ssn).hash = $1`, f.hash("ssn", "2"))
}
