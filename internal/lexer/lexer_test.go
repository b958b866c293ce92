package lexer

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"pgseal/internal/pgerr"
)

func scanOne(t testing.TB, sql string, standardStrings bool) *Statement {
	t.Helper()
	statements := new(Lexer).Scan([]byte(sql), standardStrings)
	if len(statements) != 1 {
		t.Fatalf("%.80q: %d statements, want 1", sql, len(statements))
	}
	return &statements[0]
}

func TestSplit(t *testing.T) {
	const body = "CREATE OR REPLACE FUNCTION f() RETURNS int BEGIN ATOMIC SELECT CASE WHEN a THEN 1 END; SELECT 1 end; END"
	const rule = "CREATE RULE r AS ON INSERT TO t DO (SELECT 1; SELECT 2)"
	for sql, want := range map[string][]string{
		" ; -- nothing\n;/* at all */":             nil,
		"a; /* hint */ b -- tail":                  {"a", "/* hint */ b"},
		`';'; ";"; $x$;$$;$x$; /*;/*;*/;*/`:        {"';'", `";"`, "$x$;$$;$x$"},
		"BEGIN; SELECT begin atomic; END":          {"BEGIN", "SELECT begin atomic", "END"},
		body + "; END":                             {body, "END"},
		rule + "; b":                               {rule, "b"},
		"create procedure p() begin atomic end; b": {"create procedure p() begin atomic end", "b"},
		"CREATE FUNCTION f(begin atomic) AS ''; b": {"CREATE FUNCTION f(begin atomic) AS ''", "b"},
	} {
		var got []string
		for _, st := range new(Lexer).Scan([]byte(sql), true) {
			got = append(got, string(st.SQL))
			if !strings.HasPrefix(sql[st.Offset:], string(st.SQL)) {
				t.Errorf("%q: wrong offset %d", sql, st.Offset)
			}
		}
		if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("%q: %s", sql, diff)
		}
	}
}

func TestNames(t *testing.T) {
	long := strings.Repeat("a", 62)
	for sql, want := range map[string]string{
		`SELECT Ssn, "Ssn", "a""b" FROM É$1`:       `select ssn Ssn a"b from É$1`,
		`U&"\0073sn" U&"!0073sn" /**/ uescape '!'`: "ssn ssn",
		long + "bc " + long + `é "` + long + `BC"`: long + "b " + long + " " + long + "B",
		"SELECT 1from customers":                   "select from customers", // PostgreSQL 14 runs this
		"N'x' e'y' u&x":                            "nchar u x",
	} {
		var got []string
		for _, name := range scanOne(t, sql, true).Names {
			got = append(got, string(name))
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%q: names %q, want %q", sql, got, want)
		}
	}
}

func TestValues(t *testing.T) {
	for _, tc := range []struct {
		sql  string
		kind Kind
		want string
	}{
		{`'it''s \n'`, String, `it's \n`},
		{"'a' -- don't\n -- more\n'b'", String, "ab"},
		{"E'\\x4'\n'1\\''", String, "\x041'"},
		{`E'\101\u00e9\ud83d\ude00\q\xg'`, String, "Aé😀qxg"},
		{`U&'d!0061t!+000061!!' UESCAPE '!'`, String, "data!"},
		{`$a$ $b$ $a$`, String, " $b$ "},
		{`X'1f'`, BitString, "x1f"},
		{"2147483647", Int4, "2147483647"},
		{"2_147_483_648", Int8, "2147483648"},
		{"9223372036854775808", Numeric, "9223372036854775808"},
		{"0x_ff", Int4, "255"},
		{"0x1_0000_0000_0000_0000", Numeric, "18446744073709551616"},
		{"1_0.5e-1_0", Numeric, "10.5e-10"},
	} {
		st := scanOne(t, tc.sql, true)
		got, err := st.AppendValue([]byte(">"), 0)
		if err != nil || string(got) != ">"+tc.want || st.Broken {
			t.Errorf("%q: %q, %v, broken %v", tc.sql, got, err, st.Broken)
		}
		if diff := cmp.Diff([]Literal{{tc.kind, 0, len(tc.sql)}}, st.Literals); diff != "" {
			t.Errorf("%q: %s", tc.sql, diff)
		}
	}
}

func TestInvalidValues(t *testing.T) {
	for sql, code := range map[string]string{
		`'open`: "42601", `$a$open`: "42601", `E'\u12'`: "22025", `E'\ud83d'`: "42601", `E'\xff'`: "22021",
		`E'\0'`: "22021", `U&'\0000'`: "42601", `U&'a' UESCAPE '+'`: "42601",
	} {
		st := scanOne(t, sql, true)
		if _, err := st.AppendValue(nil, 0); pgerr.From(err).Code != code || !st.Broken {
			t.Errorf("%q: error %v, broken %v, want %s", sql, err, st.Broken, code)
		}
	}
}

func TestLegacyStrings(t *testing.T) {
	st := scanOne(t, `SELECT 'a\'; b', ssn`, false)
	value, err := st.AppendValue(nil, 0)
	if err != nil || string(value) != "a'; b" || !st.LegacyEscapes || len(st.Names) != 2 {
		t.Errorf("value %q, error %v, statement %+v", value, err, st)
	}
	if scanOne(t, `SELECT 'a', E'\n'`, false).LegacyEscapes {
		t.Error("the parser reads these strings as the server does")
	}
	if !scanOne(t, `SELECT U&'a'`, false).Broken {
		t.Error("the server rejects U& strings here")
	}
}

func TestShape(t *testing.T) {
	groups := [][]string{
		{"SELECT a FROM t WHERE b = 'x'", "select /* c */ A from T\nwhere b=$$y$$"},
		{"SELECT a FROM t WHERE b = 1", "SELECT a FROM t WHERE b = 0x2"},
		{"SELECT a FROM t WHERE b = 3000000000"}, {"SELECT a FROM t WHERE b = 1.0"},
		{"SELECT a FROM t WHERE b = $1"}, {"SELECT a FROM t WHERE b = $2"},
		{`SELECT "a" FROM t WHERE b = 1`}, {"a < = b"}, {"a <= b"}, {"n 'x'"}, {"n'x'"}, {"n 'x"}, {"n \x00\x01"},
	}
	seen := map[string]int{}
	for i, group := range groups {
		for _, sql := range group {
			seen[string(scanOne(t, sql, true).Shape)] = i
		}
		if len(seen) != i+1 {
			t.Fatalf("%q: not one new shape", group)
		}
	}
}

const lookup = `SELECT "c"."id", c.name FROM customers c WHERE c.ssn = E'900\-11' AND id > 10 LIMIT $1; SELECT U&'\0061'`

func TestScanDoesNotAllocate(t *testing.T) {
	var l Lexer
	sql := []byte(lookup)
	if n := testing.AllocsPerRun(10, func() { l.Scan(sql, true) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func BenchmarkScan(b *testing.B) {
	var l Lexer
	sql := []byte("SELECT id, name, ssn FROM customers WHERE ssn = '900-11-0001'")
	b.SetBytes(int64(len(sql)))
	b.ReportAllocs()
	for b.Loop() {
		l.Scan(sql, true)
	}
}
