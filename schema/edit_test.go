package schema

import (
	"bytes"
	"encoding/base64"
	"testing"

	"pgseal/crypto"
	"pgseal/internal/keyring"
)

func TestSearchAndMaskSwitchedOnAndOff(t *testing.T) {
	f := newFixture(t, people, "people.ssn: {}")
	before := f.rows("TABLE people")
	f.apply()
	f.exec(`CREATE TABLE archive AS TABLE people; CREATE MATERIALIZED VIEW recent AS TABLE archive`)
	const members = `SELECT length((ssn).hash), (ssn).last4 FROM (TABLE people UNION ALL TABLE recent) p WHERE id = 12`
	const indexes = `SELECT tablename FROM pg_indexes WHERE indexname LIKE 'pgseal\_%'`

	f.useMap(peopleMap)
	f.mentions(f.apply().Steps[0].Changes, "reseal archive.ssn search: false -> true, normalize: none -> digits, last4: false -> true 2000")
	f.expect(members, "(32,0012)", "(32,0012)")
	f.expect(indexes, "(archive)", "(people)")

	f.useMap("people.ssn: {aad: elsewhere}")
	f.apply()
	f.expect(members, `(0,"")`, `(0,"")`)
	f.expect(indexes)
	f.unseal("people.ssn")
	f.equal(before, f.rows("TABLE people"))
}

func TestEditsThatWouldGiveWrongAnswersAreBlocked(t *testing.T) {
	f := newFixture(t, `CREATE TABLE t (v text, n numeric(6,2)); INSERT INTO t VALUES ('Ab', 1.25), ('aB', 2)`, `t.v: {search: true}, t.n: {type: "numeric(6,2)"}`)
	f.apply()
	f.exec(`CREATE UNIQUE INDEX one ON t (((v).hash))`)
	for columns, want := range map[string]string{
		`t.v: {search: true, normalize: lowercase}, t.n: {type: "numeric(6,2)"}`: "collide",
		`t.v: {}, t.n: {type: "numeric(6,2)"}`:                                   "index one",
		`t.v: {search: true, type: varchar(1)}, t.n: {type: "numeric(6,2)"}`:     "does not fit character varying(1)",
		`t.v: {search: true}, t.n: {type: "numeric(6,1)"}`:                       "does not fit numeric(6,1) without loss, first at ctid (0,1)",
		`t.v: {search: true}, t.n: {type: date}`:                                 "cannot become date",
		`t.v: {search: true}`:                                                    "pgseal unseal t.n",
	} {
		f.useMap(columns)
		f.mentions(f.plan().Blockers, want)
	}
	f.exec(`CREATE TABLE lists AS SELECT array_agg(v) AS vs FROM t; CREATE TEMP TABLE mine AS TABLE t`)
	f.useMap(`t.v: {search: true, mask: "*####"}, t.n: {type: "numeric(6,2)"}`)
	f.mentions(f.plan().Blockers, "lists.vs", "mine.v")
}

func TestWiderTypes(t *testing.T) {
	f := newFixture(t, `CREATE TABLE a (v varchar(4), n numeric(4,1)); INSERT INTO a VALUES ('abcd', 1.5);
		CREATE TABLE b (i int, n numeric(4,1)); INSERT INTO b VALUES (7, 1.5)`,
		`a.v: {type: varchar(4), search: true}, a.n: {type: "numeric(4,1)"}, b.i: {type: int, search: true}, b.n: {type: "numeric(4,1)"}`)
	f.apply()
	untouched := f.rows("TABLE a")
	f.useMap(`a.v: {search: true}, a.n: {type: "numeric(9,1)"}, b.i: {type: bigint, search: true}, b.n: {type: "numeric(9,3)"}`)
	f.equal([]string{"b"}, f.apply().Steps[0].Locks)
	f.equal(untouched, f.rows("TABLE a"))
	f.unseal("b.i", "b.n", "a.v")
	f.expect(`SELECT v, pg_typeof(v), i, pg_typeof(i), b.n FROM a, b`, "(abcd,text,7,bigint,1.500)")
}

func TestRenamesKeepTheCiphertext(t *testing.T) {
	f := newFixture(t, people, "people.ssn: {search: true}")
	f.apply()
	sealed := f.rows("TABLE people")
	f.useMap("people.number: {search: true, aad: people.ssn}")
	f.apply()
	f.equal(sealed, f.rows("SELECT id, number, city FROM people"))

	f.exec(`ALTER TABLE people RENAME TO persons`)
	f.useMap(`persons.number: {search: true, aad: people.ssn, mask: "*####"}`)
	f.apply()
	f.expect(`SELECT (number).last4, pg_typeof(number)::text = 'pgseal."persons.number"' FROM persons WHERE id = 1`, "(0001,t)")
}

func TestColumnJoinsAnotherEntry(t *testing.T) {
	f := newFixture(t, people+`CREATE TABLE applicants AS SELECT ssn FROM people WHERE id < 4`, peopleMap+", applicants.ssn: {}")
	f.apply()
	f.useMap(peopleMap + ", applicants.ssn: {same_as: people.ssn}")
	f.apply()
	f.expect(`SELECT id FROM people p JOIN applicants a ON (a.ssn).hash = (p.ssn).hash`, "(1)", "(2)", "(3)")
}

func TestLostSettingsAreRebuilt(t *testing.T) {
	f := newFixture(t, people, peopleMap)
	f.apply()
	f.must(execAll(t.Context(), f.db.Connect(t, "pgseal"), `COMMENT ON TYPE pgseal."people.ssn" IS NULL`))
	f.mentions(f.apply().Steps[0].Changes, "reseal people.ssn")
}

func TestAdoptionKeepsTheApplicationsCiphertext(t *testing.T) {
	f := newFixture(t, `CREATE TABLE users (id int, ssn_encrypted text, ssn_hash text NOT NULL DEFAULT '', ssn_last4 varchar(4), city text);
		CREATE INDEX by_last4 ON users (ssn_last4); ALTER TABLE users ADD CONSTRAINT one_each UNIQUE (ssn_hash)`,
		`users.ssn: {search: true, normalize: digits, mask: "*####", aad: ssn}`)
	raw := bytes.Repeat([]byte("legacy-k"), 4)
	key, err := crypto.NewDataKey("v7", raw)
	f.must(err)
	container := key.Seal(nil, []byte("900-11-2222"), []byte("ssn"))
	f.exec(`INSERT INTO users VALUES (1, $1, 'h', '2222', 'Oslo'), (2, NULL, '', NULL, 'Split')`, base64.StdEncoding.EncodeToString(container))
	f.mentions(f.plan().Blockers, "keys import")

	f.with(func(d *Database) {
		_, err := keyring.Install(t.Context(), d.pool, f.cfg)
		f.must(err)
		f.mentions(f.plan().Blockers, "first at ctid (0,1)")
		ring, err := d.keys(t.Context())
		f.must(err)
		f.must(ring.Edit(t.Context(), func(e *keyring.Editor) error {
			_, err := e.Import(t.Context(), f.cfg.Columns[0], keyring.Data, "v7", raw)
			return err
		}))
	})
	f.mentions(f.apply().Warnings, "by_last4 is dropped")
	var kept []byte
	f.must(f.conn.QueryRow(t.Context(), `SELECT (ssn).encrypted FROM users WHERE (ssn).last4 = '2222'`).Scan(&kept))
	f.equal(container, kept)
	f.expect(`SELECT indexname FROM pg_indexes WHERE indexdef LIKE 'CREATE UNIQUE%(ssn).hash%'`, "(one_each)")
	f.unseal("users.ssn")
	f.expect("TABLE users", "(1,900-11-2222,Oslo)", "(2,,Split)")
}
