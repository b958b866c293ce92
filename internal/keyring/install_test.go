package keyring

import (
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"pgseal/crypto"
	"pgseal/internal/stored"
)

func TestInstallMakesOnlyWhatIsMissing(t *testing.T) {
	f := newFixture(t, "")
	equal(t, "again", len(f.install(f.cfg)), 0)
	more := f.parse("", testColumns+"\n  t.mail: {search: true}\n  u.mail: {same_as: t.mail}")
	missing, err := Missing(t.Context(), f.pool, more)
	f.must(err)
	const want = "[data key of t.mail index key of t.mail]"
	equal(t, "missing", fmt.Sprint(missing), want)
	equal(t, "made", fmt.Sprint(f.install(more)), want)
}

func TestRenamedEntryKeepsItsKeys(t *testing.T) {
	f := newFixture(t, "")
	before := f.seal(f.open(Options{}), f.ssn, "123-45-6789")
	for _, name := range []string{"t.tax_id", "t.tin"} {
		f.cfg = f.parse("", "\n  "+name+": {search: true, normalize: digits, aad: t.ssn}")
		equal(t, "steps", len(f.install(f.cfg)), 1)
		r, entry := f.open(Options{}), f.cfg.Entry(name)
		equal(t, "value", f.read(r.NewOpener(), entry, before), "123-45-6789")
		equal(t, "hash", string(f.seal(r, entry, "123456789").Hash), string(before.Hash))
	}
}

func TestServingLoginCannotChangeKeys(t *testing.T) {
	f := newFixture(t, "")
	f.exec(`DROP SCHEMA pgseal CASCADE`)
	_, err := Install(t.Context(), f.connect("postgres"), f.cfg)
	f.must(err)
	f.cfg.Database = f.db.URL("lowly_" + f.db.Name)
	f.db.Cluster.Admin(t, "CREATE ROLE lowly_"+f.db.Name+" LOGIN PASSWORD '"+f.db.Cluster.Password+"'")
	f.pool = f.connect("lowly_" + f.db.Name)
	_, err = Open(t.Context(), f.pool, f.cfg, Options{})
	failsWith(t, err, "`pgseal apply` grants")

	_, err = Install(t.Context(), f.connect("postgres"), f.cfg)
	f.must(err)
	r := f.open(Options{})
	f.beat(r)
	f.seal(r, f.ssn, "1")
	f.eventually("the seal is counted", func() bool { return f.seals(r) == 1 })
	failsWith(t, r.Edit(t.Context(), func(*Editor) error { return nil }), "--database")
}

func TestWrongRootKeyIsReportedAsThat(t *testing.T) {
	f := newFixture(t, "")
	f.newRootKey()
	_, opening := Open(t.Context(), f.pool, f.cfg, Options{})
	_, installing := Install(t.Context(), f.pool, f.cfg)
	if !errors.Is(opening, crypto.ErrWrongRoot) || !errors.Is(installing, crypto.ErrWrongRoot) {
		t.Errorf("got %v and %v", opening, installing)
	}
}

const (
	backUp  = `CREATE TABLE old_keys AS TABLE pgseal.keys; CREATE TABLE old_ring AS TABLE pgseal.keyring`
	restore = `TRUNCATE pgseal.keys, pgseal.keyring; INSERT INTO pgseal.keys TABLE old_keys; INSERT INTO pgseal.keyring TABLE old_ring`
)

func TestEditedKeyTablesAreRefused(t *testing.T) {
	f := newFixture(t, "")
	r := f.open(Options{})
	f.rotate(r, Data, Current)
	f.exec(backUp)
	for _, edit := range []string{
		`UPDATE pgseal.keys SET state = CASE version WHEN 'k1' THEN 'current' ELSE 'retired' END WHERE purpose = 'data'`,
		`UPDATE pgseal.keys SET wrapped = (SELECT wrapped FROM pgseal.keys WHERE version = 'k1')`,
		`UPDATE pgseal.keys SET created_at = now() + '1 day'`,
		`UPDATE pgseal.keys SET name = 't.note'`,
		`UPDATE pgseal.keys SET phase = 2`,
		`DELETE FROM pgseal.keys WHERE purpose = 'index'`,
		`UPDATE pgseal.keyring SET revision = 99`,
	} {
		f.exec(edit)
		_, opening := Open(t.Context(), f.pool, f.cfg, Options{})
		_, installing := Install(t.Context(), f.pool, f.cfg)
		for _, err := range []error{opening, installing, r.Refresh(t.Context(), nil)} {
			if !errors.Is(err, ErrTampered) {
				t.Errorf("%s: %v", edit, err)
			}
		}
		f.exec(restore)
		f.must(r.Refresh(t.Context(), nil))
	}
	f.rotate(r, Data, Current)
	f.exec(restore)
	failsWith(t, r.Refresh(t.Context(), nil), "went back")
}

func TestLostKeyringIsNotReplaced(t *testing.T) {
	f := newFixture(t, "")
	r := f.open(Options{})
	f.exec(`CREATE TYPE pgseal."t.ssn" AS (encrypted bytea); CREATE TABLE t AS SELECT ROW('')::pgseal."t.ssn" AS ssn;
		TRUNCATE pgseal.keys, pgseal.keyring`)
	_, err := Install(t.Context(), f.pool, f.cfg)
	failsWith(t, err, "keyring is gone")

	f.exec(`TRUNCATE t`) // as after restoring only the schema
	f.install(f.cfg)
	failsWith(t, r.Refresh(t.Context(), nil), "another keyring")
}

// The dump stands for keyrings in people's databases, and must never change.
func TestFrozenKeyring(t *testing.T) {
	f := newFixture(t, "")
	dump, err := os.ReadFile("testdata/keyring.sql")
	f.must(err)
	f.exec(string(dump))
	sample := map[string]string{}
	for line := range strings.Lines(string(dump)) {
		if fields := strings.Fields(line); len(fields) == 3 && fields[0] == "--" {
			sample[fields[1]] = fields[2]
		}
	}
	f.must(os.WriteFile(f.keyFile, []byte(sample["root"]), 0o600))
	r := f.open(Options{})
	encrypted, err := hex.DecodeString(sample["encrypted"])
	f.must(err)
	equal(t, "value", f.read(r.NewOpener(), f.ssn, &stored.Value{Encrypted: encrypted}), "123-45-6789")
	equal(t, "hash", hex.EncodeToString(f.seal(r, f.ssn, "123-45-6789").Hash), sample["hash"])
	secret, err := r.Secret("audit")
	f.must(err)
	equal(t, "audit key", hex.EncodeToString(secret), sample["audit"])
}
