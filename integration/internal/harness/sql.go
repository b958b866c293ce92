package harness

import (
	"errors"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// Exec runs SQL that must succeed. Without arguments it may hold several statements.
func Exec(t testing.TB, conn *pgx.Conn, sql string, args ...any) pgconn.CommandTag {
	t.Helper()
	tag, err := conn.Exec(t.Context(), sql, args...)
	if err != nil {
		t.Fatalf("%s: %v", sql, err)
	}
	return tag
}

// Value returns the result of a query for one row of one column.
func Value[T any](t testing.TB, conn *pgx.Conn, sql string, args ...any) T {
	t.Helper()
	values := Column[T](t, conn, sql, args...)
	if len(values) != 1 {
		t.Fatalf("%s: got %d rows, want 1", sql, len(values))
	}
	return values[0]
}

// Column returns the results of a query for one column.
func Column[T any](t testing.TB, conn *pgx.Conn, sql string, args ...any) []T {
	t.Helper()
	rows, _ := conn.Query(t.Context(), sql, args...) // rows carries the error too
	values, err := pgx.CollectRows(rows, pgx.RowTo[T])
	if err != nil {
		t.Fatalf("%s: %v", sql, err)
	}
	return values
}

// Fails runs SQL that must fail with this SQLSTATE, and returns the error.
func Fails(t testing.TB, conn *pgx.Conn, sqlstate, sql string, args ...any) pgconn.PgError {
	t.Helper()
	_, err := conn.Exec(t.Context(), sql, args...)
	var failure *pgconn.PgError
	if !errors.As(err, &failure) || failure.Code != sqlstate {
		t.Fatalf("%s: got %v, want SQLSTATE %s", sql, err, sqlstate)
	}
	return *failure
}

// SQLState returns the code of a server's error, and "" for any other or none.
func SQLState(err error) string {
	var failure *pgconn.PgError
	if errors.As(err, &failure) {
		return failure.Code
	}
	return ""
}
