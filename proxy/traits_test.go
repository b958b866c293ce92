package proxy

import (
	"testing"

	"pgseal/internal/lexer"
)

func TestClassify(t *testing.T) {
	const control = controlsTransaction | takesNoSnapshot
	for _, c := range []struct {
		sql    string
		want   traits
		target string
	}{
		{"(SELECT 1)", 0, ""},
		{"INSERT INTO t VALUES (1)", mayWrite, ""},
		{"SELECT 1 INTO TEMP t", changesCatalog | mayWrite | mayMakeTemporary, ""},
		{"SELECT set_config('pgseal.purpose', 'x', true)", changesSettings | changesSearchPath | mayStatePurpose, ""},
		{"SELECT set_config('app.user', $1, true)", changesSettings | changesSearchPath, ""},
		{"START TRANSACTION", control | beginsTransaction, ""},
		{"ROLLBACK TO s", control | undoesSavepoint, ""},
		{"PREPARE TRANSACTION 'x'", control | endsTransaction, ""},
		{"PREPARE transaction AS SELECT 1", prepares, "transaction"},
		{"SET statement_timeout = 1", takesNoSnapshot | changesSearchPath, ""},
		{`SET "DateStyle" = German`, takesNoSnapshot | changesSearchPath | changesSettings, ""},
		{`SET "pgseal.Purpose" = 'x'`, takesNoSnapshot | changesSearchPath | changesSettings | mayStatePurpose, ""},
		{"DEALLOCATE PREPARE ALL", takesNoSnapshot | deallocates, ""},
		{`DEALLOCATE "all"`, takesNoSnapshot | deallocates, "all"},
		{"EXPLAIN ANALYZE EXECUTE find(1)", mayWrite | executes, "find"},
		{"CREATE TRIGGER t AFTER INSERT ON x EXECUTE FUNCTION f()", changesCatalog | mayWrite, ""},
		{"COPY t FROM STDIN", copiesIn | mayWrite, ""},
		{"COPY (SELECT * FROM t) TO STDOUT", mayWrite, ""},
	} {
		got, target := classify(&new(lexer.Lexer).Scan([]byte(c.sql), true)[0])
		if got != c.want || target != c.target {
			t.Errorf("%s: got %b %q, want %b %q", c.sql, got, target, c.want, c.target)
		}
	}
}
