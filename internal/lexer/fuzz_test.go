package lexer

import (
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/google/go-cmp/cmp"
	pg "github.com/pganalyze/pg_query_go/v6"
)

var fragments = []string{
	"'", "''", `"`, `\`, `\'`, "e'", "E", "b'", "x'", "n'", "u&'", `U&"`, " uescape ", "'!'", "$", "$$", "$a$", "$1",
	"/*", "*/", "--", "\n", "\r", " ", "\v", "0", "1", "9", "0x", "0b", "0o", "_", ".", "..", "e", "f", "+", "-", "*", "/",
	"<", "=", "~", "?", ":", "::", ";", "(", ")", ",", "a", "é", `\u00e9`, `\ud83d`, `\ude00`, `\0061`, `\+01F600`, `\x4`, `\7`, `\v`,
	"2147483648", strings.Repeat("z", 62), "{",
}

func FuzzScan(f *testing.F) {
	for _, seed := range []string{
		lookup, "a+-+-b*/*c*/-1", "1..2 1.e3 .5 1e+ 0x1e'a' 1_0$1", "'a'\n'b' 'c'", "$a$$b$a$ a$b$ $1$$ $$",
		`U&'\d83d\de00' uescape '\'`, "/*/ */ /*/**/*/", "b'1''0'", strings.Repeat("<", 64), strings.Join(fragments, ""),
	} {
		f.Add(seed)
	}
	f.Fuzz(agreesWithPostgres)
}

func TestAgreesWithPostgres(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 100_000 {
		var sql strings.Builder
		quote := []string{"", "", "'", `"`}[random.IntN(4)]
		sql.WriteString([]string{"", "", "e", "u&"}[random.IntN(4)] + quote)
		for range 1 + random.IntN(7) {
			sql.WriteString(fragments[random.IntN(len(fragments))])
		}
		agreesWithPostgres(t, sql.String()+quote)
	}
}

// pg_query makes tokens of comments, and so, unlike the server, does not continue a string past one.
var commentInString = regexp.MustCompile(`'[\s\v]*--`)

func agreesWithPostgres(t *testing.T, sql string) {
	broken := false
	statements := new(Lexer).Scan([]byte(sql), true)
	for _, st := range append(statements, new(Lexer).Scan([]byte(sql), false)...) {
		broken = broken || st.Broken && st.standardStrings
		_, _ = st.Redacted(), st.CheckDepth() // must not panic
		for i := range st.Literals {
			if _, err := st.AppendValue(nil, i); err != nil && !st.Broken {
				t.Fatalf("%q: %v in a statement that is not broken", sql, err)
			}
		}
	}
	if strings.Contains(sql, "\x00") || !utf8.ValidString(sql) || commentInString.MatchString(sql) {
		return
	}
	theirs, err := pg.Scan(sql)
	if err != nil {
		if !broken && !strings.Contains(err.Error(), "operator too long") {
			t.Fatalf("%q is not broken, but: %v", sql, err)
		}
		return
	}
	var want, got []int
	for _, token := range theirs.Tokens {
		if token.Token != pg.Token_SQL_COMMENT && token.Token != pg.Token_C_COMMENT {
			want = append(want, int(token.Start))
		}
	}
	sc := scanner{src: []byte(sql), standardStrings: true}
	for token := sc.nextBare(); token.Class != endOfText; token = sc.nextBare() {
		got = append(got, token.Start)
		if token.broken {
			t.Fatalf("%q: broken at %d", sql, token.Start)
		}
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatalf("%q: tokens start at (-theirs +ours) %s", sql, diff)
	}
	for _, st := range statements {
		for token := range st.Tokens() {
			decodesAsPostgres(t, string(st.SQL[token.Start:token.End]), token)
		}
	}
}

func decodesAsPostgres(t *testing.T, text string, token Token) {
	if token.Kind != String && token.Class != QuotedName || token.broken {
		return
	}
	st := scanOne(t, text, true)
	tree, err := pg.Parse("SELECT " + text)
	if (err != nil) != st.Broken {
		t.Fatalf("%q: broken is %v, but the parser says %v", text, st.Broken, err)
	}
	if err != nil {
		return
	}
	value := tree.Stmts[0].Stmt.GetSelectStmt().TargetList[0].GetResTarget().Val
	if token.Class == QuotedName {
		if want := value.GetColumnRef().Fields[0].GetString_().Sval; string(st.Names[0]) != want {
			t.Fatalf("%q: name %q, want %q", text, st.Names[0], want)
		}
	} else if got, _ := st.AppendValue(nil, 0); string(got) != value.GetAConst().GetSval().Sval {
		t.Fatalf("%q: value %q, want %v", text, got, value)
	}
}
