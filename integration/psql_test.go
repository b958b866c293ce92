//go:build clients

package integration

import (
	"bytes"
	"os/exec"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"pgseal/integration/internal/harness"
	"pgseal/internal/pgtest"
)

func TestCopySpreadsheetWithPsql(t *testing.T) {
	env, proxy := harness.Start(t, copyMap)
	env.WriteFile("staff.csv", "\ufeffid,ssn,city,note,born\r\n1,900-11-0001,\"Oslo, NO\",\"hush-\"\"a\"\"\r\nb\nc\",2/3/1931\r\n2,,,\"\",\r\n3,900-33-0003,Å,,")
	script := copyTable + ";\n\\copy staff FROM '" + env.Path("staff.csv") + "' CSV HEADER\n" +
		"COPY staff (id, ssn) FROM STDIN;\n4\t900-44-0004\n\\.\n" +
		"\\copy staff TO STDOUT CSV HEADER\n\\copy (SELECT note FROM staff WHERE ssn = '900-11-0001') TO STDOUT\n"
	var outputs [][]byte
	for _, url := range []string{env.Twin().URL("app"), proxy.URL("app")} {
		psql := exec.CommandContext(t.Context(), env.Twin().Cluster.Bin("psql"), "-X", "-v", "ON_ERROR_STOP=1", url)
		psql.Stdin, psql.Env = strings.NewReader(script), append(psql.Environ(), "PGCLIENTENCODING=UTF8")
		output, err := psql.CombinedOutput()
		if err != nil {
			t.Fatalf("%v: %s", err, output)
		}
		outputs = append(outputs, output)
	}
	if !bytes.Equal(outputs[0], outputs[1]) {
		t.Errorf("got\n%s\nwant\n%s", outputs[1], outputs[0])
	}
}

func TestPsqlDescribesTheDeclaredTable(t *testing.T) {
	env, proxy := harness.Start(t, migrationMap)
	twin := env.Twin()
	harness.Exec(t, proxy.Connect("app"), migrationSchema)
	harness.Exec(t, twin.Connect(t, "app"), migrationSchema)
	describe := func(url string) string {
		out, err := exec.CommandContext(t.Context(), twin.Cluster.Bin("psql"), "-X", "-v", "ON_ERROR_STOP=1", url,
			"-c", `\d people`, "-c", `\d+ people`, "-c", `\d+ pets`, "-c", `\dt public.*`, "-c", `\dd public.*`, "-c", `\df`).CombinedOutput()
		if err != nil {
			t.Fatalf("%v: %s", err, out)
		}
		return string(out)
	}
	if diff := cmp.Diff(describe(twin.URL("app")), describe(proxy.URL("app"))); diff != "" {
		t.Errorf("(-plain +sealed) %s", diff)
	}
}

func TestPsqlLogsInOnEveryPairOfLegs(t *testing.T) {
	program := pgtest.Shared(t).Bin("psql")
	onEveryPairOfLegs(t, func(t *testing.T, url string) {
		psql := exec.CommandContext(t.Context(), program, "-XAtc", "SELECT notes FROM people WHERE ssn = '900-11-0001'", url)
		psql.Env = harness.Environ(nil)
		if out, err := psql.CombinedOutput(); string(out) != "hush-one\n" {
			t.Errorf("psql: %v: %s", err, out)
		}
	})
}
