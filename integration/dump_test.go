//go:build clients

package integration

import (
	"os/exec"
	"testing"

	"pgseal/integration/internal/harness"
	"pgseal/internal/pgtemp"
	"pgseal/internal/pgtest"
)

// pg_dump must be as new as the server, and builds that hold only the server have none.
func TestSealedDumpRestoresIntoANewCluster(t *testing.T) {
	env := harness.New(t, sealingMap)
	harness.Exec(t, env.Direct("app"), sealingSetup)
	env.Run("apply", "--yes", "--database", env.DB.URL("postgres"))

	restored := harness.NewOn(t, pgtest.NewCluster(t, pgtemp.Options{}), sealingMap)
	restored.Vars["PGSEAL_ROOT_KEY"] = env.Vars["PGSEAL_ROOT_KEY"]
	harness.Exec(t, restored.Direct("app"), `CREATE TABLE shifts_the_oids (id text PRIMARY KEY)`)
	for _, args := range [][]string{
		{"pg_dump", "--format=custom", "--file", env.Path("dump"), env.DB.URL("postgres")},
		{"pg_restore", "--exit-on-error", "--dbname", restored.DB.URL("postgres"), env.Path("dump")},
	} {
		harness.StartProcess(t, exec.Command(env.DB.Cluster.Bin(args[0]), args[1:]...)).Succeed()
	}
	sealingMentions(t, restored.Run("plan")+restored.Run("verify"), "No changes", "3000 opened")
	app := restored.Serve().Connect("app")
	if id := harness.Value[int](t, app, `SELECT id FROM codes WHERE code = $1`, "code-7-0"); id != 7 {
		t.Errorf("found row %d", id)
	}
	harness.Fails(t, app, "23505", `INSERT INTO accounts VALUES (0, 'code-7-0')`)
}
