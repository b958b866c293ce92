package main

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"pgseal/internal/bouncer"
	"pgseal/internal/pgtemp"
	"pgseal/internal/testcert"
)

const (
	tableRows = 100_000
	password  = "bench-only"

	columnMap = `listen: %s
database: %s
keys: {provider: env, variable: PGSEAL_ROOT_KEY}
tls: {cert: %q, key: %q}
columns:
  customers.email: {search: true, normalize: lowercase}
  customers.ssn:   {search: true, normalize: digits, mask: "***-**-####"}
  customers.card:  {mask: "**** **** **** ####"}
roles:
  app: {reveal: ["*"], write: ["*"]}
audit: {file: audit.jsonl}
`
	// The same statements make the sealed table and its plain twin.
	tables = `
CREATE TABLE customers (id bigserial PRIMARY KEY, name text, email text, ssn text, card text, city text);
CREATE INDEX ON customers (email);
CREATE INDEX ON customers (ssn);
CREATE TABLE orders (id int PRIMARY KEY, item text, total int);
INSERT INTO orders SELECT n, 'item ' || n, n FROM generate_series(1, 100000) n`
)

// target is one way to reach the data.
type target struct {
	name, addr, database string
}

func (t target) url() string { return pgtemp.URL(t.addr, "app", password, t.database) }

// rig is one PostgreSQL with a plain and a sealed database, and the two proxies.
type rig struct {
	dir, binary string
	env         []string
	server      *pgtemp.Server
	bouncer     *bouncer.Bouncer
	proxy       *exec.Cmd

	direct, pooled, sealed target
}

func (r *rig) close() {
	r.stopProxy()
	if r.bouncer != nil {
		r.bouncer.Stop()
	}
	if r.server != nil {
		_ = r.server.Stop()
	}
	_ = os.RemoveAll(r.dir)
}

func (r *rig) start(ctx context.Context, binary string) (err error) {
	if r.dir, err = os.MkdirTemp("", "pgseal-bench-"); err != nil {
		return err
	}
	if r.binary = binary; binary == "" {
		r.binary = filepath.Join(r.dir, "pgseal")
		if _, err := output(exec.CommandContext(ctx, "go", "build", "-o", r.binary, "pgseal/cmd/pgseal")); err != nil {
			return err
		}
	}
	authority, err := testcert.NewAuthority(r.dir)
	if err != nil {
		return err
	}
	cert, key, err := authority.Issue("server", "server")
	if err != nil {
		return err
	}
	for _, start := range []func(context.Context, string, string) error{r.startServer, r.startBouncer, r.startPgseal} {
		if err := start(ctx, cert, key); err != nil {
			return err
		}
	}
	for _, t := range []target{r.direct, r.sealed} {
		if err := execute(ctx, t.url(), tables); err != nil {
			return err
		}
		if _, err := copyIn(ctx, t); err != nil {
			return err
		}
		if err := r.reset(ctx, t); err != nil {
			return err
		}
	}
	return nil
}

func (r *rig) startServer(ctx context.Context, cert, key string) (err error) {
	r.server, err = pgtemp.Start(ctx, pgtemp.Options{
		Settings: map[string]string{"shared_buffers": "512MB", "max_connections": "1100", "autovacuum": "off", "max_wal_size": "8GB"},
		TLS:      pgtemp.TLSFiles{Cert: cert, Key: key},
	})
	if err != nil {
		return err
	}
	r.direct = target{"direct", r.server.Addr(), "plain"}
	return execute(ctx, r.server.URL(pgtemp.Superuser, "postgres"),
		"CREATE ROLE app LOGIN PASSWORD '"+password+"'", "CREATE DATABASE plain OWNER app", "CREATE DATABASE sealed OWNER app")
}

func (r *rig) startBouncer(ctx context.Context, cert, key string) (err error) {
	r.bouncer, err = bouncer.Start(ctx, r.server, bouncer.Options{
		Target: r.server.Addr(), Mode: "session", PoolSize: 20, User: "app", Password: password, Cert: cert, Key: key,
	})
	if err == nil {
		r.pooled = target{"PgBouncer", r.bouncer.Addr, "plain"}
	}
	return err
}

func (r *rig) startPgseal(ctx context.Context, cert, key string) error {
	port, err := pgtemp.FreePort()
	if err != nil {
		return err
	}
	r.sealed = target{"pgseal", fmt.Sprint("127.0.0.1:", port), "sealed"}
	rootKey := make([]byte, 32)
	_, _ = rand.Read(rootKey)
	r.env = append(os.Environ(), "PGSEAL_ROOT_KEY="+hex.EncodeToString(rootKey))
	text := fmt.Appendf(nil, columnMap, r.sealed.addr, pgtemp.URL(r.server.Addr(), "app", password, "sealed"), cert, key)
	if err := os.WriteFile(filepath.Join(r.dir, "pgseal.yaml"), text, 0o600); err != nil {
		return err
	}
	if _, err := output(r.pgseal(ctx, "apply", "--yes")); err != nil {
		return err
	}
	return r.restartProxy(ctx)
}

func (r *rig) pgseal(ctx context.Context, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, r.binary, args...)
	cmd.Dir, cmd.Env = r.dir, r.env
	return cmd
}

// restartProxy gives a memory measurement a process with no past.
func (r *rig) restartProxy(ctx context.Context) (err error) {
	r.stopProxy()
	var log bytes.Buffer
	proxy := r.pgseal(ctx, "serve")
	proxy.Stderr = &log
	if err := proxy.Start(); err != nil {
		return err
	}
	r.proxy = proxy
	for range 600 {
		if err = execute(ctx, r.sealed.url()); err == nil || ctx.Err() != nil {
			return err
		}
		time.Sleep(50 * time.Millisecond)
	}
	r.stopProxy()
	return fmt.Errorf("pgseal did not start: %w\n%s", err, &log)
}

func (r *rig) stopProxy() {
	if r.proxy != nil {
		_ = r.proxy.Process.Signal(os.Interrupt)
		_ = r.proxy.Wait()
		r.proxy = nil
	}
}

// reset removes what a workload added, so that each run meets the same table.
func (r *rig) reset(ctx context.Context, t target) error {
	t.addr = r.server.Addr()
	return execute(ctx, t.url(), fmt.Sprint("DELETE FROM customers WHERE id > ", tableRows), "VACUUM (FULL, ANALYZE) customers", "VACUUM ANALYZE")
}

func execute(ctx context.Context, url string, statements ...string) error {
	conn, err := pgconn.Connect(ctx, url)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close(ctx) }()
	for _, sql := range statements {
		if err := conn.Exec(ctx, sql).Close(); err != nil {
			return fmt.Errorf("%.60s: %w", strings.TrimSpace(sql), err)
		}
	}
	return nil
}

func output(cmd *exec.Cmd) (string, error) {
	out, err := cmd.CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s", filepath.Base(cmd.Path), err, out)
	}
	return string(out), nil
}
