package keyring

import (
	"crypto/rand"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"pgseal/internal/config"
	"pgseal/internal/pgerr"
	"pgseal/internal/pgtest"
	"pgseal/internal/stored"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }

const testColumns = `
  t.ssn:  {search: true, normalize: digits, mask: "***-**-####"}
  t.note: {envelope: record}`

// fixture is an installed keyring. Its root key is a file, which stands in for
// a key service: unreadable is an outage, and gone is a disabled key.
type fixture struct {
	testing.TB
	db        *pgtest.Database
	pool      *pgxpool.Pool
	keyFile   string
	cfg       *config.File
	ssn, note *config.Column
}

func newFixture(t testing.TB, keySettings string) *fixture {
	f := &fixture{TB: t, db: pgtest.NewDatabase(t), keyFile: filepath.Join(t.TempDir(), "root.key")}
	f.pool = f.connect("pgseal")
	f.newRootKey()
	f.cfg = f.parse(keySettings, testColumns)
	f.ssn, f.note = f.cfg.Entry("t.ssn"), f.cfg.Entry("t.note")
	f.install(f.cfg)
	return f
}

func (f *fixture) must(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

func (f *fixture) connect(user string) *pgxpool.Pool {
	pool, err := pgxpool.New(f.Context(), f.db.URL(user))
	f.must(err)
	f.Cleanup(pool.Close)
	return pool
}

func (f *fixture) newRootKey() {
	key := make([]byte, 32)
	rand.Read(key)
	f.must(os.WriteFile(f.keyFile, key, 0o600))
}

func (f *fixture) parse(keySettings, columns string) *config.File {
	cfg, err := config.Parse("pgseal.yaml", fmt.Appendf(nil, "database: %s\nkeys: {provider: file, file: %q, %s}\ncolumns:%s\n",
		f.db.URL("pgseal"), f.keyFile, keySettings, columns))
	f.must(err)
	return cfg
}

func (f *fixture) install(cfg *config.File) []string {
	f.Helper()
	created, err := Install(f.Context(), f.pool, cfg)
	f.must(err)
	var descriptions []string
	for _, key := range created {
		descriptions = append(descriptions, key.Description)
	}
	return descriptions
}

func (f *fixture) exec(sql string) {
	f.Helper()
	_, err := f.pool.Exec(f.Context(), sql)
	f.must(err)
}

func (f *fixture) open(opts Options) *Ring {
	f.Helper()
	r, err := Open(f.Context(), f.pool, f.cfg, opts)
	f.must(err)
	f.Cleanup(r.Close)
	return r
}

func (f *fixture) rotate(r *Ring, purpose Purpose, state KeyState) {
	f.Helper()
	f.must(r.Edit(f.Context(), func(e *Editor) error {
		_, err := e.Generate(f.Context(), f.ssn, purpose, state)
		return err
	}))
}

// beat does what a proxy does each second.
func (f *fixture) beat(r *Ring) {
	f.Helper()
	epoch, err := r.Epoch(f.Context())
	f.must(err)
	f.must(r.Refresh(f.Context(), nil))
	f.must(r.Heartbeat(f.Context(), epoch))
}

func (f *fixture) trySeal(r *Ring, entry *config.Column, value string) (*stored.Value, error) {
	keys, err := r.View().Column(entry)
	if err != nil {
		return nil, err
	}
	v := &stored.Value{}
	return v, keys.Seal(f.Context(), v, []byte(value))
}

func (f *fixture) seal(r *Ring, entry *config.Column, value string) *stored.Value {
	f.Helper()
	v, err := f.trySeal(r, entry, value)
	f.must(err)
	return v
}

// read returns the value, or the SQLSTATE of the failure.
func (f *fixture) read(o *Opener, entry *config.Column, v *stored.Value) string {
	value, _, err := o.Open(f.Context(), entry, nil, v.Encrypted)
	if err != nil {
		return pgerr.From(err).Code
	}
	return string(value)
}

func (f *fixture) sealCode(r *Ring, entry *config.Column) string {
	if _, err := f.trySeal(r, entry, "1"); err != nil {
		return pgerr.From(err).Code
	}
	return "ok"
}

func (f *fixture) eventually(what string, done func() bool) {
	f.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			f.Fatal("never happened: " + what)
		}
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func failsWith(t testing.TB, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want an error with %q", err, want)
	}
}
