package scrub

import (
	"errors"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"pgregory.net/rapid"

	"pgseal/internal/pgtest"
)

func TestMain(m *testing.M) {
	pgtest.SeedProperties(400)
	os.Exit(pgtest.Main(m))
}

const setUp = `
CREATE SCHEMA pgseal;
CREATE TYPE pgseal.sealed AS (encrypted bytea, hash bytea, next_hash bytea, last4 text);
CREATE TABLE people (id int NOT NULL, first pgseal.sealed, city text, second pgseal.sealed, many pgseal.sealed[]);
CREATE TABLE keyed (id int, ssn pgseal.sealed);
CREATE UNIQUE INDEX ON keyed (id, ((ssn).hash))`

const sealedValue = "ROW($1::bytea, $2::bytea, ''::bytea, $3::text)::pgseal.sealed"

// Real ciphertext seldom has more than one of these, and a test should not wait for that.
var troublesome = []string{",", `"`, `\`, "'", "(", ")", "...", `",`, `("`, " ", "{", "x", "\x02", "\xff"}

func randomBytes(t *rapid.T, label string, pieces int) []byte {
	piece := rapid.OneOf(rapid.SampledFrom(troublesome), rapid.Map(rapid.Byte(), func(b byte) string { return string([]byte{b}) }))
	return []byte("\xe1" + strings.Join(rapid.SliceOfN(piece, pieces, pieces+20).Draw(t, label), ""))
}

// drawMembers returns the parameters of sealedValue, and sets a bytea_output.
func drawMembers(t *rapid.T, conn *pgx.Conn) []any {
	if _, err := conn.Exec(t.Context(), "SET bytea_output = "+rapid.SampledFrom([]string{"hex", "escape"}).Draw(t, "form")); err != nil {
		t.Fatal(err)
	}
	// An imported key's version may be so long that its length prints as a character.
	versionLength := rapid.SampledFrom([]int{0, 2, 32, '"', 36, '(', ',', 64, '\\', 255}).Draw(t, "version length")
	encrypted := slices.Concat([]byte{byte(versionLength)}, []byte(strings.Repeat("k", versionLength)), randomBytes(t, "ciphertext", 29))
	return []any{encrypted, randomBytes(t, "hash", 31), rapid.SampledFrom([]string{"", "0001", `a,")`, `\ é"`}).Draw(t, "last4")}
}

func connect(t *testing.T) *pgx.Conn {
	conn := pgtest.NewDatabase(t).Connect(t, "app")
	if _, err := conn.Exec(t.Context(), setUp); err != nil {
		t.Fatal(err)
	}
	return conn
}

func detailOf(t *rapid.T, conn *pgx.Conn, sql string, members []any) string {
	_, err := conn.Exec(t.Context(), sql, members...)
	failure, ok := errors.AsType[*pgconn.PgError](err)
	if !ok {
		t.Fatalf("%s: %v", sql, err)
	}
	return failure.Detail
}

func TestTheServersDetailsLoseEveryMember(t *testing.T) {
	conn := connect(t)
	rapid.Check(t, func(t *rapid.T) {
		members := drawMembers(t, conn)
		detail := detailOf(t, conn, "INSERT INTO people SELECT NULL, v, 'Oslo', v FROM (SELECT "+sealedValue+") AS one (v)", members)
		if got := Message(detail); got != "Failing row contains (null, [sealed], Oslo, [sealed], null)." {
			// Until its IV begins, a value shows nothing but the key's version.
			if version := members[0].([]byte)[0]; version < 50 || strings.Contains(got, `\341`) {
				t.Errorf("%s\nbecame %s", detail, got)
			}
		}
		detail = detailOf(t, conn, "INSERT INTO keyed SELECT 7, "+sealedValue+" FROM generate_series(1, 2)", members)
		if got := Message(detail); !slices.Contains([]string{"Key (id, ssn)=(7, [sealed]) already exists.", "Key (id, ssn)=([sealed]) already exists."}, got) {
			t.Errorf("%s\nbecame %s", detail, got)
		}
	})
}

func TestWholeValuesGoAtAnyDepthOfQuoting(t *testing.T) {
	conn := connect(t)
	rapid.Check(t, func(t *rapid.T) {
		members := drawMembers(t, conn)
		for expression, want := range map[string]string{
			"v":                        `[sealed]`,
			"ROW(1, v, 'x', v)":        `(1,"[sealed]",x,"[sealed]")`,
			"ROW(v, 1, 2, 3)":          `("[sealed]",1,2,3)`,
			"ARRAY[v, v]":              `{"[sealed]","[sealed]"}`,
			"ROW(1, ARRAY[v])":         `(1,"{""[sealed]""}")`,
			"ARRAY[ROW(1, v)]":         `{"(1,\"[sealed]\")"}`,
			"ROW(1, ROW(2, v), 'a b')": `(1,"(2,""[sealed]"")","a b")`,
		} {
			var text string
			if err := conn.QueryRow(t.Context(), "SELECT "+expression+"::text FROM (SELECT "+sealedValue+") AS one (v)", members...).Scan(&text); err != nil {
				t.Fatal(err)
			}
			if got := Message(text); got != want {
				t.Errorf("%s\nbecame %s", text, got)
			}
		}
	})
}

func TestTheServersPlansLoseEveryHash(t *testing.T) {
	conn := connect(t)
	rapid.Check(t, func(t *rapid.T) {
		hash := drawMembers(t, conn)[1]
		rows, _ := conn.Query(t.Context(), "EXPLAIN (COSTS OFF) SELECT 1 FROM people WHERE city = 'Oslo' AND (first).hash = $1 AND (second).hash IN ($1, $1)",
			pgx.QueryExecModeSimpleProtocol, hash)
		lines, err := pgx.CollectRows(rows, pgx.RowTo[string])
		if err != nil {
			t.Fatal(err)
		}
		got := Plan(lines[len(lines)-1])
		if strings.Contains(got, `\341`) || strings.Contains(got, `\xe1`) || !strings.Contains(got, "(city = 'Oslo'::text) AND ((first).hash = '[sealed]'::bytea)") {
			t.Errorf("%s\nbecame %s", lines[len(lines)-1], got)
		}
	})
}
