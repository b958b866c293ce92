package integration

import (
	"errors"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"pgseal/internal/pgtest"
)

func TestClientPgx(t *testing.T) {
	for _, mode := range []string{"cache_statement", "cache_describe", "describe_exec", "exec", "simple_protocol"} {
		t.Run(mode, func(t *testing.T) {
			testClient(t, pgxMigrate, func(t *testing.T, url string) string {
				app := pgxApp{&transcript{t: t}, pgtest.Connect(t, url+"&default_query_exec_mode="+mode)}
				app.write()
				app.bulk()
				app.read()
				return app.String()
			})
		})
	}
}

type pgxApp struct {
	*transcript
	conn *pgx.Conn
}

const describePeople = `SELECT column_name::text, data_type::text, is_nullable::text, character_maximum_length::int
	FROM information_schema.columns WHERE table_name = 'people' ORDER BY ordinal_position`

func pgxMigrate(t *testing.T, url string) string {
	app := pgxApp{&transcript{t: t}, pgtest.Connect(t, url)}
	_, err := app.conn.Exec(t.Context(), corpusText(t, clientData+"migration.sql"))
	app.must("migration", err)
	app.query(describePeople)
	return app.String()
}

func (app pgxApp) query(sql string, args ...any) {
	app.t.Helper()
	rows, _ := app.conn.Query(app.t.Context(), sql, args...)
	app.showRows(sql, rows)
}

func (app pgxApp) showRows(what string, rows pgx.Rows) {
	app.t.Helper()
	all, err := pgx.CollectRows(rows, func(row pgx.CollectableRow) ([]any, error) { return row.Values() })
	app.must(what, err)
	app.show(what, rows.CommandTag(), all)
}

func (app pgxApp) write() {
	born := time.Date(1931, 2, 3, 0, 0, 0, 0, time.UTC)
	app.query(`INSERT INTO people (name, email, ssn, notes, born, salary, tax_no, photo, profile, token, seen, vip)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12) RETURNING *`,
		"Ada", "ada@canary.example", "900-11-0001", `hush-it's "två" \ 🙂`, born, 76543210.5, int64(876543210981),
		[]byte("hush-\x00\xff"), `{"k": "hush-json"}`, "5ec2e7ed-0000-4000-8000-000000000001", born.Add(90*time.Minute), true)
	app.query(`INSERT INTO people (name, email, ssn) VALUES (@name, @email, @ssn) RETURNING *`,
		pgx.NamedArgs{"name": "Bo", "email": "bo@canary.example", "ssn": nil})
	app.query(`UPDATE people SET ssn = $1, notes = $2 WHERE email = $3`, "900-22-0002", "hush-new", "bo@canary.example")
	app.query(`INSERT INTO people (name, email, notes) VALUES ($1, $2, $3)
		ON CONFLICT (email) DO UPDATE SET notes = excluded.notes RETURNING id, notes`, "Bo", "bo@canary.example", "hush-upsert")

	_, err := app.conn.Exec(app.t.Context(), `INSERT INTO people (name, email) VALUES ($1, $2)`, "Twin", "ada@canary.example")
	duplicate, ok := errors.AsType[*pgconn.PgError](err)
	if !ok {
		app.t.Fatalf("duplicate insert: got %v", err)
	}
	app.show("duplicate", duplicate.Code, duplicate.Message, duplicate.ConstraintName)
}

func (app pgxApp) bulk() {
	ctx := app.t.Context()
	copied, err := app.conn.CopyFrom(ctx, pgx.Identifier{"people"}, sampleColumns,
		pgx.CopyFromSlice(2000, func(i int) ([]any, error) { return sampleRow(i), nil }))
	app.must("CopyFrom", err)
	app.show("CopyFrom", copied)

	var batch pgx.Batch
	for i := range 50 {
		batch.Queue(`INSERT INTO loans (ssn, amount) VALUES ($1, $2)`, sampleRow(i % 5)[2], i)
	}
	batch.Queue(`SELECT ssn, sum(amount) FROM loans GROUP BY ssn ORDER BY 2`).Query(func(rows pgx.Rows) error {
		app.showRows("batch", rows)
		return nil
	})
	app.must("batch", app.conn.SendBatch(ctx, &batch).Close())

	tag, err := app.conn.PgConn().CopyTo(ctx, app, `COPY (SELECT * FROM people WHERE id <= 2 ORDER BY id) TO STDOUT (FORMAT csv)`)
	app.must("CopyTo", err)
	app.show("CopyTo", tag)
}

func (app pgxApp) read() {
	// Past the fifth run the server may switch to a generic plan.
	for i := range 7 {
		app.query(`SELECT id, email FROM people WHERE ssn = $1`, sampleRow(i)[2])
	}
	app.query(`SELECT name FROM people WHERE ssn = ANY($1) ORDER BY id`, []string{"900-11-0001", "901-00-0007", "999-99-9999"})
	app.query(`SELECT name FROM people WHERE born = $1 AND token = $2`, time.Date(1931, 2, 3, 0, 0, 0, 0, time.UTC), "5ec2e7ed-0000-4000-8000-000000000001")
	app.query(`SELECT count(*) FROM people WHERE tax_no = $1`, int64(876543210981))
	app.query(`SELECT p.email, count(*) FROM people p JOIN loans l ON l.ssn = p.ssn GROUP BY p.id ORDER BY p.id`)
	app.query(`DELETE FROM people WHERE ssn = $1 RETURNING email`, "900-22-0002")
}
