package keyops

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"pgseal/crypto"
	"pgseal/internal/keyring"
)

const allPeople = `SELECT ssn FROM people ORDER BY id`

func TestDestroy(t *testing.T) {
	f := newFixture(t, "destroy_after: 1h", `CREATE TABLE people (id int, ssn SSN)`)
	ctx, old := t.Context(), f.seal("ssn", "late")
	f.fill(1, 2, "ssn")
	f.fails(f.Destroy(ctx, "people.ssn", "k1"), "in use by the proxies")
	f.fails(f.Destroy(ctx, "people.ssn", "i1"), "rotate --index")
	f.fails(f.Destroy(ctx, "people.ssn", "k7"), "no key with the version")
	f.must(f.RotateData(ctx, "people.ssn"))
	f.fails(f.Destroy(ctx, "people.ssn", "k1"), "2 stored values")
	f.must(f.Reencrypt(ctx, nil))

	f.exec(`CREATE DOMAIN wrapped AS SSN; CREATE TABLE hidden (s wrapped)`)
	f.fails(f.Destroy(ctx, "people.ssn", "k1"), "hidden.s")
	f.exec(`DROP TABLE hidden`)

	f.must(f.Destroy(ctx, "people.ssn", "k1"))
	f.fails(f.Destroy(ctx, "people.ssn", "k1"), "cannot be erased before")
	f.must(f.DestroyDue(ctx))
	f.exec(`INSERT INTO people VALUES (3, $1::text::SSN)`, old)
	f.holds("k2:1 k2:2 error", "ssn", allPeople)
	f.must(f.Enable(ctx, "people.ssn", "k1"))
	f.holds("k2:1 k2:2 k1:late", "ssn", allPeople)

	f.must(f.Disable(ctx, "people.ssn", "k1"))
	f.must(f.ring.Edit(ctx, func(keys *keyring.Editor) error {
		keys.Version("people.ssn", "k1").DestroyAfter = new(time.Now().Add(-time.Hour).Truncate(time.Second))
		return nil
	}))
	f.fails(f.DestroyDue(ctx), "1 stored values")
	f.exec(`DELETE FROM people WHERE id = 3`)
	f.must(f.DestroyDue(ctx))
	f.expect("destroyed", `SELECT state FROM pgseal.keys WHERE name = 'people.ssn' AND wrapped IS NULL`)
	f.fails(f.Enable(ctx, "people.ssn", "k1"), "is destroyed")
}

func TestEmergencyReplacesACurrentKey(t *testing.T) {
	f := newFixture(t, "", `CREATE TABLE people (id int, ssn SSN)`)
	f.fill(1, 2, "ssn")
	f.must(f.Disable(t.Context(), "people.ssn", "k1"))
	f.said("This makes 2 values unreadable.")
	f.fill(3, 3, "ssn")
	f.holds("error error k2:3", "ssn", allPeople)
	f.fails(f.RotateIndex(t.Context(), "people.ssn", false), "2 values cannot be hashed")
}

func TestARefusedQuestionChangesNothing(t *testing.T) {
	f := newFixture(t, "", `CREATE TABLE people (id int, note NOTE)`)
	f.fill(1, 1, "note")
	const everything = `SELECT revision || (SELECT note::text FROM people) FROM pgseal.keyring`
	before, ctx := f.query(everything), t.Context()
	f.opts.Confirm = func(string) error { return errors.New("declined") }
	for _, err := range []error{
		f.RotateData(ctx, "people.ssn"), f.RotateIndex(ctx, "people.note", false), f.Reencrypt(ctx, nil), f.Disable(ctx, "people.ssn", "k1"),
		f.Shred(ctx, "people", "id = 1", nil), f.ImportIndex(ctx, "people.ssn", make([]byte, 32)), f.ImportData(ctx, "people.ssn", nil),
	} {
		f.fails(err, "declined")
	}
	f.expect(before, everything)
}

func TestRotateRoot(t *testing.T) {
	f := newFixture(t, "", `CREATE TABLE people (id int, ssn SSN, note NOTE)`)
	f.fill(1, 40, "ssn", "note")
	f.must(f.RotateData(t.Context(), "people.ssn"))
	auditKey, err := f.ring.Secret("audit")
	f.must(err)
	f.fails(f.RotateRoot(t.Context()), "keys.previous")

	f.login(f.pool, f.writeMap("new.key", "previous: {provider: file, file: root.key}"))
	f.must(f.RotateRoot(t.Context()))
	f.must(os.Remove(filepath.Join(f.dir, "root.key")))
	f.login(f.pool, f.writeMap("new.key", ""))
	f.holds("k1:40", "ssn", `SELECT ssn FROM people WHERE id = 40`)
	f.holds(":1 :40", "note", `SELECT note FROM people WHERE id IN (1, 40) ORDER BY id`)
	if after, err := f.ring.Secret("audit"); err != nil || !bytes.Equal(after, auditKey) {
		t.Errorf("the audit key changed: %v", err)
	}
}

func TestImport(t *testing.T) {
	f := newFixture(t, "", `CREATE TABLE people (id int, ssn SSN); CREATE UNIQUE INDEX ON people (((ssn).hash))`)
	ctx, raw, hmacKey := t.Context(), bytes.Repeat([]byte("ab"), 16), []byte(strings.Repeat("longer than a block ", 5))
	theirs, err := crypto.NewDataKey("2019-04", raw)
	f.must(err)
	f.fill(1, 2, "ssn")
	f.exec(`UPDATE people SET ssn.encrypted = $1 WHERE id = 2`, theirs.Seal(nil, []byte("2"), []byte("people.ssn")))

	f.fails(f.ImportData(ctx, "people.ssn", []ForeignKey{{"2019-04", raw}, {"k1", raw}}), "already has")
	f.fails(f.ImportData(ctx, "people.ssn", []ForeignKey{{"2019-04", raw[:16]}}), "16 bytes")
	f.holds("k1:1 error", "ssn", allPeople)
	for range 2 {
		f.must(f.ImportData(ctx, "people.ssn", []ForeignKey{{"2019-04", raw}}))
		f.must(f.ImportIndex(ctx, "people.ssn", hmacKey))
	}
	f.fill(3, 3, "ssn")
	f.holds("k1:1 2019-04:2 k1:3", "ssn", allPeople)
	mac := hmac.New(sha256.New, hmacKey)
	mac.Write([]byte("2"))
	f.expect("2", `SELECT id::text FROM people WHERE (ssn).hash = $1`, mac.Sum(nil))
	f.expect("4", `SELECT count(*)::text FROM pgseal.keys WHERE name = 'people.ssn'`)
}

func TestAMapThatDisagreesRewritesNothing(t *testing.T) {
	f := newFixture(t, "", `CREATE TABLE people (id int, ssn SSN)`)
	cfg := f.writeMap("root.key", "")
	cfg.Entry("people.ssn").Normalize = ""
	f.login(f.pool, cfg)
	f.fails(f.RotateIndex(t.Context(), "people.ssn", false), "normalize", "pgseal apply")
}
