package keyops

import (
	"regexp"
	"strings"
	"testing"

	"pgseal/internal/catalog"
)

func TestShredErasesEveryCopy(t *testing.T) {
	f := newFixture(t, "", `
		CREATE TABLE people (id int PRIMARY KEY, ssn SSN, note NOTE NOT NULL) PARTITION BY HASH (id);
		CREATE TABLE part PARTITION OF people FOR VALUES WITH (MODULUS 1, REMAINDER 0);
		CREATE UNIQUE INDEX ON part (((note).hash))`)
	f.fill(1, 4, "ssn", "note")
	f.exec(`
		CREATE TABLE history AS SELECT id, note FROM people;
		CREATE TABLE lists AS SELECT array_agg(note ORDER BY id) AS notes FROM people;
		CREATE MATERIALIZED VIEW snapshot AS TABLE people;
		CREATE FUNCTION keep() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO history VALUES (0, OLD.note); RETURN NEW; END';
		CREATE TRIGGER keep BEFORE UPDATE ON people FOR EACH ROW EXECUTE FUNCTION keep()`)
	// Copies stay recognisable through a change of root key.
	f.login(f.pool, f.writeMap("new.key", "previous: {provider: file, file: root.key}"))
	f.must(f.RotateRoot(t.Context()))

	f.must(f.Shred(t.Context(), "people", "ssn IN ('-2-', '3') AND id < 100", nil))
	f.said("2 rows shredded")
	f.holds(":1 shredded shredded :4", "note", `SELECT note FROM people ORDER BY id`)
	f.holds(":1 shredded shredded :4", "note", `SELECT note FROM snapshot ORDER BY id`)
	f.holds(":1 NULL NULL :4", "note", `SELECT note FROM history ORDER BY id`)
	f.holds(":1 NULL NULL :4", "note", `SELECT unnest(notes) FROM lists`)
	f.holds("k1:1 k1:2 k1:3 k1:4", "ssn", allPeople)
	f.expect("", `SELECT id::text FROM people WHERE (note).hash = $1`, f.hash("note", "2"))
	f.fails(f.Shred(t.Context(), "people", "id = 2", nil), "no row")

	f.must(f.RotateIndex(t.Context(), "people.note", false))
	f.must(f.Shred(t.Context(), "public.people", "ssn = '1'", []string{"ssn", "note"}))
	f.holds("NULL k1:2 k1:3 k1:4", "ssn", allPeople)
	f.holds("shredded shredded shredded :4", "note", `SELECT note FROM people ORDER BY id`)
	f.fails(f.Shred(t.Context(), "people", "true", []string{"id"}), `no sealed column "id"`)
	f.fails(f.Shred(t.Context(), "snapshot", "true", nil), "not a table")
	f.fails(f.Shred(t.Context(), "nobody", "true", nil), "no table")
}

func TestShredSparesRowsThatShareACiphertext(t *testing.T) {
	f := newFixture(t, "", `
		CREATE TABLE people (id int PRIMARY KEY, ssn SSN, note NOTE) PARTITION BY HASH (id);
		CREATE TABLE even PARTITION OF people FOR VALUES WITH (MODULUS 2, REMAINDER 0);
		CREATE TABLE odd PARTITION OF people FOR VALUES WITH (MODULUS 2, REMAINDER 1)`)
	f.fill(1, 4, "ssn", "note")
	f.exec(`
		UPDATE people SET note = (SELECT note FROM people WHERE id = 1) WHERE id <= 3;
		CREATE TABLE history AS SELECT * FROM people`)
	f.must(f.Shred(t.Context(), "people", "people.ssn IN ('2', '4')", []string{"ssn", "note"}))
	f.said("2 rows shredded")
	f.holds(":1 NULL :1 NULL", "note", `SELECT note FROM people ORDER BY id`)
	f.holds(":1 :1 :1 NULL", "note", `SELECT note FROM history ORDER BY id`)
	f.holds("k1:1 NULL k1:3 NULL", "ssn", `SELECT ssn FROM history ORDER BY id`)

	f.must(f.Shred(t.Context(), "people", "id IN (1, 3)", nil))
	f.holds("NULL NULL NULL NULL", "note", `SELECT note FROM history ORDER BY id`)
}

func TestWhereSendsNoProtectedValue(t *testing.T) {
	f := newFixture(t, "", `CREATE TABLE people (id int, city text, ssn SSN)`)
	cat, err := catalog.Load(t.Context(), f.pool, f.cfg, nil)
	f.must(err)
	for where, allowed := range map[string]bool{
		`ssn = '987' -- 987`:                              true,
		`'987' = people.ssn OR NOT (ssn IN ('987', '1'))`: true,
		`lower(city) LIKE 'o%' AND ssn IS NOT NULL`:       true,
		`id BETWEEN 1 AND 5 /* 987 */`:                    true,
		`snn = '987'`:                                     false,
		`ssn = "987"`:                                     false,
		`ssn = 987`:                                       false,
		`ssn LIKE '987%'`:                                 false,
		`ssn::text = '987'`:                               false,
		`ssn = '98' || '7'`:                               false,
		`(ssn = '987') IS TRUE`:                           false,
		`(id, ssn) = (1, '987')`:                          false,
		`people::text ~ '987'`:                            false,
		`id IN (SELECT id FROM people WHERE ssn = '987')`: false,
		`ssn = '987`:                                      false,
		`true; SELECT '987'`:                              false,
		`true UNION SELECT '987'`:                         false,
		`true ORDER BY '987'`:                             false,
		`id = 987` + strings.Repeat("+1", 200000):         false,
	} {
		c := condition{table: cat.Relations["people"][0], cfg: f.cfg, view: f.ring.View(), searched: map[string]bool{}}
		sql, err := c.translate(where)
		if (err == nil) != allowed {
			t.Errorf("%.60s: %v", where, err)
			continue
		}
		if err != nil {
			sql = err.Error()
		} else {
			f.exec(`SELECT FROM people WHERE ` + sql)
		}
		if shown := hexLiteral.ReplaceAllString(sql, "") + c.redacted; strings.Contains(shown, "987") {
			t.Errorf("%.60s gave %s", where, shown)
		}
	}
}

var hexLiteral = regexp.MustCompile(`x[0-9a-f]{64}`)
