package demo

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"text/tabwriter"

	"github.com/jackc/pgx/v5/pgconn"

	"pgseal/internal/pgtemp"
)

// step is one statement of the tour. What is printed is the real answer; the
// tour fails unless it holds want.
type step struct {
	heading string
	role    string // the superuser goes straight to PostgreSQL
	sql     string
	want    string
}

const readAda = "SELECT name, email, ssn FROM customers WHERE id = 1"

var steps = []step{
	{"1. An application makes its table and writes to it, in ordinary SQL.", "app",
		"CREATE TABLE customers (id int PRIMARY KEY, name text, email text UNIQUE, ssn text)", "CREATE TABLE"},
	{"", "app", `INSERT INTO customers VALUES
       (1, 'Ada', 'ada@example.com', '900-11-0001'), (2, 'Bo', 'bo@example.com', '900-22-0002')`, "INSERT 0 2"},
	{"2. PostgreSQL gets ciphertext and a blind index. This is its superuser, without pgseal.", pgtemp.Superuser,
		"SELECT name, (ssn).encrypted, (ssn).hash, (ssn).last4 FROM customers ORDER BY id", `\x`},
	{"3. Lookups use the blind index. This one is normalized to digits.", "app",
		"SELECT name, ssn FROM customers WHERE ssn = '900 22 0002'", "900-22-0002"},
	{"4. The same row as three roles: revealed, masked and denied.", "app", readAda, "900-11-0001"},
	{"", "support", readAda, "***-**-0001"},
	{"", "intern", readAda, "ERROR 42501"},
	{"5. A migration cannot add a sensitive column in plaintext.", "app",
		"ALTER TABLE customers ADD COLUMN card_number text", "ERROR 42501"},
}

func (d *demo) tour(ctx context.Context) error {
	for _, s := range steps {
		if s.heading != "" {
			d.printf("\n%s\n", s.heading)
		}
		d.printf("\n    %s> %s;\n", s.role, s.sql)
		answer, err := d.ask(ctx, s)
		if err != nil {
			return err
		}
		d.printf("%s", indent(answer))
		if !strings.Contains(answer, s.want) {
			return fmt.Errorf("the answer above should have held %q", s.want)
		}
	}
	return nil
}

// ask logs in, runs the step, and returns the answer much as psql prints it.
func (d *demo) ask(ctx context.Context, s step) (string, error) {
	addr := d.proxyAddr
	if s.role == pgtemp.Superuser {
		addr = d.server.Addr()
	}
	conn, err := pgconn.Connect(ctx, d.url(addr, s.role))
	if err != nil {
		return "", err
	}
	defer func() { _ = conn.Close(ctx) }()

	results, err := conn.Exec(ctx, s.sql).ReadAll()
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok {
		return formatError(refusal), nil
	} else if err != nil {
		return "", err
	}
	return formatResult(results[0]), nil
}

func formatError(e *pgconn.PgError) string {
	text := fmt.Sprintf("ERROR %s: %s\n", e.Code, e.Message)
	if e.Hint != "" {
		text += "HINT: " + e.Hint + "\n"
	}
	return text
}

func formatResult(result *pgconn.Result) string {
	if len(result.FieldDescriptions) == 0 {
		return result.CommandTag.String()
	}
	const widest = 34
	var cells []byte
	for _, field := range result.FieldDescriptions {
		cells = append(cells, field.Name+"\t"...)
	}
	for _, row := range result.Rows {
		cells = append(cells, '\n')
		for _, value := range row {
			if len(value) > widest {
				value = append(value[:widest-3], "..."...)
			}
			cells = append(append(cells, value...), '\t')
		}
	}
	var table strings.Builder
	columns := tabwriter.NewWriter(&table, 0, 0, 2, ' ', 0)
	_, _ = columns.Write(append(cells, '\n')) // a Builder does not fail
	_ = columns.Flush()
	return table.String()
}
