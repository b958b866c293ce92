package integration

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"pgseal/audit"
	"pgseal/crypto"
	"pgseal/integration/internal/harness"
	"pgseal/internal/pgtemp"
	"pgseal/internal/pgtest"
	"pgseal/internal/providertest"
)

const keysColumns = `
columns:
  people.ssn:  {search: true, mask: "***-**-####"}
  people.note: {envelope: record}
`

// servePeople installs keysColumns and one row.
func servePeople(t *testing.T, env *harness.Env) (*harness.Proxy, *pgx.Conn) {
	t.Parallel()
	env.Apply()
	proxy := env.Serve()
	conn := proxy.Connect("app")
	harness.Exec(t, conn, "CREATE TABLE people (id int PRIMARY KEY, ssn text, note text NOT NULL)")
	harness.Exec(t, conn, "INSERT INTO people VALUES (1, '900-00-0001', 'hush-one')")
	return proxy, conn
}

func expectFirstPerson(t *testing.T, conn *pgx.Conn) {
	t.Helper()
	var ssn, note string
	err := conn.QueryRow(t.Context(), "SELECT ssn, note FROM people WHERE ssn = '900-00-0001'").Scan(&ssn, &note)
	if err != nil || ssn != "900-00-0001" || note != "hush-one" {
		t.Errorf("got %q, %q, %v", ssn, note, err)
	}
}

func expectKeyCommandFails(t *testing.T, env *harness.Env, want string, args ...string) {
	t.Helper()
	if result := env.Try(args...); result.Code == 0 || !strings.Contains(result.Stderr, want) {
		t.Errorf("%v: got %+v, want a failure with %q", args, result, want)
	}
}

func keyEvents(t *testing.T, env *harness.Env) (events []audit.Event) {
	log, err := os.ReadFile(env.Path("audit.jsonl"))
	if err != nil {
		t.Fatal(err)
	}
	for line := range bytes.Lines(log) {
		var e audit.Event
		if json.Unmarshal(line, &e) == nil && e.Kind == "key" && e.Actor == "auditor" {
			events = append(events, e)
		}
	}
	return events
}

func TestDataKeyLifecycle(t *testing.T) {
	env := harness.New(t, "keys: {destroy_after: 0s}"+keysColumns)
	_, conn := servePeople(t, env)
	recorded := func(args ...string) string {
		return env.Run(append(args, "--yes", "--actor", "auditor", "--reason", "ticket 7")...)
	}
	expectKeyCommandFails(t, env, "--yes", "keys", "rotate", "people.ssn")
	expectKeyCommandFails(t, env, "not in the column map", "keys", "rotate", "people.snn", "--yes")
	expectKeyCommandFails(t, env, "unknown command", "keys", "rotat")

	recorded("keys", "rotate", "people.ssn")
	harness.Exec(t, conn, "INSERT INTO people VALUES (2, '900-00-0002', 'hush-two')")
	const versions = "SELECT convert_from(substr((ssn).encrypted, 2, 2), 'UTF8') FROM people ORDER BY id"
	if got := fmt.Sprint(harness.Column[string](t, env.Direct("app"), versions)); got != "[k1 k2]" {
		t.Errorf("versions: %s", got)
	}
	expectFirstPerson(t, conn)
	expectKeyCommandFails(t, env, "1 stored values", "keys", "destroy", "people.ssn", "k1", "--yes")

	if out := recorded("keys", "destroy", "people.ssn", "k1", "--emergency"); !strings.Contains(out, "makes 1 values unreadable") {
		t.Error(out)
	}
	harness.Fails(t, conn, "58000", "SELECT ssn FROM people WHERE id = 1")
	harness.Exec(t, conn, "SELECT ssn FROM people WHERE id = 2")
	recorded("keys", "destroy", "people.ssn", "k1", "--cancel")
	recorded("keys", "reencrypt", "people.ssn")
	recorded("keys", "destroy", "people.ssn", "k1")
	expectFirstPerson(t, conn)

	var steps []string
	for _, e := range keyEvents(t, env) {
		steps = append(steps, fmt.Sprint(e.Action, " ", e.KeyVersion))
		if e.Reason != "ticket 7" || e.Outcome != "ok" || fmt.Sprint(e.Columns) != "[people.ssn]" {
			t.Errorf("%+v", e)
		}
	}
	if got := strings.Join(steps, ", "); got != "rotate k2, disable k1, enable k1, reencrypt k2, disable k1, destroy k1" {
		t.Errorf("audit events: %s", got)
	}
	var keys []struct {
		Version, State string
		Seals          int
	}
	if err := json.Unmarshal([]byte(env.Run("keys", "list", "--check", "--json")), &keys); err != nil ||
		fmt.Sprint(keys) != "[{k1 destroyed 1} {k2 current 2} {i1 current 0}]" {
		t.Errorf("keys: %v, %v", keys, err)
	}
	env.WriteMap("keys: {rotate_after: 1s}" + keysColumns)
	expectKeyCommandFails(t, env, "key i1 of people.ssn is overdue", "keys", "list", "--check")
	if out := env.Run("keys", "list"); !strings.Contains(out, "OVERDUE") {
		t.Error(out)
	}
}

func TestBadRootKeysStopStartUp(t *testing.T) {
	env := harness.New(t, keysColumns)
	expectKeyCommandFails(t, env, "pgseal apply", "serve")
	env.Apply()
	for key, want := range map[string]string{
		harness.NewRootKey(): "wrong root key", harness.NewRootKey()[:30]: "too short",
		strings.Repeat("0", 64): "all zeros", strings.Repeat("0123456789abcdef", 4): "well-known example",
	} {
		env.Vars["PGSEAL_ROOT_KEY"] = key
		expectKeyCommandFails(t, env, want, "serve")
	}
}

func TestRootKeyMovesToAnotherProvider(t *testing.T) {
	env := harness.New(t, keysColumns)
	maps.Copy(env.Vars, providertest.AWSEnvironment(providertest.Admin))
	proxy, conn := servePeople(t, env)
	kms := kmsKeys(t)

	env.WriteMap("keys: {" + kms + ", previous: {provider: env}}" + keysColumns)
	expectKeyCommandFails(t, env, "cannot use the new root key", "keys", "rotate", "--root", "--yes")
	expectFirstPerson(t, conn)
	proxy.Reload()
	env.Run("keys", "rotate", "--root", "--yes")
	expectFirstPerson(t, conn)

	env.WriteMap("keys: {" + kms + "}" + keysColumns)
	delete(env.Vars, "PGSEAL_ROOT_KEY")
	expectFirstPerson(t, env.Serve().Connect("app"))
	env.Run("audit", "verify")
}

func TestKeyServiceFaults(t *testing.T) {
	kms := providertest.NewKMS(t)
	env := harness.New(t, fmt.Sprintf("keys: {provider: aws-kms, key_id: %q, endpoint: %q, root_check: 1s, history_ttl: 0s}%s",
		kms.Config.KeyID, kms.Config.Endpoint, keysColumns))
	maps.Copy(env.Vars, providertest.AWSEnvironment(providertest.Admin))
	_, conn := servePeople(t, env)
	env.Run("keys", "rotate", "people.ssn", "--yes")
	harness.Exec(t, conn, "INSERT INTO people VALUES (2, '900-00-0002', 'hush-two')")
	const loaded = "UPDATE people SET ssn = '900-00-0002' WHERE ssn = '900-00-0002' RETURNING ssn"
	outcome := func(sql string) string {
		_, err := conn.Exec(t.Context(), sql)
		return harness.SQLState(err)
	}

	kms.Throttle.Store(1 << 40)
	harness.Fails(t, conn, "58000", "SELECT ssn FROM people WHERE id = 1")
	harness.Fails(t, conn, "58000", "SELECT note FROM people")
	harness.Fails(t, conn, "58000", "INSERT INTO people VALUES (3, NULL, 'hush-three')")
	harness.Exec(t, conn, loaded)
	kms.Throttle.Store(0)
	expectFirstPerson(t, conn)

	kms.Do("DisableKey")
	harness.Eventually(t, "the disabled root key takes effect", func() bool { return outcome("SELECT ssn FROM people WHERE id = 2") == "58000" })
	harness.Fails(t, conn, "58000", loaded)
	if n := harness.Value[int](t, conn, "SELECT count(*) FROM people"); n != 2 {
		t.Errorf("%d rows", n)
	}
	kms.Do("EnableKey")
	harness.Exec(t, conn, loaded)
	expectFirstPerson(t, conn)
}

func TestImportedKeysOpenForeignValues(t *testing.T) {
	store := providertest.NewSecretsManager(t)
	piped, stored := harness.NewRootKey(), harness.NewRootKey()
	versions := map[string]string{"2019-04": piped, store.Add(stored): stored}
	env := harness.New(t, keysColumns)
	maps.Copy(env.Vars, providertest.AWSEnvironment(providertest.Admin))
	for version, key := range versions {
		command := env.Command("keys", "import", "people.ssn", "--version", version, "--yes")
		if command.Stdin = strings.NewReader(key + "\n"); key == stored {
			command.Stdin = nil
			command.Args = append(command.Args, "--provider", store.Config.Name, "--secret", store.Config.Secret,
				"--region", store.Config.Region, "--endpoint", store.Config.Endpoint)
		}
		harness.StartProcess(t, command).Succeed()
	}
	expectKeyCommandFails(t, env, "standard input has 0 keys", "keys", "import", "people.ssn", "--index", "--yes")
	command := env.Command("keys", "import", "people.ssn", "--index", "--raw", "--yes")
	command.Stdin = strings.NewReader("the application's HMAC key\n")
	harness.StartProcess(t, command).Succeed()

	_, conn := servePeople(t, env)
	index, err := crypto.NewIndexKey([]byte("the application's HMAC key"))
	if err != nil {
		t.Fatal(err)
	}
	for version, key := range versions {
		raw, _ := hex.DecodeString(key) // a mistake fails the next line
		theirs, err := crypto.NewDataKey(version, raw)
		if err != nil {
			t.Fatal(err)
		}
		value := []byte("hush-" + version)
		harness.Exec(t, env.Direct("app"), "UPDATE people SET ssn = ROW($1::bytea, $2::bytea, '', '')",
			theirs.Seal(nil, value, []byte("people.ssn")), index.Hash(nil, value))
		if got := harness.Value[string](t, conn, "SELECT ssn FROM people WHERE ssn = $1", string(value)); got != string(value) {
			t.Errorf("got %q", got)
		}
	}
}

func TestShreddedValuesReadAsNull(t *testing.T) {
	env := harness.New(t, keysColumns)
	proxy, conn := servePeople(t, env)
	harness.Exec(t, conn, "INSERT INTO people VALUES (2, '900-00-0002', 'hush-two')")
	// The tap fails the test if the value in --where reaches the server.
	throughTap := pgtemp.URL(proxy.Tap.Addr, "pgseal", pgtest.Password, env.DB.Name)
	shred := []string{"shred", "people", "--database", throughTap, "--actor", "auditor", "--where"}
	expectKeyCommandFails(t, env, "in 1 rows", append(shred, "ssn = '900-00-0002'")...)
	expectKeyCommandFails(t, env, "only with =", append(shred, "ssn LIKE '900-00-0002'", "--yes")...)
	env.Run(append(shred, "ssn = '900-00-0002'", "--yes", "--column", "ssn,note")...)

	var ssn, note *string
	if err := conn.QueryRow(t.Context(), "SELECT ssn, note FROM people WHERE id = 2").Scan(&ssn, &note); err != nil || ssn != nil || note != nil {
		t.Errorf("got %v, %v, %v", ssn, note, err)
	}
	var copied strings.Builder
	if _, err := conn.PgConn().CopyTo(t.Context(), &copied, "COPY (SELECT * FROM people WHERE id = 2) TO STDOUT"); err != nil || copied.String() != "2\t\\N\t\\N\n" {
		t.Errorf("COPY gave %q, %v", copied.String(), err)
	}
	expectFirstPerson(t, conn)
	env.Run("verify")
	if events := keyEvents(t, env); len(events) != 1 || events[0].Action != "shred" || fmt.Sprint(events[0].PrimaryKeys) != "[2]" {
		t.Errorf("audit events: %+v", events)
	}
}

func TestKeysServeOnAStandby(t *testing.T) {
	cluster := pgtest.NewCluster(t, pgtemp.Options{})
	env := harness.NewOn(t, cluster, keysColumns)
	proxy, _ := servePeople(t, env)
	proxy.Stop()
	if err := errors.Join(cluster.Halt(), cluster.WriteFile("data/standby.signal", nil), cluster.Resume()); err != nil {
		t.Fatal(err)
	}
	proxy.Start()
	conn := proxy.Connect("app")
	expectFirstPerson(t, conn)
	harness.Fails(t, conn, "25006", "UPDATE people SET ssn = '900-00-0003'")
	env.Run("keys", "list")

	cluster.Admin(t, "SELECT pg_promote()")
	direct := env.Direct("app")
	harness.Eventually(t, "the proxy takes a lease", func() bool {
		return harness.Value[int](t, direct, "SELECT count(*) FROM pgseal.proxies") == 1
	})
	env.Run("keys", "rotate", "people.ssn", "--yes")
	expectFirstPerson(t, conn)
}
