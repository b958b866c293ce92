// Package demo shows pgseal at work on a throwaway PostgreSQL.
package demo

import (
	"context"
	"crypto/rand"
	_ "embed"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"pgseal/internal/pgtemp"
)

//go:embed pgseal.yaml
var columnMap string

const (
	database = "shop"
	settings = `
listen: %s
database: %s
keys: {provider: file, file: root.key}
audit: {file: audit.jsonl}
console: {listen: %s, token: %s}
limits: {drain_timeout: 1s}
`
)

// Options connect the demo to the program that it shows.
type Options struct {
	Out  io.Writer
	Exit bool // end after the tour, and not when the context does
	// Pgseal runs a pgseal command, with its output going to log.
	Pgseal func(ctx context.Context, log io.Writer, args ...string) error
}

type demo struct {
	Options
	server                 *pgtemp.Server // its folder holds the demo's files too, so they go with it
	proxyAddr, consoleAddr string
	token                  string
}

// Run gives the tour and leaves nothing behind. The end of ctx is the usual
// way to stop it, and is no error.
func Run(ctx context.Context, opts Options) (err error) {
	d := &demo{Options: opts, token: rand.Text()}
	d.printf("Starting a throwaway PostgreSQL, with pgseal in front of it.\n")
	defer func() {
		if ctx.Err() != nil {
			err = nil
		}
		if d.server != nil {
			err = errors.Join(err, d.server.Stop())
		}
		if err == nil {
			d.printf("\nStopped. The database and its keys are gone.\n")
		}
	}()
	if d.server, err = pgtemp.Start(ctx, pgtemp.Options{}); err != nil {
		return err
	}
	if err := d.createDatabase(ctx); err != nil {
		return fmt.Errorf("making the database: %w", err)
	}
	if err := d.writeFiles(); err != nil {
		return err
	}
	log, err := os.Create(d.path("pgseal.log"))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, log.Close()) }()
	if err := d.Pgseal(ctx, log, "apply", "--yes", "-c", d.path("pgseal.yaml")); err != nil {
		return fmt.Errorf("apply: %w", err)
	}
	return d.serve(ctx, log)
}

// serve runs the proxy beside the tour. Whichever ends first ends the other.
func (d *demo) serve(ctx context.Context, log io.Writer) error {
	ctx, cancel := context.WithCancel(ctx)
	served := make(chan error, 1)
	go func() {
		defer cancel()
		served <- d.Pgseal(ctx, log, "serve", "-c", d.path("pgseal.yaml"))
	}()
	shown := d.show(ctx)
	cancel()
	if err := <-served; err != nil {
		return fmt.Errorf("serve: %w", err)
	}
	return shown
}

func (d *demo) show(ctx context.Context) error {
	if err := awaitListener(ctx, d.proxyAddr); err != nil {
		return err
	}
	d.printf("\nThe column map:\n\n%s", indent(columnMap))
	if err := d.tour(ctx); err != nil {
		return err
	}
	if !d.Exit {
		d.invite()
		<-ctx.Done()
	}
	return nil
}

func (d *demo) invite() {
	d.printf("\nYour turn. Through pgseal, as app and as support:\n\n")
	d.printf("    psql '%s'\n    psql '%s'\n", d.url(d.proxyAddr, "app"), d.url(d.proxyAddr, "support"))
	d.printf("\nStraight to PostgreSQL, as its superuser:\n\n    psql '%s'\n", d.url(d.server.Addr(), pgtemp.Superuser))
	d.printf("\nThe console, with who saw what:\n\n    http://%s/?token=%s\n", d.consoleAddr, d.token)
	d.printf("\nOther pgseal commands take -c %s\n", d.path("pgseal.yaml"))
	d.printf("\nPress Ctrl-C to stop.\n")
}

func (d *demo) createDatabase(ctx context.Context) error {
	conn, err := pgx.Connect(ctx, d.server.URL(pgtemp.Superuser, "postgres"))
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close(ctx) }()
	// pgtemp's passwords are letters and digits.
	login := " LOGIN PASSWORD '" + d.server.Password + "' IN ROLE "
	for _, sql := range []string{
		"CREATE ROLE app" + login + "pg_read_all_data",
		"CREATE ROLE support" + login + "pg_read_all_data",
		"CREATE ROLE intern" + login + "pg_read_all_data",
		"CREATE ROLE pgseal" + login + "app",
		"CREATE DATABASE " + database + " OWNER app",
	} {
		if _, err := conn.Exec(ctx, sql); err != nil {
			return err
		}
	}
	return nil
}

func (d *demo) writeFiles() error {
	for _, addr := range []*string{&d.proxyAddr, &d.consoleAddr} {
		port, err := pgtemp.FreePort()
		if err != nil {
			return err
		}
		*addr = net.JoinHostPort("127.0.0.1", strconv.Itoa(port))
	}
	key := make([]byte, 32)
	rand.Read(key)
	text := columnMap + fmt.Sprintf(settings, d.proxyAddr, d.server.URL("pgseal", database), strconv.Quote(d.consoleAddr), d.token)
	return errors.Join(
		os.WriteFile(d.path("root.key"), hex.AppendEncode(nil, key), 0o600),
		os.WriteFile(d.path("pgseal.yaml"), []byte(text), 0o600))
}

func awaitListener(ctx context.Context, addr string) error {
	for {
		if conn, err := net.Dial("tcp", addr); err == nil {
			return conn.Close()
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(20 * time.Millisecond):
		}
	}
}

func (d *demo) path(name string) string {
	return filepath.Join(d.server.Dir, name)
}

func (d *demo) url(addr, role string) string {
	return pgtemp.URL(addr, role, d.server.Password, database)
}

func (d *demo) printf(format string, args ...any) {
	_, _ = fmt.Fprintf(d.Out, format, args...) // there is nowhere else to say that it failed
}

func indent(text string) string {
	var out strings.Builder
	for line := range strings.Lines(text) {
		out.WriteString(strings.TrimRight("    "+line, " \n") + "\n")
	}
	return out.String()
}
