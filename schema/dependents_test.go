package schema

import (
	"strings"
	"testing"
)

// described lists what must be the same after sealing and unsealing.
const described = `
	SELECT relname::text, concat_ws(' ', relkind, coalesce(relacl, acldefault('r', relowner)), reloptions, relowner::regrole, relispopulated, obj_description(oid, 'pg_class'),
		CASE WHEN relkind IN ('i', 'I') THEN pg_get_indexdef(oid) END)
	FROM pg_class WHERE relnamespace = 'public'::regnamespace
	UNION ALL SELECT conname, concat_ws(' ', pg_get_constraintdef(oid), obj_description(oid, 'pg_constraint'))
	FROM pg_constraint WHERE connamespace = 'public'::regnamespace
	UNION ALL SELECT attname, concat_ws(' ', attrelid::regclass, attacl, format_type(atttypid, atttypmod), col_description(attrelid, attnum))
	FROM pg_attribute JOIN pg_class c ON c.oid = attrelid WHERE relnamespace = 'public'::regnamespace AND attnum > 0`

func TestIndexesAndConstraintsMoveToTheBlindIndexAndBack(t *testing.T) {
	f := newFixture(t, people+`ALTER TABLE people ADD CONSTRAINT one_each UNIQUE (ssn), ADD CONSTRAINT known CHECK (ssn IS NOT NULL OR city IS NOT NULL);
		COMMENT ON CONSTRAINT one_each ON people IS 'no twins';
		CREATE INDEX by_city ON people (city, ssn) WHERE ssn IS NOT NULL; COMMENT ON INDEX by_city IS 'for reports';
		CREATE TABLE tags (code text PRIMARY KEY); INSERT INTO tags VALUES ('a');
		CREATE TABLE visits (day int, ssn text, UNIQUE (day, ssn)) PARTITION BY LIST (day); CREATE TABLE rest PARTITION OF visits DEFAULT;
		CREATE INDEX visitors ON visits (ssn); INSERT INTO visits VALUES (1, 'a')`,
		peopleMap+", tags.code: {search: true}, visits.ssn: {search: true}")
	before := f.rows(described)
	f.equal([]string{"constraint one_each on people", "constraint known on people", "index by_city"}, f.apply().Steps[0].Rebuilds)
	f.expect(`SELECT indexname FROM pg_indexes WHERE indexdef LIKE '%.hash)%' AND tablename <> 'rest'`,
		"(by_city)", "(one_each)", "(tags_pkey)", "(visitors)", "(visits_day_ssn_key)")
	for _, sql := range []string{`INSERT INTO people SELECT -1, ssn FROM people WHERE id = 1`, `INSERT INTO tags TABLE tags`, `INSERT INTO visits TABLE visits`} {
		_, err := f.conn.Exec(t.Context(), sql)
		f.mentions(err, "23505")
	}
	f.useMap("")
	f.unseal("people.ssn", "tags.code", "visits.ssn")
	f.equal(before, f.rows(described))
}

func TestIndexOnLowerBecomesTheBlindIndex(t *testing.T) {
	f := newFixture(t, `CREATE TABLE users (email varchar(80)); CREATE UNIQUE INDEX one_address ON users (lower(email))`,
		`users.email: {type: varchar(80), search: true, normalize: lowercase}`)
	f.apply()
	f.expect(`SELECT indexname, indexdef LIKE 'CREATE UNIQUE%(email).hash%' FROM pg_indexes WHERE tablename = 'users'`, "(one_address,t)")
	f.useMap("")
	f.unseal("users.email")
	f.expect(`SELECT indexname FROM pg_indexes WHERE indexdef LIKE '% (lower((email)::text))'`, "(one_address)")
}

func TestViewsKeepTheirMeaningAndProperties(t *testing.T) {
	f := newFixture(t, people+`CREATE TABLE applicants (n int, ssn text); INSERT INTO applicants VALUES (1, '900-11-0001'), (2, '900-11-0001'), (3, 'x');
		CREATE VIEW locals WITH (security_barrier) AS SELECT id, ssn AS number FROM people WHERE city = 'Oslo' WITH CHECK OPTION;
		GRANT SELECT ON locals TO support WITH GRANT OPTION; GRANT UPDATE (number) ON locals TO intern;
		COMMENT ON VIEW locals IS 'it''s near'; COMMENT ON COLUMN locals.number IS 'theirs';
		CREATE VIEW matches AS SELECT l.id, a.n FROM locals l JOIN applicants a ON a.ssn = l.number;
		CREATE VIEW repeats AS SELECT ssn, count(*) FROM applicants GROUP BY ssn;
		CREATE MATERIALIZED VIEW copied AS SELECT id, ssn FROM people; CREATE UNIQUE INDEX copied_id ON copied (id);
		CREATE VIEW unrelated AS SELECT city FROM people;
		ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO compliance`, peopleMap+", applicants.ssn: {same_as: people.ssn}")
	f.must(execAll(t.Context(), f.db.Connect(t, "pgseal"), `ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO compliance`))
	const answers = `TABLE matches UNION ALL SELECT 0, count FROM repeats UNION ALL SELECT -1, count(ssn) FROM copied`
	properties, rows := f.rows(described), f.rows(answers)
	plan := f.apply()
	f.equal([]string{"view locals", "view repeats", "materialized view copied", "index copied_id", "view matches"}, plan.Steps[0].Rebuilds)
	f.equal(rows, f.rows(answers))

	f.useMap("people.ssn: {search: true}, applicants.ssn: {same_as: people.ssn}")
	f.apply()
	f.equal(rows, f.rows(answers))

	f.unseal("people.ssn", "applicants.ssn")
	f.equal(rows, f.rows(answers))
	f.equal(properties, f.rows(described))
}

func TestViewOverASealedColumnFollowsASecondOne(t *testing.T) {
	f := newFixture(t, people+`CREATE VIEW counts AS SELECT count(DISTINCT ssn) AS numbers, count(DISTINCT city) AS cities FROM people`, peopleMap)
	f.apply()
	f.useMap(peopleMap + ", people.city: {search: true}")
	f.apply()
	f.expect("TABLE counts", "(1800,1)")
}

func TestBlockersAreReportedBeforeAnythingChanges(t *testing.T) {
	for name, tc := range map[string]struct{ sql, columns, want string }{
		"default":          {sql: `ALTER TABLE t ALTER v SET DEFAULT ''`, want: "t.v: it has a default"},
		"check":            {sql: `ALTER TABLE t ADD CONSTRAINT short CHECK (length(v) < 9)`, want: "constraint short on t"},
		"foreign key":      {sql: `CREATE TABLE k (v text PRIMARY KEY); ALTER TABLE t ADD FOREIGN KEY (v) REFERENCES k`, want: "foreign key"},
		"referenced":       {sql: `ALTER TABLE t ADD UNIQUE (v); CREATE TABLE k (v text REFERENCES t (v))`, want: "constraint k_v_fkey on k"},
		"generated":        {sql: `ALTER TABLE t ADD size int GENERATED ALWAYS AS (length(v)) STORED`, want: "size"},
		"policy":           {sql: `CREATE POLICY mine ON t USING (v = current_user)`, want: "policy mine"},
		"expression":       {sql: `CREATE INDEX prefix ON t (left(v, 3))`, want: "index prefix"},
		"unique no search": {sql: `ALTER TABLE t ADD UNIQUE (v)`, columns: "t.v: {}", want: "constraint t_v_key on t"},
		"collision":        {sql: `ALTER TABLE t ADD UNIQUE (id, v); INSERT INTO t VALUES (1, '1-2'), (1, '12'), (2, '12'), (1, 'a'), (1, 'b')`, want: "collide once normalized (1 groups"},
		"view order":       {sql: `CREATE VIEW a AS SELECT v AS w FROM t; CREATE VIEW b AS SELECT w FROM a ORDER BY w`, want: "view b"},
		"view constant":    {sql: `CREATE VIEW a AS SELECT id FROM t WHERE v = '1'`, want: "view a"},
		"view whole row":   {sql: `CREATE VIEW a AS SELECT id, t::text AS line FROM t`, want: "view a"},
		"view function":    {sql: `CREATE VIEW a AS TABLE t; CREATE FUNCTION f() RETURNS SETOF a LANGUAGE sql AS 'TABLE a'`, want: "function public.f()"},
		"routine":          {sql: `CREATE FUNCTION f() RETURNS text LANGUAGE plpgsql AS 'BEGIN RETURN (SELECT v FROM t); END'`, want: "routine f"},
		"trigger when":     {sql: `CREATE TRIGGER g BEFORE UPDATE ON t FOR EACH ROW WHEN (OLD.v <> NEW.v) EXECUTE FUNCTION suppress_redundant_updates_trigger()`, want: "trigger g"},
		"stored rows":      {sql: `CREATE TABLE history (old t)`, want: "stores whole rows"},
		"partition key":    {sql: `CREATE TABLE p (v text) PARTITION BY HASH (v)`, columns: "p.v: {}", want: "partition key"},
		"child":            {sql: `CREATE TABLE c () INHERITS (t)`, columns: "c.v: {}", want: "c.v: it belongs to a view"},
		"type":             {sql: `ALTER TABLE t ALTER v TYPE varchar(9)`, want: "`t.v: {type: \"character varying(9)\", ...}`"},
		"odd type":         {sql: `ALTER TABLE t ALTER v TYPE inet USING NULL`, want: "its type cannot be sealed"},
		"never stored":     {columns: "t.cvv: {}", want: "must not be stored"},
	} {
		t.Run(name, func(t *testing.T) {
			if tc.columns == "" {
				tc.columns = "t.v: {search: true, normalize: digits}"
			}
			f := newFixture(t, "CREATE TABLE t (id int, v text);"+tc.sql, tc.columns)
			plan := f.plan()
			if len(plan.Blockers) != 1 || !strings.Contains(plan.Blockers[0].String(), tc.want) {
				t.Errorf("blockers = %q, want one with %q", plan.Blockers, tc.want)
			}
			f.with(func(d *Database) {
				_, err := d.Apply(t.Context(), plan)
				f.mentions(err, "blocked")
			})
			f.expect(`SELECT to_regnamespace('pgseal') IS NULL`, "(t)")
		})
	}
}
