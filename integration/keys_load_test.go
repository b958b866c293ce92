package integration

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"pgseal/integration/internal/harness"
)

const rotationMap = `
keys: {destroy_after: 0s}
columns:
  accounts.ssn:  {search: true, normalize: digits}
  accounts.note: {}
  visits.ssn:    {same_as: accounts.ssn}
`

const (
	rotationSchema = `
		CREATE TABLE accounts (ssn text NOT NULL CONSTRAINT one_each UNIQUE, id int NOT NULL, n int NOT NULL DEFAULT 0, note text);
		CREATE TABLE visits (id int PRIMARY KEY, ssn text);
		CREATE VIEW visited AS SELECT a.id FROM accounts a JOIN visits v ON v.ssn = a.ssn`
	rotationAccounts = 600 // each has two visits
	rotationClients  = 4
)

func rotationSSN(id int) string { return fmt.Sprintf("900-%02d-%04d", id/10000, id%10000) }

func startRotationEnv(t *testing.T) (*harness.Env, *harness.Proxy) {
	t.Parallel() // these tests mostly wait for barriers
	env, proxy := harness.Start(t, rotationMap)
	conn := proxy.Connect("app")
	harness.Exec(t, conn, rotationSchema)
	var accounts []string
	for id := range rotationAccounts {
		accounts = append(accounts, fmt.Sprintf("('%s', %d, 0, 'hush-0')", rotationSSN(id), id))
	}
	harness.Exec(t, conn, "INSERT INTO accounts VALUES "+strings.Join(accounts, ", "))
	harness.Exec(t, conn, "INSERT INTO visits SELECT 2 * id + k, ssn FROM accounts, generate_series(0, 1) k")
	return env, proxy
}

// rotationClient keeps its statements prepared, and checks every answer. Only
// it updates the accounts whose ids leave its number, so it knows what they must hold.
type rotationClient struct {
	number  int
	url     string
	random  *rand.Rand
	conn    *pgx.Conn
	updates map[int]int // by id: how many were acknowledged
	inDoubt map[int]int // and how many were cut off by a kill
	added   int         // every client inserts the same new accounts, in the same order
	rounds  atomic.Int64
}

func (c *rotationClient) expect(ctx context.Context, want any, sql string, args ...any) error {
	var got any
	if err := c.conn.QueryRow(ctx, sql, args...).Scan(&got); err != nil {
		return fmt.Errorf("%s: %w", sql, err)
	}
	if fmt.Sprint(got) != fmt.Sprint(want) {
		return fmt.Errorf("%s: got %v, want %v", sql, got, want)
	}
	return nil
}

func (c *rotationClient) read(ctx context.Context) error {
	id := c.random.IntN(rotationAccounts)
	for _, check := range []struct {
		want any
		sql  string
		args []any
	}{
		{id, "SELECT id FROM accounts WHERE ssn = $1", []any{rotationSSN(id)}},
		{id, "SELECT id FROM accounts WHERE ssn = $1", []any{pgx.QueryExecModeSimpleProtocol, rotationSSN(id)}},
		{id, "EXECUTE find($1)", []any{pgx.QueryExecModeSimpleProtocol, rotationSSN(id)}},
		{2, "SELECT count(*) FROM accounts a JOIN visits v USING (ssn) WHERE a.ssn = $1", []any{rotationSSN(id)}},
		{2 * rotationAccounts, "SELECT count(*) FROM visited", nil},
		{rotationAccounts, "SELECT count(*) FROM (SELECT 1 FROM visits GROUP BY ssn HAVING count(*) = 2) g", nil},
	} {
		if err := c.expect(ctx, check.want, check.sql, check.args...); err != nil {
			return err
		}
	}
	var plan string
	if err := c.conn.QueryRow(ctx, "EXPLAIN (FORMAT YAML) SELECT id FROM accounts WHERE ssn = '"+rotationSSN(id)+"'").Scan(&plan); err != nil {
		return err
	}
	if !strings.Contains(plan, "Index Cond") {
		return fmt.Errorf("a lookup uses no index:\n%s", plan)
	}
	return nil
}

func (c *rotationClient) write(ctx context.Context) error {
	id := c.random.IntN(rotationAccounts/rotationClients)*rotationClients + c.number
	var n int
	var note string
	if err := c.conn.QueryRow(ctx, "SELECT n, note FROM accounts WHERE ssn = $1", rotationSSN(id)).Scan(&n, &note); err != nil {
		return err
	}
	if n < c.updates[id] || n > c.updates[id]+c.inDoubt[id] || note != fmt.Sprint("hush-", n) {
		return fmt.Errorf("account %d holds %d and %q after %d updates", id, n, note, c.updates[id])
	}
	c.inDoubt[id]++
	err := c.expect(ctx, n+1, `INSERT INTO accounts AS a (ssn, id, note) VALUES ($1, -1, $2)
		ON CONFLICT (ssn) DO UPDATE SET n = a.n + 1, note = excluded.note, ssn = excluded.ssn RETURNING n`, rotationSSN(id), fmt.Sprint("hush-", n+1))
	if err != nil {
		return err
	}
	c.updates[id], c.inDoubt[id] = n+1, c.inDoubt[id]-1
	if _, err := c.conn.Exec(ctx, "UPDATE visits SET ssn = $1 WHERE id = $2", rotationSSN(id), 2*id); err != nil {
		return err
	}
	return c.insert(ctx, id)
}

func (c *rotationClient) insert(ctx context.Context, taken int) error {
	const insert = "INSERT INTO accounts (ssn, id) VALUES ($1, $2)"
	_, err := c.conn.Exec(ctx, insert, rotationSSN(taken), -2)
	if server, ok := errors.AsType[*pgconn.PgError](err); !ok || server.Code != "23505" || server.ConstraintName != "one_each" {
		return errors.Join(errors.New("a duplicate was not refused by its constraint"), err)
	}
	id := rotationAccounts + c.added
	if _, err := c.conn.Exec(ctx, insert, rotationSSN(id), id); err != nil && harness.SQLState(err) != "23505" {
		return err
	}
	c.added++
	return nil
}

// run forgives only a lost connection, and only while its proxy is being killed.
func (c *rotationClient) run(t *testing.T, stop context.Context, mayDie *atomic.Bool) {
	ctx := context.Background()
	for stop.Err() == nil {
		dying := mayDie.Load()
		var err error
		if c.conn == nil {
			if c.conn, err = pgx.Connect(ctx, c.url+"&enable_seqscan=off"); err == nil {
				_, err = c.conn.Exec(ctx, "PREPARE find AS SELECT id FROM accounts WHERE ssn = $1")
			}
		}
		if err == nil {
			if err = c.read(ctx); err == nil {
				err = c.write(ctx)
			}
		}
		switch {
		case err == nil:
			c.rounds.Add(1)
		case (dying || mayDie.Load()) && (c.conn == nil || c.conn.IsClosed()):
			c.conn = nil
		default:
			t.Errorf("client %d: %v", c.number, err)
			return
		}
		time.Sleep(10 * time.Millisecond)
	}
}

func TestBothKeysRotateUnderLoadWithKills(t *testing.T) {
	env, first := startRotationEnv(t)
	second := env.Serve()
	var mayDie [2]atomic.Bool
	var clients []*rotationClient
	var running sync.WaitGroup
	stop, cancel := context.WithCancel(t.Context())
	defer running.Wait()
	defer cancel()
	for number := range rotationClients {
		c := &rotationClient{number: number, url: []*harness.Proxy{first, second}[number%2].URL("app"),
			random: rand.New(rand.NewPCG(5, uint64(number))), updates: map[int]int{}, inDoubt: map[int]int{}}
		clients = append(clients, c)
		running.Go(func() { c.run(t, stop, &mayDie[number%2]) })
	}
	everyClientWorks := func() {
		for _, c := range clients {
			enough := c.rounds.Load() + 3
			harness.Eventually(t, "a client gets on", func() bool { return t.Failed() || c.rounds.Load() >= enough })
		}
		if t.Failed() {
			t.FailNow()
		}
	}
	killAt := func(text string, args ...string) {
		command := env.Spawn(append(args, "--yes", "--rate", "2000")...)
		command.WaitForLog(text)
		command.Kill()
		everyClientWorks()
	}
	direct := env.Direct("app")
	oldHash := harness.Value[[]byte](t, direct, "SELECT (ssn).hash FROM accounts WHERE id = 0")

	everyClientWorks()
	for _, moment := range []string{"hashing", "building a copy", "phase 2", "replacing public", "phase 4", "clearing public"} {
		killAt(moment, "keys", "rotate", "--index", "accounts.ssn")
		if moment == "phase 2" {
			env.Run("keys", "rotate", "accounts.ssn", "--yes")
			mayDie[1].Store(true)
			second.Kill()
			second.Start()
			everyClientWorks()
			mayDie[1].Store(false)
		}
	}
	if strings.Contains(env.Run("keys", "list"), "phase") {
		env.Run("keys", "rotate", "--index", "accounts.ssn", "--yes")
	}
	env.Run("keys", "rotate", "accounts.note", "--yes")
	killAt("re-encrypting", "keys", "reencrypt")
	env.Run("keys", "reencrypt", "--yes")
	for _, key := range [][2]string{{"accounts.ssn", "k1"}, {"accounts.ssn", "i1"}, {"accounts.note", "k1"}} {
		env.Run("keys", "destroy", key[0], key[1], "--yes")
	}
	everyClientWorks()
	cancel()
	running.Wait()

	checkRotatedAccounts(t, first.Connect("app"), clients)
	if left := harness.Value[int](t, direct, `SELECT count(*) FROM (SELECT ssn FROM accounts UNION ALL SELECT ssn FROM visits) s
		WHERE (ssn).hash = $1 OR (ssn).next_hash <> ''`, oldHash); left != 0 {
		t.Errorf("%d values are not as a finished rotation leaves them", left)
	}
	env.Run("verify")
	env.Run("audit", "verify")
}

func checkRotatedAccounts(t *testing.T, conn *pgx.Conn, clients []*rotationClient) {
	total, rounds := rotationAccounts, int64(0)
	for _, c := range clients {
		total, rounds = max(total, rotationAccounts+c.added), rounds+c.rounds.Load()
	}
	t.Logf("%d rounds", rounds)
	stored := harness.Column[string](t, conn, "SELECT ssn FROM accounts ORDER BY id")
	if len(stored) != total {
		t.Fatalf("%d accounts, want %d", len(stored), total)
	}
	for id, ssn := range stored {
		var n int
		var note *string
		if err := conn.QueryRow(t.Context(), "SELECT n, note FROM accounts WHERE ssn = $1", rotationSSN(id)).Scan(&n, &note); err != nil || ssn != rotationSSN(id) {
			t.Fatalf("account %d, stored as %s: %v", id, ssn, err)
		}
		if c := clients[id%rotationClients]; id < rotationAccounts && (n < c.updates[id] || *note != fmt.Sprint("hush-", n)) {
			t.Errorf("account %d lost an update: it holds %d and %q after %d", id, n, *note, c.updates[id])
		}
	}
}

// A write is sealed with the old key, and then held up for a whole rotation.
func TestFrozenProxyCannotWriteAStaleHash(t *testing.T) {
	env, healthy := startRotationEnv(t)
	frozen := env.Serve()
	conn := frozen.Connect("app")
	const insert = "INSERT INTO accounts (ssn, id) VALUES ($1, $2)"
	harness.Exec(t, conn, insert, rotationSSN(1000), 1000)
	frozen.Tap.Stall()
	late := make(chan error, 1)
	go func() {
		_, err := conn.Exec(context.Background(), insert, rotationSSN(7), 1001)
		late <- err
	}()
	if result := env.Try("keys", "rotate", "--index", "accounts.ssn", "--yes"); result.Code != 0 || !strings.Contains(result.Stderr, "put off") {
		t.Fatalf("%+v", result)
	}
	frozen.Tap.Restore()
	if err := <-late; harness.SQLState(err) != "23514" {
		t.Errorf("the stale write got %v", err)
	}
	harness.Eventually(t, "the proxy catches up", func() bool {
		_, err := conn.Exec(t.Context(), insert, rotationSSN(1002), 1002)
		return err == nil
	})
	env.Run("keys", "rotate", "--index", "accounts.ssn", "--yes")
	found := harness.Column[int](t, healthy.Connect("app"), "SELECT id FROM accounts WHERE ssn IN ($1, $2, $3) ORDER BY id",
		rotationSSN(7), rotationSSN(1000), rotationSSN(1002))
	if fmt.Sprint(found) != "[7 1000 1002]" {
		t.Errorf("found %v", found)
	}
}

func TestTableMadeDuringIndexRotation(t *testing.T) {
	env, proxy := startRotationEnv(t)
	command := env.Spawn("keys", "rotate", "--index", "accounts.ssn", "--yes", "--rate", "1000")
	command.WaitForLog("replacing public")
	command.Kill()
	conn := proxy.Connect("app")
	harness.Exec(t, conn, "CREATE TABLE late AS SELECT id, ssn FROM accounts")
	harness.Exec(t, conn, "CREATE UNIQUE INDEX late_once ON late (ssn)")
	harness.Exec(t, conn, "CREATE FUNCTION matches() RETURNS bigint LANGUAGE sql AS 'SELECT count(*) FROM late JOIN visits USING (ssn)'")
	check := func() {
		harness.Fails(t, conn, "23505", "INSERT INTO late VALUES (0, $1)", rotationSSN(rotationAccounts-1))
		harness.Exec(t, conn, "INSERT INTO late VALUES (0, $1) ON CONFLICT (ssn) DO NOTHING", rotationSSN(0))
		if got := harness.Value[int](t, conn, "SELECT matches()"); got != 2*rotationAccounts {
			t.Errorf("the function counts %d", got)
		}
	}
	check()
	env.Run("verify")
	env.Run("keys", "rotate", "--index", "accounts.ssn", "--yes")
	check()
}
