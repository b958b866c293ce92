package lexer

import (
	"strings"
	"testing"
)

func TestRedactedKeepsTheStatementReadable(t *testing.T) {
	for sql, want := range map[string]string{
		"SELECT id /* hush */ FROM customers WHERE lower(ssn) = 'x'::text AND id IN (1, $1) ORDER BY ssn": "SELECT id FROM customers WHERE lower(ssn) = ?::text AND id IN (?, $1) ORDER BY ssn",
		`INSERT INTO "customers" ("id", "ssn") VALUES (1, NULL), (2, $$x$$) RETURNING "customers"."id"`:   `INSERT INTO "customers" ("id", "ssn") VALUES (?, NULL), (?, ?) RETURNING "customers"."id"`,
		"UPDATE customers SET ssn = 'x', city = 'y' WHERE id = 1":                                         "UPDATE customers SET ssn = ?, city = ? WHERE id = ?",
		"ALTER TABLE customers ADD COLUMN card_number text":                                               "ALTER TABLE customers ADD COLUMN card_number text",
	} {
		if got := scanOne(t, sql, true).Redacted(); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

func TestRedactedHoldsNoValue(t *testing.T) {
	for _, sql := range []string{
		"SELECT 1 WHERE ssn = 'hush", `SELECT 1 WHERE ssn = "hush`, "SELECT 1 /* hush", "SELECT $a$ hush",
		`SELECT 1 WHERE ssn = "hush"`, `SELECT 1 WHERE "hush" = ssn`, `SELECT "hush"`, `SELECT 1 WHERE a IS DISTINCT FROM "hush"`,
		`INSERT INTO t (a, b) VALUES (1, "hush"), (hush, lower(hush))`, `INSERT INTO t SELECT 1, "hush"`,
		"SELECT 1 WHERE ssn = 900-11-9009", "SELECT 1 WHERE NO900900 = iban", "SELECT 1 WHERE a = 900hush", "SELECT 1 WHERE a = $900900",
		"SELECT 1 WHERE email = hush.hush@hush.example", "SELECT 1 WHERE name IN (hush, hush)", "SELECT 1 WHERE a LIKE hush",
		"UPDATE t SET a = 'O'hush or hush', b = 'D'hush'", "UPDATE t SET a = 'x, b = 'hush and hush'",
		"UPDATE t SET a = 'the dogs' hush and hush' x'", `UPDATE t SET a = 'x\' and hush', b = 'x\' and hush'`,
		"EXECUTE p(hush)", "ALTER ROLE r PASSWORD hush", "SELECT 1 -- hush\n, 2",
	} {
		if got := scanOne(t, sql, true).Redacted(); strings.Contains(got, "hush") || strings.Contains(got, "900") {
			t.Errorf("%s\n gives %s", sql, got)
		}
	}
}

func TestRedactedIsBounded(t *testing.T) {
	got := scanOne(t, "SELECT 1"+strings.Repeat(", é", 10000), true).Redacted()
	if len(got) > maxRedactedBytes+len(ellipsis) || !strings.HasSuffix(got, ellipsis) {
		t.Errorf("%d bytes, ending in %q", len(got), got[len(got)-10:])
	}
}
