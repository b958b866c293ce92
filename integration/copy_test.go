package integration

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"pgseal/integration/internal/harness"
)

const (
	copyMap   = "columns:\n  staff.ssn: {search: true}\n  staff.note: {}\n  staff.born: {type: date}\n"
	copyTable = "CREATE TABLE staff (id int PRIMARY KEY, ssn text, city text, note text, born date)"
)

func copySame(t *testing.T, pair *harness.Pair, mode harness.Mode, sql, data string) harness.Reply {
	t.Helper()
	want, got := pair.Run(mode, harness.Statement{SQL: sql, CopyData: data})
	if diff := harness.Diff(want, got); diff != "" {
		t.Errorf("%s, %s:\n%s", sql, mode, diff)
	}
	return want
}

func TestCopyEveryTypeInEveryFormat(t *testing.T) {
	pair := typedPair(t)
	for _, c := range typedColumns {
		for id, value := range strings.Split(c.values, "|") {
			typedSame(t, pair, harness.Simple, "INSERT INTO typed (id, %s) VALUES (%d, '%s')", c.name, id, value)
		}
	}
	for i, options := range []string{
		"", "(FORMAT csv, HEADER)", "(FORMAT binary)", "BINARY", "(DELIMITER '-', NULL 'nil')",
		`(FORMAT csv, DELIMITER ':', QUOTE '''', ESCAPE '\', NULL 'NULL')`, "WITH CSV HEADER DELIMITER AS ';'",
	} {
		mode := harness.Modes[i%2]
		copySame(t, pair, mode, "COPY (SELECT c_text, c_jsonb FROM typed WHERE c_int2 IS NULL) TO STDOUT "+options, "")
		var file strings.Builder
		for _, row := range pair.Plain.Query("COPY typed TO STDOUT " + options).Rows {
			var message string
			if _, err := fmt.Sscanf(row, "%q", &message); err != nil {
				t.Fatal(err)
			}
			file.WriteString(message)
		}
		pair.Must("TRUNCATE typed")
		if reply := copySame(t, pair, mode, "COPY typed FROM STDIN "+options, file.String()); reply.SQLState != "" {
			t.Fatalf("%s: %s", options, reply.Message)
		}
		copySame(t, pair, mode, "COPY typed TO STDOUT "+options, "")
		copySame(t, pair, mode, "SELECT * FROM typed WHERE c_numeric = 76543210.5 OR c_char = 'hush-1'", "")
	}
}

func TestCopyForceOptions(t *testing.T) {
	_, proxy := harness.Start(t, copyMap)
	pair := proxy.Pair(t, "app")
	pair.Must(copyTable)
	for _, mode := range harness.Modes {
		pair.Must("TRUNCATE staff")
		copySame(t, pair, mode, "COPY staff (note, id, ssn) FROM STDIN (FORMAT csv, FORCE_NULL (note), FORCE_NOT_NULL (ssn))",
			"\"\",1,\n,2,\"\"\n\"\\.\",3,900-11-0001\n")
		copySame(t, pair, mode, "COPY staff TO STDOUT (FORMAT csv, FORCE_QUOTE *)", "")
		copySame(t, pair, mode, "COPY staff TO STDOUT (FORMAT csv, FORCE_QUOTE (ssn, id))", "")
		copySame(t, pair, mode, "COPY staff (note) TO STDOUT (FORMAT csv)", "")
	}
}

func TestCopyFailsWholeAtTheBadLine(t *testing.T) {
	env, proxy := harness.Start(t, copyMap)
	plain, sealed := env.Twin().Connect(t, "app"), proxy.Connect("app")
	harness.Exec(t, plain, copyTable)
	harness.Exec(t, sealed, copyTable)
	const good = "1,900-11-0001,Oslo,,\n2,,,\"hush-two\nlines\",1931-02-03\n"
	for _, bad := range []string{
		"3,900-33-0003,Oslo,hush-1,1931-02-30\n",
		"x,900-33-0003,Oslo,,\n",
		"1,900-33-0003,Oslo,,\n",
		"3,,900-33-0003,\n",
		"3,,900-33-0003,Oslo,hush-1,\n",
		"3,,\"Oslo,hush-1,\n4,900-44-0004,,,\n",
		"3,900-33-0003,,,\r\n",
		"3,,,hush-\xe5,\n",
		"\n",
	} {
		var failures []string
		for _, conn := range []*pgconn.PgConn{plain.PgConn(), sealed.PgConn()} {
			_, err := conn.CopyFrom(t.Context(), strings.NewReader(good+bad), "COPY staff FROM STDIN (FORMAT csv)")
			failure, ok := errors.AsType[*pgconn.PgError](err)
			if !ok {
				t.Fatalf("%q: got %v", bad, err)
			}
			place := strings.FieldsFunc(failure.Where, func(c rune) bool { return c == ',' || c == ':' })
			failures = append(failures, fmt.Sprint(failure.Code, place[:min(2, len(place))]))
		}
		if failures[0] != failures[1] {
			t.Errorf("%q: got %s, want %s", bad, failures[1], failures[0])
		}
		if n := harness.Value[int](t, sealed, "SELECT count(*) FROM staff"); n != 0 {
			t.Fatalf("%q: %d rows stayed", bad, n)
		}
	}
}
