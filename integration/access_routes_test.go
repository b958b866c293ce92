package integration

import (
	"bytes"
	"context"
	"encoding/hex"
	"net"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"pgseal/integration/internal/harness"
)

const (
	accessColumns = `
columns:
  customers.ssn:   {search: true, normalize: digits, mask: "***-**-####"}
  customers.email: {search: true, normalize: lowercase, mask: "#***@{domain}"}
  customers.card:  {normalize: digits, mask: "######******####"}
  customers.born:  {type: date}
  customers.notes: {}
roles:
  app: {reveal: ["*"], write: ["*"]}
`
	accessRoles = `
  support:    {mask: ["*"], search: [customers.email], write: ["*"]}
  compliance: {reveal: [customers.ssn], require_purpose: true}
`
	accessSSN = "900-11-2233"
)

// startAccess serves three customers to app and to the given roles. More settings may follow the roles.
func startAccess(t *testing.T, roles string) (*harness.Env, *harness.Proxy) {
	env := harness.New(t, accessColumns+roles)
	env.Apply()
	return env, serveAccess(t, env)
}

func serveAccess(t *testing.T, env *harness.Env) *harness.Proxy {
	proxy := env.Serve()
	app := proxy.Connect("app")
	harness.Exec(t, app, `CREATE TABLE customers (
		id int PRIMARY KEY, name text, ssn text UNIQUE, email text, card text, born date, notes text, CHECK (id < 100))`)
	harness.Exec(t, app, `INSERT INTO customers VALUES
		(1, 'Ann', '900-11-2233', 'annabel@canary.example', '4000001234567899', '1931-02-03', 'hush-first'),
		(2, 'Bo', '900-44-5566', 'boris@canary.example', NULL, NULL, NULL),
		(3, 'Cy', '900-77-8899', NULL, NULL, NULL, NULL)`)
	return proxy
}

// accessClient keeps every byte that the proxy sends it, so that no kind of message goes unchecked.
type accessClient struct {
	net.Conn
	pg       *pgconn.PgConn
	received []byte
}

func (c *accessClient) Read(b []byte) (int, error) {
	n, err := c.Conn.Read(b)
	c.received = append(c.received, b[:n]...)
	return n, err
}

func newAccessClient(t *testing.T, url string) *accessClient {
	cfg, err := pgconn.ParseConfig(url)
	if err != nil {
		t.Fatal(err)
	}
	c, dial := &accessClient{}, cfg.DialFunc
	cfg.DialFunc = func(ctx context.Context, network, addr string) (_ net.Conn, err error) {
		c.Conn, err = dial(ctx, network, addr)
		return c, err
	}
	if c.pg, err = pgconn.ConnectConfig(t.Context(), cfg); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = c.pg.Close(context.Background()) })
	return c
}

// run sends statements, which "; " separates, one by one until one fails.
func (c *accessClient) run(ctx context.Context, mode harness.Mode, statements string) (err error) {
	for sql := range strings.SplitSeq(statements, "; ") {
		switch mode {
		case harness.Simple:
			err = c.pg.Exec(ctx, sql).Close()
		case harness.Text:
			_, err = c.pg.ExecParams(ctx, sql, nil, nil, nil, nil).Close()
		case harness.Binary:
			_, err = c.pg.ExecParams(ctx, sql, nil, nil, nil, []int16{1}).Close()
		case harness.Prepared:
			if _, err = c.pg.Prepare(ctx, "", sql, nil); err == nil {
				_, err = c.pg.ExecPrepared(ctx, "", nil, nil, []int16{1}).Close()
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Each of these shows Ann's SSN to a role that may reveal it.
const accessOpenRoutes = `
SELECT ssn FROM customers
SELECT * FROM customers
TABLE customers
SELECT x FROM (SELECT ssn AS x FROM customers) s
WITH c AS (SELECT ssn FROM customers) SELECT * FROM c
SELECT ssn FROM customers UNION ALL SELECT NULL
SELECT (SELECT ssn FROM customers WHERE id = 1)
SELECT l.* FROM customers c, LATERAL (SELECT c.ssn) l
SELECT CASE WHEN id = 1 THEN ssn END, coalesce(ssn, NULL) FROM customers
SELECT first_value(ssn) OVER (ORDER BY id) FROM customers
SELECT * FROM customer_view
SELECT * FROM view_of_view
SELECT * FROM customer_snapshot
SELECT * FROM customer_copy
SELECT ssn_of(1)
SELECT * FROM all_customers()
SELECT array_agg(ssn) FROM customers
SELECT ARRAY(SELECT ssn FROM customers)
DECLARE c CURSOR FOR SELECT ssn FROM customers; FETCH ALL FROM c
DECLARE c BINARY CURSOR FOR SELECT ssn FROM customers; FETCH ALL FROM c
UPDATE customers SET name = name RETURNING ssn
DELETE FROM customers RETURNING ssn
WITH gone AS (DELETE FROM customers RETURNING ssn) SELECT * FROM gone
INSERT INTO customers (id) VALUES (1) ON CONFLICT (id) DO UPDATE SET name = 'x' RETURNING ssn
COPY customers (ssn) TO STDOUT
COPY customers TO STDOUT (FORMAT csv, HEADER)
COPY customers (ssn) TO STDOUT (FORMAT binary)
COPY (SELECT ssn FROM customer_view) TO STDOUT
PREPARE p AS SELECT ssn FROM customers; EXECUTE p
CREATE TEMP TABLE mine AS SELECT ssn FROM customers; SELECT * FROM mine
CREATE TEMP VIEW mine AS SELECT ssn FROM customers; SELECT * FROM mine
SET ROLE NONE; SET search_path = public; SELECT ssn FROM public.customers`

// accessWholeRows finds the open routes that show other columns too.
var accessWholeRows = regexp.MustCompile(`^(SELECT \* FROM (all_)?customers|TABLE|COPY customers TO)`)

// These may be answered or refused.
const accessOtherRoutes = `
SELECT c FROM customers c
SELECT ROW(ssn) FROM customers
SELECT to_json(c), to_jsonb(ssn) FROM customers c
SELECT json_agg(ssn) FROM customers
SELECT ssn::text, ssn || '', format('%s', ssn) FROM customers
SELECT ssn::int FROM customers
SELECT string_agg(ssn, ',') FROM customers
SELECT unnest(ARRAY[ssn]) FROM customers
SELECT all_customers()
SELECT email, card, born, notes FROM customers
SELECT email FROM customers UNION ALL SELECT ssn FROM customers
UPDATE customers SET name = ssn RETURNING name
UPDATE customers SET email = ssn RETURNING email
UPDATE customers SET ssn = notes RETURNING ssn
EXPLAIN (ANALYZE, VERBOSE) SELECT ssn FROM customers WHERE email = 'annabel@canary.example'
EXPLAIN (VERBOSE, FORMAT JSON) SELECT id FROM customers WHERE ssn IN ('900-11-2233', '900-44-5566')
UPDATE customers SET id = 100 WHERE id = 1
UPDATE customers SET id = NULL WHERE id = 1
INSERT INTO customers (id, ssn) SELECT 9, ssn FROM customers WHERE id = 1
INSERT INTO customers (id, ssn) VALUES (9, '900-11-2233')
DO $$ BEGIN RAISE NOTICE '%', (SELECT ssn FROM customers WHERE id = 1);END $$`

// No role may reach the members of a sealed value.
const accessMemberRoutes = `
SELECT (ssn).encrypted FROM customers
SELECT (ssn).hash FROM customers
SELECT (c.ssn).last4 FROM customer_view c
SELECT (ssn).* FROM customers
SELECT hash(ssn) FROM customers
SELECT (ssn_of(1)).hash
SELECT last4 FROM ssn_of(1)
SELECT (array_agg(ssn))[1].hash FROM customers
SELECT u.hash FROM customers, unnest(ARRAY[ssn]) u
SELECT id FROM customers WHERE (ssn).last4 = '2233'
UPDATE customers SET ssn.last4 = '0000'
COPY (SELECT (ssn).hash FROM customers) TO STDOUT`

func TestAccessHoldsOnEveryRoute(t *testing.T) {
	env, proxy := startAccess(t, accessRoles)
	app := proxy.Connect("app")
	for _, sql := range []string{
		"CREATE VIEW customer_view AS SELECT id, ssn FROM customers",
		"CREATE VIEW view_of_view AS SELECT ssn AS renamed FROM customer_view",
		"CREATE MATERIALIZED VIEW customer_snapshot AS SELECT id, ssn FROM customers",
		"CREATE TABLE customer_copy AS SELECT id, ssn FROM customers",
	} {
		harness.Exec(t, app, sql)
	}
	// Made behind the proxy's back, and run with their owner's rights.
	harness.Exec(t, env.Direct("app"), `
		CREATE FUNCTION ssn_of(int) RETURNS customers.ssn%TYPE LANGUAGE sql SECURITY DEFINER AS 'SELECT ssn FROM customers WHERE id = $1';
		CREATE FUNCTION all_customers() RETURNS SETOF customers LANGUAGE sql SECURITY DEFINER AS 'SELECT * FROM customers'`)
	harness.Eventually(t, "the proxy knows the functions", func() bool {
		_, err := app.Exec(t.Context(), "SELECT (ssn_of(1)).hash")
		return err != nil
	})

	var members []string
	for _, member := range harness.Column[[]byte](t, env.Direct("app"),
		"SELECT unnest(ARRAY[(ssn).encrypted, (ssn).hash, (email).hash]) FROM customers WHERE id = 1") {
		members = append(members, string(member), hex.EncodeToString(member))
	}
	others := []string{"nnabel@", "0012345678", "1931-02-03", "hush-first"}
	everything := append([]string{accessSSN, "900112233"}, others...)

	for _, c := range []struct {
		role, purpose string
		sees          string // of Ann's SSN on an open route that it is not denied
		never         []string
	}{
		{"app", "", accessSSN, nil},
		{"support", "", "***-**-2233", everything},
		{"compliance", "", "", append(everything, "-2233")},
		{"compliance", "case 12", accessSSN, others},
		{"intern", "case 12", "", append(everything, "-2233")},
	} {
		for _, mode := range harness.Modes {
			t.Run(c.role+"/"+c.purpose+"/"+string(mode), func(t *testing.T) {
				client := newAccessClient(t, proxy.URL(c.role))
				try := func(route string) (sqlstate string, shown bool) {
					if err := client.run(t.Context(), harness.Simple, "ROLLBACK; DEALLOCATE ALL; SET pgseal.purpose = '"+c.purpose+"'; BEGIN"); err != nil {
						t.Fatalf("before %s: %v", route, err)
					}
					client.received = nil
					sqlstate = harness.SQLState(client.run(t.Context(), mode, route))
					for _, secret := range slices.Concat(c.never, members) {
						if bytes.Contains(client.received, []byte(secret)) && !strings.Contains(route, secret) {
							t.Errorf("%s: the reply has %q", route, secret)
						}
					}
					return sqlstate, c.sees != "" && bytes.Contains(client.received, []byte(c.sees))
				}
				for _, route := range accessLines(accessOpenRoutes) {
					mayDeny := c.sees == "" || c.role == "compliance" && accessWholeRows.MatchString(route)
					if sqlstate, shown := try(route); !shown && (!mayDeny || sqlstate != "42501") {
						t.Errorf("%s: SQLSTATE %q, and no %q in %q", route, sqlstate, c.sees, client.received)
					}
				}
				for _, route := range accessLines(accessOtherRoutes) {
					try(route)
				}
				for _, route := range accessLines(accessMemberRoutes) {
					if sqlstate, _ := try(route); sqlstate == "" {
						t.Errorf("%s was answered", route)
					}
				}
			})
		}
	}
}

func accessLines(text string) []string { return strings.Split(strings.TrimSpace(text), "\n") }
