// Package harness runs the real pgseal binary in front of a real PostgreSQL.
//
// Every test that starts a proxy is also a leak test: it fails if a canary
// (see FindCanary) crosses the link to the server, or lands in the proxy's
// log or the audit log.
package harness

import (
	"crypto/rand"
	"encoding/hex"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"pgseal/internal/pgtest"
)

// defaultSettings complete a test's column map, each unless it has that key.
var defaultSettings = []string{
	`listen: "${TEST_LISTEN}"`,
	`database: "${TEST_DATABASE}"`,
	`keys: {provider: env, variable: PGSEAL_ROOT_KEY}`,
	`roles: {app: {reveal: ["*"], write: ["*"]}}`,
	`audit: {file: audit.jsonl}`,
}

// Env is one test's installation: a database, a column map and a root key.
type Env struct {
	DB  *pgtest.Database // the sealed database; its own URL goes round the proxy
	Dir string           // where commands run; holds pgseal.yaml and audit.jsonl
	// Vars is added to the environment of what starts from now on. It begins
	// with PGSEAL_ROOT_KEY and these, for a map to use as ${NAME}:
	//
	//	TEST_DATABASE   the URL of pgseal's own login
	//	TEST_SERVER     the host and port in it, which for a proxy is its tap
	//	TEST_DBNAME     the name of the sealed database
	//	TEST_LISTEN, TEST_CONSOLE, TEST_TELEMETRY   free addresses, each proxy's own
	Vars map[string]string

	t    testing.TB
	twin *pgtest.Database
}

// New makes an empty database on the shared cluster and writes the map. It
// runs nothing.
func New(t testing.TB, columnMap string) *Env {
	t.Helper()
	return NewOn(t, pgtest.Shared(t), columnMap)
}

// NewOn is New on a cluster of the test's own.
func NewOn(t testing.TB, cluster *pgtest.Cluster, columnMap string) *Env {
	t.Helper()
	db := cluster.NewDatabase(t)
	e := &Env{DB: db, Dir: t.TempDir(), t: t, Vars: map[string]string{
		"PGSEAL_ROOT_KEY":           NewRootKey(),
		"TEST_DATABASE":             db.URL("pgseal"),
		"TEST_SERVER":               cluster.Addr(),
		"TEST_DBNAME":               db.Name,
		"TEST_LISTEN":               FreeAddr(t),
		"TEST_CONSOLE":              FreeAddr(t),
		"TEST_TELEMETRY":            FreeAddr(t),
		"AWS_EC2_METADATA_DISABLED": "true",
		"GORACE":                    "atexit_sleep_ms=0",
	}}
	e.WriteMap(columnMap)
	t.Cleanup(e.checkAuditLog)
	return e
}

// Start is New, Apply and Serve.
func Start(t testing.TB, columnMap string) (*Env, *Proxy) {
	t.Helper()
	e := New(t, columnMap)
	e.Apply()
	return e, e.Serve()
}

// NewRootKey returns a random root key in hex.
func NewRootKey() string {
	key := make([]byte, 32)
	_, _ = rand.Read(key) // never fails
	return hex.EncodeToString(key)
}

// Twin returns a second database, which pgseal never touches, to compare with.
func (e *Env) Twin() *pgtest.Database {
	e.t.Helper()
	if e.twin == nil {
		e.twin = e.DB.Cluster.NewDatabase(e.t)
	}
	return e.twin
}

// Direct logs in to the sealed database without a proxy.
func (e *Env) Direct(user string) *pgx.Conn {
	e.t.Helper()
	return e.DB.Connect(e.t, user)
}

// Path returns the path of a file in Dir.
func (e *Env) Path(name string) string {
	return filepath.Join(e.Dir, name)
}

// WriteFile replaces a file in Dir in one step, as a deployment would.
func (e *Env) WriteFile(name, text string) {
	e.t.Helper()
	path := e.Path(name)
	if err := os.WriteFile(path+".new", []byte(text), 0o600); err != nil {
		e.t.Fatal(err)
	}
	if err := os.Rename(path+".new", path); err != nil {
		e.t.Fatal(err)
	}
}

// WriteMap replaces pgseal.yaml. Defaults go after the text, so that line
// numbers in errors are the text's own.
func (e *Env) WriteMap(columnMap string) {
	e.t.Helper()
	for _, line := range defaultSettings {
		key, _, _ := strings.Cut(line, " ")
		if !strings.Contains("\n"+columnMap, "\n"+key) {
			columnMap += "\n" + line
		}
	}
	e.WriteFile("pgseal.yaml", columnMap+"\n")
}

// Command prepares pgseal with these arguments, for StartProcess. Commands
// reach the server without a tap, because sealing a table reads plaintext.
func (e *Env) Command(args ...string) *exec.Cmd {
	e.t.Helper()
	return e.command(nil, args...)
}

func (e *Env) command(overrides map[string]string, args ...string) *exec.Cmd {
	e.t.Helper()
	vars := maps.Clone(e.Vars)
	maps.Copy(vars, overrides)
	cmd := exec.Command(Executable(e.t), args...)
	cmd.Args[0] = "pgseal"
	cmd.Dir = e.Dir
	cmd.Env = Environ(vars)
	return cmd
}

// Environ returns the test's environment plus vars, less the variables by
// which a developer's own servers and collectors would be reached.
func Environ(vars map[string]string) []string {
	var environ []string
	for _, variable := range os.Environ() {
		libpq := strings.HasPrefix(variable, "PG") && !strings.HasPrefix(variable, "PG_BIN=")
		if !libpq && !strings.HasPrefix(variable, "OTEL_") && !strings.HasPrefix(variable, "AWS_") {
			environ = append(environ, variable)
		}
	}
	for name, value := range vars {
		environ = append(environ, name+"="+value)
	}
	return environ
}

// Spawn starts a pgseal command in the background.
func (e *Env) Spawn(args ...string) *Process {
	e.t.Helper()
	return StartProcess(e.t, e.Command(args...))
}

// Try runs a pgseal command that may fail.
func (e *Env) Try(args ...string) Result {
	e.t.Helper()
	return e.Spawn(args...).Wait()
}

// Run runs a pgseal command that must succeed, and returns its standard output.
func (e *Env) Run(args ...string) string {
	e.t.Helper()
	return e.Spawn(args...).Succeed()
}

// Apply runs "pgseal apply --yes".
func (e *Env) Apply() string {
	e.t.Helper()
	return e.Run("apply", "--yes")
}

func (e *Env) checkAuditLog() {
	paths, _ := filepath.Glob(e.Path("audit*")) // fails only for a malformed pattern
	for _, path := range paths {
		log, _ := os.ReadFile(path) // a test may have made it unreadable
		if canary := FindCanary(log); canary != "" {
			e.t.Errorf("LEAK: %q is in %s", canary, filepath.Base(path))
		}
	}
}
