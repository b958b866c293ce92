package integration

import (
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sync/errgroup"

	"pgseal/integration/internal/harness"
	"pgseal/internal/pgtemp"
	"pgseal/internal/pgtest"
)

// The values are no canaries, because they cross the link in plaintext until they are sealed.
const (
	sealingRows  = 3000
	sealingSetup = `CREATE TABLE accounts (id int PRIMARY KEY, code text NOT NULL UNIQUE, city text);
		INSERT INTO accounts SELECT n, 'code-' || n || '-0', 'Oslo' FROM generate_series(1, 3000) n;
		CREATE VIEW codes AS SELECT id, code FROM accounts`
	sealingNothing = "columns: {}"
	sealingMap     = "columns:\n  accounts.code: {search: true}"
)

func sealingMentions(t *testing.T, text string, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(text, want) {
			t.Errorf("%q is missing from:\n%s", want, text)
		}
	}
}

// sealingLoad is an application that must never see an error or a wrong answer.
type sealingLoad struct {
	versions [sealingRows + 1]int // each row belongs to one worker
	rounds   []atomic.Int64       // by worker
	stopping atomic.Bool
	workers  errgroup.Group
}

func startSealingLoad(t *testing.T, conns ...*pgx.Conn) *sealingLoad {
	l := &sealingLoad{rounds: make([]atomic.Int64, len(conns))}
	for i, conn := range conns {
		random := rand.New(rand.NewPCG(uint64(i), 0))
		l.workers.Go(func() error {
			for !l.stopping.Load() {
				if err := l.round(t.Context(), conn, 1+i+len(conns)*random.IntN(sealingRows/len(conns))); err != nil {
					l.stopping.Store(true)
					return err
				}
				l.rounds[i].Add(1)
			}
			return nil
		})
	}
	return l
}

func (l *sealingLoad) code(id int) string { return fmt.Sprintf("code-%d-%d", id, l.versions[id]) }

// round uses a prepared write, sometimes in a transaction, and a lookup through the view with a literal.
func (l *sealingLoad) round(ctx context.Context, conn *pgx.Conn, id int) (err error) {
	old := l.code(id)
	l.versions[id]++
	update := func(q interface {
		QueryRow(context.Context, string, ...any) pgx.Row
	}) error {
		return q.QueryRow(ctx, `UPDATE accounts SET code = $1 WHERE code = $2 RETURNING code`, l.code(id), old).Scan(&old)
	}
	if id%3 == 0 {
		err = pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error { return update(tx) })
	} else {
		err = update(conn)
	}
	var found int
	if err == nil {
		err = conn.QueryRow(ctx, `SELECT id FROM codes WHERE code = $1`, pgx.QueryExecModeSimpleProtocol, old).Scan(&found)
	}
	if err == nil && (found != id || old != l.code(id)) {
		err = fmt.Errorf("row %d came back as row %d with %s", id, found, old)
	}
	return err
}

// goesOn waits for more rounds of each worker, and fails the test if a worker has failed.
func (l *sealingLoad) goesOn(t *testing.T) {
	t.Helper()
	for i := range l.rounds {
		target := l.rounds[i].Load() + 30
		harness.Eventually(t, "more rounds", func() bool { return l.rounds[i].Load() >= target || l.stopping.Load() })
	}
	if l.stopping.Load() {
		t.Fatal(l.workers.Wait())
	}
}

// finish checks every acknowledged write.
func (l *sealingLoad) finish(t *testing.T, conn *pgx.Conn) {
	t.Helper()
	l.stopping.Store(true)
	if err := l.workers.Wait(); err != nil {
		t.Fatal(err)
	}
	codes := harness.Column[string](t, conn, `SELECT code FROM accounts ORDER BY id`)
	if len(codes) != sealingRows {
		t.Fatalf("%d rows, want %d", len(codes), sealingRows)
	}
	for i, code := range codes {
		if code != l.code(i+1) {
			t.Fatalf("got %s, want %s", code, l.code(i+1))
		}
	}
}

func sealingType(t *testing.T, direct *pgx.Conn) string {
	return harness.Value[string](t, direct, `SELECT atttypid::regtype::text FROM pg_attribute WHERE attrelid = 'accounts'::regclass AND attnum = 2`)
}

func TestSealingEditingAndUnsealingUnderTwoRunningProxies(t *testing.T) {
	env, first := harness.Start(t, sealingNothing)
	second, direct := env.Serve(), env.Direct("app")
	harness.Exec(t, direct, sealingSetup)
	load := startSealingLoad(t, first.Connect("app"), second.Connect("app"))
	for _, stage := range []struct{ columns, command, wantType string }{
		{sealingMap, "apply", `pgseal."accounts.code"`},
		{"columns:\n  accounts.code: {search: true, normalize: lowercase, mask: '*####'}\n  accounts.city: {}", "apply", `pgseal."accounts.code"`},
		{"columns:\n  accounts.city: {}", "unseal accounts.code", "text"},
	} {
		load.goesOn(t)
		env.WriteMap(stage.columns)
		command := env.Spawn(append(strings.Fields(stage.command), "--yes")...)
		command.Succeed()
		t.Log(command.Log())
		load.goesOn(t)
		sent := first.Tap.Record(func() { load.goesOn(t) })
		if plain := strings.Contains(string(sent), "code-"); plain != (stage.wantType == "text") {
			t.Errorf("after %s, values reach the server in plaintext: %t", stage.command, plain)
		}
		if got := sealingType(t, direct); got != stage.wantType {
			t.Fatalf("after %s the column is %s", stage.command, got)
		}
		env.Run("verify")
	}
	load.finish(t, direct)
}

// The switch waits for a transaction that has used the table, so that one must go on under the old map.
func TestOpenTransactionOutlastsTheStartOfASwitch(t *testing.T) {
	for command, columns := range map[string]string{
		"apply":                "columns:\n  accounts.code: {search: true, normalize: lowercase}\n  accounts.city: {}",
		"unseal accounts.code": sealingNothing,
	} {
		t.Run(command, func(t *testing.T) {
			env := harness.New(t, sealingMap)
			admin := env.Direct("postgres")
			harness.Exec(t, env.Direct("app"), sealingSetup)
			env.Apply()
			app := env.Serve().Connect("app")
			env.WriteMap(columns)
			const lookup = `SELECT id FROM codes WHERE code = $1`
			harness.Exec(t, app, `BEGIN`)
			harness.Exec(t, app, lookup, "code-7-0")
			running := env.Spawn(append(strings.Fields(command), "--yes", "--lock-timeout", "1m", "--lock-attempts", "1")...)
			harness.Eventually(t, "the switch to wait for its lock", func() bool {
				return harness.Value[bool](t, admin, `SELECT EXISTS (SELECT FROM pg_locks WHERE relation = 'codes'::regclass AND NOT granted)`)
			})
			harness.Exec(t, app, `UPDATE accounts SET code = $1 WHERE code = $2`, "changed", "code-7-0")
			harness.Exec(t, app, `COMMIT`)
			running.Succeed()
			if id := harness.Value[int](t, app, lookup, "changed"); id != 7 {
				t.Errorf("found row %d", id)
			}
		})
	}
}

func TestSealingSurvivesAKillAtEachStage(t *testing.T) {
	env, proxy := harness.Start(t, sealingNothing)
	direct, admin := env.Direct("app"), env.Direct("postgres")
	harness.Exec(t, direct, sealingSetup)
	load := startSealingLoad(t, proxy.Connect("app"))
	env.WriteMap(sealingMap)
	killWhen := func(condition string, args ...string) {
		t.Helper()
		apply := env.Spawn(append([]string{"apply", "--yes"}, args...)...)
		harness.Eventually(t, condition, func() bool { return harness.Value[bool](t, admin, "SELECT EXISTS ("+condition+")") || !apply.Running() })
		if !apply.Running() {
			t.Fatal(apply.Log())
		}
		apply.Kill()
	}

	killWhen(`SELECT FROM pg_class WHERE relname ~ '^staged_[0-9]+$' AND pg_relation_size(oid) > 16384`, "--rate", "200")
	load.goesOn(t)

	harness.Exec(t, direct, `BEGIN; SELECT FROM accounts LIMIT 1`)
	killWhen(`SELECT FROM pg_locks WHERE relation = 'accounts'::regclass AND mode = 'AccessExclusiveLock'`)
	harness.Exec(t, direct, `COMMIT`)
	load.goesOn(t)

	// This stops the last transaction after the rewrite, when it makes the view again.
	harness.Exec(t, admin, `SELECT pg_advisory_lock(7);
		CREATE FUNCTION stall() RETURNS event_trigger LANGUAGE plpgsql SET lock_timeout = 0 AS 'BEGIN PERFORM pg_advisory_xact_lock(7); END';
		CREATE EVENT TRIGGER stall ON ddl_command_end WHEN TAG IN ('CREATE VIEW') EXECUTE FUNCTION stall()`)
	killWhen(`SELECT FROM pg_locks WHERE objid = 7 AND NOT granted AND database = (SELECT oid FROM pg_database WHERE datname = current_database())`)
	harness.Exec(t, admin, `SELECT pg_advisory_unlock(7)`)
	load.goesOn(t)
	if got := sealingType(t, direct); got != "text" {
		t.Fatalf("a killed apply left the column as %s", got)
	}

	last := env.Try("apply", "--yes")
	sealingMentions(t, last.Stderr+last.Stdout, "resuming accounts", "under the exclusive lock", "Old WAL", "event triggers")
	load.goesOn(t)
	load.finish(t, proxy.Connect("app"))
	sealingMentions(t, env.Run("verify"), "accounts.code: 3000 opened")
}

func TestSealingFromScanToVerify(t *testing.T) {
	env := harness.New(t, sealingNothing)
	harness.Exec(t, env.Direct("app"), `CREATE TABLE customers (id int, ssn varchar(11) DEFAULT '', contact text);
		INSERT INTO customers VALUES (1, '900-11-2222', 'ann@canary.example')`)
	if err := os.Remove(env.Path("pgseal.yaml")); err != nil {
		t.Fatal(err)
	}
	fails := func(args ...string) string {
		t.Helper()
		result := env.Try(args...)
		if result.Code != 1 || harness.FindCanary([]byte(result.Stdout+result.Stderr)) != "" {
			t.Fatalf("%v: %+v", args, result)
		}
		return result.Stdout + result.Stderr
	}
	url := env.DB.URL("pgseal")
	sealingMentions(t, fails("scan", "--database", url), "customers.ssn", "customers.contact")
	env.Run("init", "--database", url)
	sealingMentions(t, fails("init"), "exists already")
	sealingMentions(t, fails("plan"), "PGSEAL_DB_PASSWORD is not set")
	env.Vars["PGSEAL_DB_PASSWORD"] = pgtest.Password

	sealingMentions(t, fails("apply", "--yes"), "blocked by customers.ssn", "DROP DEFAULT")
	harness.Exec(t, env.Direct("app"), `ALTER TABLE customers ALTER ssn DROP DEFAULT`)
	var plan struct {
		Steps []struct {
			Changes []map[string]any
			Locks   []string
		}
	}
	if err := json.Unmarshal([]byte(env.Run("plan", "--json")), &plan); err != nil {
		t.Fatal(err)
	}
	sealingMentions(t, fmt.Sprint(plan), "action:seal column:customers.ssn detail:character varying(11)", "rows:1", "[customers]")
	sealingMentions(t, fails("apply"), "--yes")
	env.Apply()
	sealingMentions(t, env.Run("scan")+env.Run("verify")+env.Apply(), "No unsealed column", "customers.contact: 1 opened", "No changes")
	sealingMentions(t, env.Run("audit", "list"), "customers.ssn")
	sealingMentions(t, env.Run("audit", "list", "--kind", "key", "--column", "customers.ssn", "--json"), "data key of customers.ssn")
}

func TestRenamingASealedColumnUnderARunningProxy(t *testing.T) {
	env := harness.New(t, sealingMap)
	harness.Exec(t, env.Direct("app"), sealingSetup)
	env.Apply()
	app := env.Serve().Connect("app")
	env.WriteMap("columns:\n  accounts.number: {search: true, aad: accounts.code}")
	env.Apply()
	if got := harness.Value[string](t, app, `SELECT number FROM accounts WHERE number = 'code-7-0'`); got != "code-7-0" {
		t.Errorf("got %q", got)
	}
}

func TestSealingWithAServingLoginThatOwnsNothing(t *testing.T) {
	cluster := pgtest.NewCluster(t, pgtemp.Options{})
	cluster.Admin(t, "CREATE ROLE serving LOGIN PASSWORD '"+pgtest.Password+"'")
	const login = "\ndatabase: postgres://serving:" + pgtest.Password + "@${TEST_SERVER}/${TEST_DBNAME}?sslmode=disable"
	env := harness.NewOn(t, cluster, sealingMap+login)
	harness.Exec(t, env.Direct("app"), sealingSetup)
	sealingMentions(t, env.Try("plan").Stdout, "this login does not own it")
	env.Run("apply", "--yes", "--database", env.DB.URL("postgres"))
	sealingMentions(t, env.Apply()+env.Try("verify").Stdout, "No changes", "cannot read every row")
	if id := harness.Value[int](t, env.Serve().Connect("app"), `SELECT id FROM codes WHERE code = 'code-7-0'`); id != 7 {
		t.Errorf("found row %d", id)
	}
}

func TestUnsealingPastTheEventTriggerAfterRotationAndShredding(t *testing.T) {
	env := harness.New(t, "columns:\n  people.ssn: {search: true, envelope: record}")
	direct := env.Direct("app")
	harness.Exec(t, direct, `CREATE TABLE people (id int, ssn text NOT NULL UNIQUE); INSERT INTO people VALUES (1, 'kept'), (2, 'erased'), (4, 'erased too')`)
	run := func(args ...string) { env.Run(append(args, "--yes", "--database", env.DB.URL("postgres"))...) }
	run("apply")
	run("keys", "rotate", "--index", "people.ssn")
	run("shred", "people", "--where", "id > 1")
	env.WriteMap("columns:\n  people.ssn: {search: true, envelope: record, normalize: lowercase}")
	run("apply")
	sealingMentions(t, env.Run("verify"), "1 opened, 2 shredded")
	env.WriteMap(sealingNothing)
	sealingMentions(t, env.Try("unseal", "people.ssn", "--yes").Stdout, "has shredded values")
	harness.Exec(t, direct, `ALTER TABLE people ALTER ssn DROP NOT NULL`)
	run("unseal", "people.ssn")
	if got := harness.Value[string](t, direct, `SELECT array_agg(ssn ORDER BY id)::text FROM people`); got != "{kept,NULL,NULL}" {
		t.Errorf("got %s", got)
	}
	harness.Fails(t, direct, "23505", `INSERT INTO people VALUES (3, 'kept')`)
	harness.Fails(t, direct, "42501", `ALTER TABLE people ADD iban text`)
}
