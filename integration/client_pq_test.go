package integration

import (
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/lib/pq"
)

func TestClientLibPq(t *testing.T) {
	for _, binary := range []string{"no", "yes"} {
		t.Run("binary_parameters="+binary, func(t *testing.T) {
			testClient(t, pqMigrate, func(t *testing.T, url string) string {
				app := openPq(t, url+"&binary_parameters="+binary)
				app.write()
				app.bulk()
				app.read()
				return app.String()
			})
		})
	}
}

type pqApp struct {
	*transcript
	db *sql.DB
}

func openPq(t *testing.T, url string) pqApp {
	app := pqApp{transcript: &transcript{t: t}}
	connector, err := pq.NewConnector(url)
	app.must("connecting", err)
	app.db = sql.OpenDB(connector)
	t.Cleanup(func() { app.must("closing", app.db.Close()) })
	return app
}

func pqMigrate(t *testing.T, url string) string {
	app := openPq(t, url)
	tx, err := app.db.Begin()
	app.must("begin", err)
	for statement := range strings.SplitSeq(corpusText(t, clientData+"migration.sql"), ";\n") {
		_, err := tx.Exec(statement)
		app.must(statement, err)
	}
	app.must("commit", tx.Commit())
	app.query(describePeople)
	return app.String()
}

func (app pqApp) query(query string, args ...any) {
	app.t.Helper()
	rows, err := app.db.Query(query, args...)
	app.must(query, err)
	columns, err := rows.ColumnTypes()
	app.must(query, err)
	targets := make([]any, len(columns))
	for i, column := range columns {
		length, _ := column.Length()
		precision, scale, _ := column.DecimalSize()
		app.show("column", column.Name(), column.DatabaseTypeName(), length, precision, scale)
		targets[i] = new(sql.NullString)
	}
	for rows.Next() {
		app.must(query, rows.Scan(targets...))
		for _, value := range targets {
			app.show("value", fmt.Sprintf("%#v", value))
		}
	}
	app.must(query, rows.Err())
}

func (app pqApp) write() {
	born := time.Date(1931, 2, 3, 0, 0, 0, 0, time.UTC)
	app.query(`INSERT INTO people (name, email, ssn, notes, born, salary, tax_no, photo, profile, token, seen, vip)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12) RETURNING *`,
		"Ada", "ada@canary.example", "900-11-0001", "hush-one\nline två", born, 76543210.25, 876543210981,
		[]byte("hush-\x00\xff"), `{"k": "hush-json"}`, "5ec2e7ed-0000-4000-8000-000000000001", born.In(time.FixedZone("", 7200)), false)
	app.query(`INSERT INTO people (name, email, ssn) VALUES ('Bo', $1, $2) RETURNING *`, "bo@canary.example", sql.NullString{})
	app.query(`UPDATE people SET ssn = $1 WHERE email = $2 RETURNING ssn`, "900-22-0002", "bo@canary.example")

	_, err := app.db.Exec(`INSERT INTO people (name, email) VALUES ('Twin', $1)`, "ada@canary.example")
	duplicate, ok := errors.AsType[*pq.Error](err)
	if !ok {
		app.t.Fatalf("duplicate insert: got %v", err)
	}
	app.show("duplicate", string(duplicate.Code), duplicate.Message, duplicate.Constraint)
}

func (app pqApp) bulk() {
	tx, err := app.db.Begin()
	app.must("begin", err)
	copyIn, err := tx.Prepare("COPY people (" + strings.Join(sampleColumns, ", ") + ") FROM STDIN")
	app.must("COPY", err)
	for i := range 2000 {
		_, err := copyIn.Exec(sampleRow(i)...)
		app.must("COPY row", err)
	}
	_, err = copyIn.Exec()
	app.must("end of COPY", errors.Join(err, copyIn.Close(), tx.Commit()))

	app.query(`INSERT INTO loans (ssn, amount) SELECT * FROM unnest($1::text[], $2::int[]) RETURNING *`,
		pq.Array([]string{"900-11-0001", "901-00-0003"}), pq.Array([]int64{10, 20}))
}

func (app pqApp) read() {
	lookup, err := app.db.Prepare(`SELECT email FROM people WHERE ssn = $1`)
	app.must("prepare", err)
	for i := range 7 {
		var email string
		app.must("lookup", lookup.QueryRow(sampleRow(i)[2]).Scan(&email))
		app.show("lookup", email)
	}
	app.must("close", lookup.Close())
	app.query(`SELECT name FROM people WHERE email = ANY($1) ORDER BY id`, pq.Array([]string{"bo@canary.example", "bulk9@canary.example"}))
	app.query(`SELECT name, amount FROM people JOIN loans USING (ssn) ORDER BY amount`)
	app.query(`DELETE FROM people WHERE born = $1 RETURNING ssn`, time.Date(1931, 2, 3, 0, 0, 0, 0, time.UTC))
}
