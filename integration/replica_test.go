package integration

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"pgseal/integration/internal/harness"
	"pgseal/internal/pgtemp"
	"pgseal/internal/pgtest"
)

// startReplica streams from a copy of the halted primary's files, and returns its address.
func startReplica(t *testing.T, primary *pgtest.Cluster) string {
	t.Helper()
	port, err := pgtemp.FreePort()
	if err == nil {
		err = primary.Halt()
	}
	if err != nil {
		t.Fatal(err)
	}
	harness.StartProcess(t, primary.Command(t.Context(), "sh", "-c", "cp -Rp data replica && touch replica/standby.signal")).Succeed()
	if err := primary.Resume(); err != nil {
		t.Fatal(err)
	}
	replica := harness.StartProcess(t, primary.Command(context.WithoutCancel(t.Context()), primary.Bin("postgres"), "-D", filepath.Join(primary.Dir, "replica"),
		"-p", fmt.Sprint(port), "-c", "listen_addresses=127.0.0.1", "-c", "unix_socket_directories=",
		"-c", "primary_conninfo="+primary.URL(pgtemp.Superuser, "postgres")))
	replica.WaitForLog("started streaming WAL")
	t.Cleanup(func() {
		if replica.Running() {
			replica.Signal(syscall.SIGQUIT)
			replica.Wait()
		}
	})
	return fmt.Sprint("127.0.0.1:", port)
}

func TestProxyInFrontOfAReplica(t *testing.T) {
	cluster := pgtest.NewCluster(t, pgtemp.Options{HBA: []string{"host replication all 127.0.0.1/32 scram-sha-256"}})
	replica := startReplica(t, cluster)
	env := harness.NewOn(t, cluster, peopleMap+"audit:\n  file: ${AUDIT_FILE}\n")
	env.Vars["AUDIT_FILE"] = "audit.jsonl"
	env.Apply()
	writer := env.Serve().Connect("app")
	harness.Exec(t, writer, peopleTable+";"+peopleRows)
	harness.Eventually(t, "the replica has the rows", func() bool {
		url := pgtemp.URL(replica, "app", pgtest.Password, env.DB.Name)
		return connectError(t, url) == nil && harness.Dial(t, url).Query("SELECT 1 FROM people").Rows != nil
	})

	second := env.NewProxy()
	second.Vars["TEST_SERVER"], second.Vars["AUDIT_FILE"] = harness.NewTap(t, replica).Addr, "replica.jsonl"
	second.Start()
	reader := second.Connect("app")
	const find = "SELECT notes FROM people WHERE ssn = $1"
	if got := harness.Value[string](t, reader, find, "900-11-0001"); got != "hush-one" {
		t.Errorf("got %q", got)
	}
	harness.Fails(t, reader, "25006", "UPDATE people SET notes = 'hush-x'")

	env.Run("keys", "rotate", "people.notes", "--yes")
	harness.Exec(t, writer, "UPDATE people SET notes = 'hush-rotated' WHERE id = 1")
	harness.Eventually(t, "the replica's proxy opens a value under the new key", func() bool {
		return harness.Value[string](t, reader, find, "900-11-0001") == "hush-rotated"
	})
	second.Stop()
	if log, err := os.ReadFile(env.Path("replica.jsonl")); err != nil || len(log) == 0 {
		t.Errorf("the replica's proxy kept no audit log: %v", err)
	}
}
