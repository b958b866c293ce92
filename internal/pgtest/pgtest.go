// Package pgtest gives each test a fresh database on a real PostgreSQL.
package pgtest

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5"

	"pgseal/internal/pgtemp"
)

// Password is the password of every role.
const Password = "test-only"

// The first four roles may read and write every table, so that only pgseal's
// grants tell them apart. pgseal's own login acts for the tables' owner.
const createRoles = `
CREATE ROLE app        LOGIN PASSWORD '` + Password + `' IN ROLE pg_read_all_data, pg_write_all_data;
CREATE ROLE support    LOGIN PASSWORD '` + Password + `' IN ROLE pg_read_all_data, pg_write_all_data;
CREATE ROLE compliance LOGIN PASSWORD '` + Password + `' IN ROLE pg_read_all_data, pg_write_all_data;
CREATE ROLE intern     LOGIN PASSWORD '` + Password + `' IN ROLE pg_read_all_data, pg_write_all_data;
CREATE ROLE pgseal     LOGIN PASSWORD '` + Password + `' IN ROLE app`

// Cluster is a server with the roles app, support, compliance, intern and
// pgseal, and the superuser postgres.
type Cluster struct {
	*pgtemp.Server
	databases atomic.Int64
}

var shared struct {
	once    sync.Once
	cluster *Cluster
	err     error
}

// Main runs the tests, then stops the shared cluster if one of them started it.
func Main(m *testing.M) int {
	code := m.Run()
	if shared.cluster != nil {
		if err := shared.cluster.Stop(); err != nil {
			fmt.Fprintln(os.Stderr, "pgtest:", err)
			return 1
		}
	}
	return code
}

// Shared returns the test binary's one cluster, and starts it on first use.
func Shared(t testing.TB) *Cluster {
	t.Helper()
	shared.once.Do(func() { shared.cluster, shared.err = start(pgtemp.Options{}) })
	if shared.err != nil {
		t.Fatal(shared.err)
	}
	return shared.cluster
}

// NewCluster starts a cluster for one test: one that needs its own settings,
// login rules or TLS, or that stops the server.
func NewCluster(t testing.TB, opts pgtemp.Options) *Cluster {
	t.Helper()
	c, err := start(opts)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := c.Stop(); err != nil {
			t.Error(err)
		}
	})
	return c
}

func start(opts pgtemp.Options) (*Cluster, error) {
	opts.Password = Password
	// Whatever rules a test adds, set-up must still get in.
	opts.HBA = append([]string{"host postgres postgres 127.0.0.1/32 scram-sha-256"}, opts.HBA...)
	server, err := pgtemp.Start(context.Background(), opts)
	if err != nil {
		return nil, err
	}
	c := &Cluster{Server: server}
	if err := c.admin(createRoles); err != nil {
		return nil, errors.Join(err, server.Stop())
	}
	return c, nil
}

func (c *Cluster) admin(sql string) error {
	ctx := context.Background()
	conn, err := pgx.Connect(ctx, c.URL(pgtemp.Superuser, "postgres"))
	if err != nil {
		return err
	}
	_, err = conn.Exec(ctx, sql)
	return errors.Join(err, conn.Close(ctx))
}

// Admin runs SQL as the superuser, in the database postgres.
func (c *Cluster) Admin(t testing.TB, sql string) {
	t.Helper()
	if err := c.admin(sql); err != nil {
		t.Fatalf("%s: %v", sql, err)
	}
}

// Database is an empty database that the role app owns, for one test.
type Database struct {
	Name    string
	Cluster *Cluster
}

// NewDatabase makes a database on the shared cluster.
func NewDatabase(t testing.TB) *Database {
	t.Helper()
	return Shared(t).NewDatabase(t)
}

// NewDatabase makes a database on this cluster.
func (c *Cluster) NewDatabase(t testing.TB) *Database {
	t.Helper()
	db := &Database{Name: fmt.Sprintf("test_%d", c.databases.Add(1)), Cluster: c}
	c.Admin(t, "CREATE DATABASE "+db.Name+" OWNER app")
	if c == shared.cluster {
		t.Cleanup(func() { c.Admin(t, "DROP DATABASE IF EXISTS "+db.Name+" WITH (FORCE)") })
	}
	return db
}

// URL returns a connection string for a role.
func (db *Database) URL(user string) string {
	return db.Cluster.URL(user, db.Name)
}

// Connect logs in as a role until the test ends.
func (db *Database) Connect(t testing.TB, user string) *pgx.Conn {
	t.Helper()
	return Connect(t, db.URL(user))
}

// Connect opens a connection that is closed when the test ends.
func Connect(t testing.TB, url string) *pgx.Conn {
	t.Helper()
	conn, err := pgx.Connect(context.Background(), url)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close(context.Background()) }) // a test may have broken it on purpose
	return conn
}
