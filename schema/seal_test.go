package schema

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"pgseal/internal/pgtemp"
	"pgseal/internal/pgtest"
)

const (
	people = `CREATE TABLE people (id int PRIMARY KEY, ssn text, city text);
		INSERT INTO people SELECT n, CASE WHEN n % 10 > 0 THEN '900-11-' || lpad(n::text, 4, '0') END, 'Oslo' FROM generate_series(1, 2000) n;`
	peopleMap = `people.ssn: {search: true, normalize: digits, mask: "***-**-####"}`
)

func TestEveryTypeSurvivesSealingAndUnsealing(t *testing.T) {
	values := map[string]string{
		"text": `'é\"(,)'`, "varchar(8)": "''", "char(5)": "'ab'", "bytea": `'\x00ff'`, "smallint": "-3", "integer": "7", "bigint": "9007199254740993",
		"numeric(12,2)": "1.5", "numeric": "'NaN'", "boolean": "true", "date": "'infinity'", "timestamp(3)": "'1999-01-08 04:05:06.789'",
		"timestamptz": "'2001-02-03 04:05+01'", "uuid": "gen_random_uuid()", "json": `'{"a":  1}'`, "jsonb": `'{"b": [1.50]}'`,
	}
	var columns, entries, inserted, names []string
	for declared, value := range values {
		name := fmt.Sprint("c", len(columns))
		columns, inserted, names = append(columns, name+" "+declared), append(inserted, value), append(names, "t."+name)
		entries = append(entries, fmt.Sprintf("t.%s: {type: %q, search: %t}", name, declared, !strings.HasPrefix(declared, "json")))
	}
	f := newFixture(t, fmt.Sprintf("CREATE TABLE t (%s); INSERT INTO t VALUES (%s); INSERT INTO t DEFAULT VALUES",
		strings.Join(columns, ", "), strings.Join(inserted, ", ")), strings.Join(entries, ", "))
	const types = `SELECT attnum, format_type(atttypid, atttypmod) FROM pg_attribute WHERE attrelid = 't'::regclass`
	rows, declared := f.rows("TABLE t"), f.rows(types)
	f.apply()
	f.expect(`SELECT count(*) FROM (`+types+`) t WHERE format_type LIKE 'pgseal.%'`, fmt.Sprintf("(%d)", len(values)))
	f.useMap("")
	f.unseal(names...)
	f.equal(rows, f.rows("TABLE t"))
	f.equal(declared, f.rows(types))
	f.equal(true, f.plan().Empty())
}

func TestColumnKeepsItsPlaceAndProperties(t *testing.T) {
	f := newFixture(t, `CREATE TABLE "Odd %s.table" (gone int, "it's" varchar(11) DEFAULT NULL::varchar NOT NULL, z int);
		ALTER TABLE "Odd %s.table" DROP gone; COMMENT ON COLUMN "Odd %s.table"."it's" IS 'who'; GRANT UPDATE ("it's") ON "Odd %s.table" TO intern;
		INSERT INTO "Odd %s.table" VALUES ('900-11-2222', 1), ('900-11-2222', 1)`, `'"Odd %s.table".it''s': {type: varchar(11), search: true}`)
	const properties = `SELECT attname, attnum, attnotnull, attacl, col_description(attrelid, attnum) FROM pg_attribute WHERE attrelid = '"Odd %s.table"'::regclass`
	before := f.rows(properties)
	plan := f.apply()
	f.equal([]Change{{"seal", `"Odd %s.table".it's`, "character varying(11), with a blind index", 2}}, plan.Steps[0].Changes)
	f.equal(before, f.rows(properties))
	f.expect(`SELECT count(DISTINCT ("it's").encrypted), count(DISTINCT ("it's").hash) FROM "Odd %s.table"`, "(2,1)")
	f.expect(`SELECT relname FROM pg_class WHERE relname LIKE 'staged%' OR relname LIKE 'pgseal\_%'`, `("pgseal_Odd %s.table_it's_hash")`)
	log, err := os.ReadFile(f.cfg.Audit.File)
	f.must(err)
	f.mentions(string(log), `"action":"seal"`, `"rows":2`, `"action":"create-type"`, `"kind":"key"`)
}

func TestPartitionsChildrenAndTenants(t *testing.T) {
	f := newFixture(t, `CREATE TABLE events (id int, ssn text) PARTITION BY RANGE (id);
		CREATE TABLE low PARTITION OF events FOR VALUES FROM (0) TO (500) PARTITION BY HASH (id);
		CREATE TABLE low0 PARTITION OF low FOR VALUES WITH (MODULUS 2, REMAINDER 0);
		CREATE TABLE low1 PARTITION OF low FOR VALUES WITH (MODULUS 2, REMAINDER 1);
		CREATE TABLE high (ssn text, id int); ALTER TABLE events ATTACH PARTITION high DEFAULT;
		INSERT INTO events SELECT n, 'v' || n FROM generate_series(1, 900) n;
		CREATE SCHEMA a CREATE TABLE users (ssn text); CREATE SCHEMA b CREATE TABLE users (ssn text);
		CREATE TABLE a.admins (level int) INHERITS (a.users);
		INSERT INTO a.users VALUES ('a'); INSERT INTO a.admins VALUES ('b', 1); INSERT INTO b.users VALUES ('c')`,
		`events.ssn: {search: true}, "*.users.ssn": {search: true}`)
	const all = `TABLE events UNION ALL SELECT 0, ssn FROM a.users UNION ALL SELECT 1, ssn FROM b.users`
	before := f.rows(all)
	f.equal(3, len(f.apply().Steps))
	f.expect(`SELECT tablename FROM pg_indexes WHERE indexdef LIKE '%.hash)%'`, "(admins)", "(events)", "(high)", "(low)", "(low0)", "(low1)", "(users)", "(users)")
	f.useMap("")
	f.unseal("events.ssn", "*.users.ssn")
	f.equal(before, f.rows(all))
}

func TestRowSecurityHidesNothingAndTriggersDoNotFire(t *testing.T) {
	f := newFixture(t, people+`CREATE TABLE fired (n int);
		CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO public.fired VALUES (1); RETURN NEW; END';
		CREATE TRIGGER always AFTER INSERT OR UPDATE OR DELETE ON people FOR EACH ROW EXECUTE FUNCTION note();
		CREATE TRIGGER narrow AFTER UPDATE OF ssn ON people FOR EACH ROW EXECUTE FUNCTION note();
		ALTER TABLE people ENABLE ALWAYS TRIGGER always, ENABLE REPLICA TRIGGER narrow, ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
		CREATE POLICY few ON people USING (id < 5)`, peopleMap)
	const triggers = `SELECT pg_get_triggerdef(oid), tgenabled FROM pg_trigger WHERE tgrelid = 'people'::regclass`
	before := f.rows(triggers)
	f.mentions(f.apply().Warnings, "forces row-level security", "do not fire")
	f.equal(int64(1800), f.verify().Columns[0].Opened)
	f.expect(`SELECT (SELECT count(*) FROM fired), (SELECT count(*) FROM people)`, "(0,4)")
	f.equal(before, f.rows(triggers))
}

func TestNoPlaintextStaysOnDisk(t *testing.T) {
	db := pgtest.NewCluster(t, pgtemp.Options{}).NewDatabase(t)
	f := newFixtureOn(t, db, people+`ALTER TABLE people ALTER ssn SET STORAGE EXTERNAL, ALTER ssn SET STATISTICS 10;
		UPDATE people SET ssn = repeat(ssn, 900) WHERE id = 1; CREATE STATISTICS pairs (mcv) ON ssn, city FROM people;
		DELETE FROM people WHERE id > 1900; ANALYZE people`, peopleMap)
	admin := db.Connect(t, "postgres")
	holders := func() (files []string) {
		var dir string
		f.must(execAll(t.Context(), admin, "CHECKPOINT"))
		f.must(admin.QueryRow(t.Context(), `SELECT current_setting('data_directory') || '/base'`).Scan(&dir))
		f.must(filepath.WalkDir(dir, func(path string, _ fs.DirEntry, _ error) error {
			if content, _ := os.ReadFile(path); bytes.Contains(content, []byte("900-11-")) {
				files = append(files, path)
			}
			return nil
		}))
		return files
	}
	if before := holders(); len(before) < 3 {
		t.Fatalf("the table, its TOAST table and the statistics should hold plaintext; found %v", before)
	}
	f.apply()
	f.equal([]string(nil), holders())
}

func TestWritesDuringTheWorkAreKept(t *testing.T) {
	for name, writes := range map[string]string{
		"writes":      `UPDATE %[1]s SET ssn = 'new' || id WHERE id %% 7 = 0 OR id < 4; DELETE FROM %[1]s WHERE id = 5; INSERT INTO %[1]s VALUES (0, 'first')`,
		"space reuse": `DELETE FROM %[1]s WHERE id < 90; VACUUM %[1]s; INSERT INTO %[1]s SELECT -n, 'again' || n FROM generate_series(1, 90) n`,
		"moved rows":  `DELETE FROM %[1]s WHERE id = 1; VACUUM FULL %[1]s`,
		"truncation":  `TRUNCATE %[1]s; INSERT INTO %[1]s VALUES (1, 'only')`,
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, people+"CREATE TABLE twin AS TABLE people", peopleMap)
			f.onFirstBatch(func() {
				for _, table := range []string{"people", "twin"} {
					f.must(execAll(t.Context(), f.conn, strings.Split(fmt.Sprintf(writes, table), ";")...))
				}
			})
			f.apply()
			f.unseal("people.ssn")
			f.equal(f.rows("TABLE twin"), f.rows("TABLE people"))
		})
	}
}

func TestLockIsRetriedAndALateCommitIsKept(t *testing.T) {
	f := newFixture(t, people, peopleMap)
	plan := f.plan()
	f.exec(`BEGIN; UPDATE people SET ssn = 'late' WHERE id = 1`)
	f.opts.LockTimeout, f.opts.LockAttempts = 20*time.Millisecond, 2
	_, err := f.carryOut(plan)
	f.mentions(err, "could not lock people in 2 attempts")
	f.expect(`SELECT table_name, column_name, switching FROM pgseal.apply_markers`, "(people,ssn,f)")

	f.opts.LockAttempts = 100
	f.opts.Note = func(line string) {
		if strings.Contains(line, "attempt 2 ") {
			f.exec("COMMIT")
		}
	}
	f.apply()
	f.expect(`TABLE pgseal.apply_markers`)
	f.unseal("people.ssn")
	f.expect(`SELECT ssn FROM people WHERE id = 1`, "(late)")
}

func TestInterruptedWorkResumesUnlessTheMapChanged(t *testing.T) {
	for columns, resumes := range map[string]bool{peopleMap: true, "people.ssn: {search: true}": false} {
		f := newFixture(t, people, peopleMap)
		before := f.rows("TABLE people")
		ctx, interrupt := context.WithCancel(t.Context())
		f.onFirstBatch(interrupt)
		f.with(func(d *Database) {
			if _, err := d.Apply(ctx, f.plan()); !errors.Is(err, context.Canceled) {
				t.Fatal(err)
			}
		})
		f.equal(before, f.rows("TABLE people"))
		f.mentions(f.verify().Problems, "has not finished", "stored in plaintext")
		f.useMap(columns)
		f.apply()
		f.equal(resumes, strings.Contains(fmt.Sprint(f.notes), "resuming people"))
		f.unseal("people.ssn")
		f.equal(before, f.rows("TABLE people"))
	}
}

func TestDDLAfterThePlanStopsTheSwitch(t *testing.T) {
	f := newFixture(t, people, peopleMap)
	f.onFirstBatch(func() { f.exec(`ALTER TABLE people ALTER ssn SET DEFAULT 'none'`) })
	_, err := f.carryOut(f.plan())
	f.mentions(err, "changed after the plan", "default")
	f.expect(`SELECT ssn FROM people WHERE id = 1`, "(900-11-0001)")
}

func TestVerifyFindsDamage(t *testing.T) {
	f := newFixture(t, people, peopleMap)
	f.apply()
	f.exec(`CREATE TABLE bad_tag AS TABLE people; UPDATE bad_tag SET ssn.encrypted = (ssn).encrypted || '\x00' WHERE id IN (1, 2);
		CREATE TABLE bad_hash AS TABLE people; UPDATE bad_hash SET ssn.hash = sha256('x') WHERE id = 1;
		CREATE TABLE bad_last4 AS TABLE people; UPDATE bad_last4 SET ssn.last4 = '9999' WHERE id = 1;
		CREATE MATERIALIZED VIEW lists AS SELECT array_agg(ssn) AS ssns FROM bad_tag; DROP INDEX pgseal_people_ssn_hash`)
	problems := f.verify().Problems
	f.equal(5, len(problems))
	f.mentions(problems, "bad_tag.ssn: 2 of 1800", "lists.ssns: 2 of 1800", "blind index does not match", "last4 does not match", "missing: blind index on people.ssn")
	f.exec(`DROP TABLE bad_tag, bad_hash, bad_last4 CASCADE`)
	f.equal([]string{"blind index on people.ssn"}, f.apply().Creates)
}

func TestAbandonedWorkIsClearedAway(t *testing.T) {
	f := newFixture(t, people, peopleMap)
	ctx, interrupt := context.WithCancel(t.Context())
	f.onFirstBatch(interrupt)
	f.with(func(d *Database) {
		_, err := d.Apply(ctx, f.plan())
		f.mentions(err, "canceled")
	})
	f.useMap("")
	f.mentions(f.apply().Removes, "sealed type people.ssn", "left by an interrupted run")
	f.expect(`TABLE pgseal.apply_markers`)
}

func TestAllowedRoutineDoesNotBlock(t *testing.T) {
	f := newFixture(t, people+`CREATE FUNCTION known() RETURNS bigint LANGUAGE plpgsql AS 'BEGIN RETURN (SELECT count(ssn) FROM people); END'`,
		peopleMap+"\n\nguard: {allow_routines: [known]}")
	f.apply()
	f.expect("SELECT known()", "(1800)")
}
