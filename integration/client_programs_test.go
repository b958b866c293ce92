//go:build clients

package integration

import (
	"cmp"
	"os"
	"os/exec"
	"strconv"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"pgseal/integration/internal/harness"
	"pgseal/internal/pgtest"
)

// testProgram runs a command in testdata/clients with "migrate" or "work" as
// its last argument. The database is in DATABASE_URL and in libpq's variables.
func testProgram(t *testing.T, command ...string) {
	testClient(t, programStep(command, "migrate"), programStep(command, "work"))
}

func programStep(command []string, last string) clientStep {
	return func(t *testing.T, url string) string {
		target, err := pgconn.ParseConfig(url)
		if err != nil {
			t.Fatal(err)
		}
		cmd := exec.Command(command[0], command[1:]...)
		cmd.Args = append(cmd.Args, last)
		cmd.Dir = clientData
		cmd.Env = harness.Environ(map[string]string{
			"DATABASE_URL": url, "PGHOST": target.Host, "PGPORT": strconv.Itoa(int(target.Port)),
			"PGDATABASE": target.Database, "PGUSER": target.User, "PGPASSWORD": target.Password,
			"LC_ALL": "C.UTF-8", "TZ": "UTC", "PYTHONDONTWRITEBYTECODE": "1",
		})
		return harness.StartProcess(t, cmd).Succeed()
	}
}

// The defaults are Debian's, whose Python packages another python3 on PATH cannot see.
var (
	clientPython = cmp.Or(os.Getenv("PGSEAL_TEST_PYTHON"), "/usr/bin/python3")
	clientJDBC   = cmp.Or(os.Getenv("PGSEAL_TEST_JDBC"), "/usr/share/java/postgresql.jar")
)

func TestClientPsql(t *testing.T) {
	psql := []string{pgtest.Shared(t).Bin("psql"), "--no-psqlrc", "--set=ON_ERROR_STOP=1", "--file"}
	testClient(t, programStep(psql, "psql/migrate.sql"), programStep(psql, "psql/work.sql"))
}

func TestClientPsycopg2(t *testing.T) {
	testProgram(t, clientPython, "python/with_psycopg2.py")
}

func TestClientPsycopg3(t *testing.T) {
	testProgram(t, clientPython, "python/with_psycopg3.py")
}

func TestClientAsyncpg(t *testing.T) {
	testProgram(t, clientPython, "python/with_asyncpg.py")
}

func TestClientDjango(t *testing.T) {
	testProgram(t, clientPython, "python/with_django.py")
}

func TestClientSQLAlchemy(t *testing.T) {
	testProgram(t, clientPython, "python/with_sqlalchemy.py")
}

func TestClientJDBC(t *testing.T) {
	testProgram(t, "java", "-cp", clientJDBC, "jdbc/App.java")
}

func TestClientActiveRecord(t *testing.T) {
	testProgram(t, "ruby", "ruby/app.rb")
}

func TestClientNodePostgres(t *testing.T) {
	testProgram(t, "node", "node/with_pg.js")
}

func TestClientTypeORM(t *testing.T) {
	testProgram(t, "node", "node/with_typeorm.js")
}
