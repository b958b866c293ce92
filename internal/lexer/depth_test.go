package lexer

import (
	"sort"
	"strings"
	"testing"

	pg "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/pgerr"
)

// pattern is head, n times open, middle, n times closing.
type pattern struct{ head, open, middle, closing string }

func (p pattern) sql(n int) string {
	return p.head + strings.Repeat(p.open, n) + p.middle + strings.Repeat(p.closing, n)
}

func survivesTheParser(t *testing.T, sql string) {
	t.Helper()
	tree, err := pg.Parse(sql)
	if err == nil {
		_, err = pg.Deparse(tree)
	}
	if err != nil {
		t.Errorf("%.100s: %v", sql, err)
	}
}

func TestDeepestStatementsSurviveTheParser(t *testing.T) {
	patterns := []pattern{
		{"SELECT ", "(", "1", ")"},
		{"SELECT ", "f(1, ", "1", ")"},
		{"SELECT ", "ARRAY[", "1", "]"},
		{"SELECT ", "(SELECT a OR b AND ", "1", ")"},
		{"SELECT ", "f(1 ORDER BY a OR b AND ", "1", ")"},
		{"SELECT ", "CASE WHEN a OR b AND c THEN ", "1", " END"},
		{"SELECT ", "(", "1", "+1+1+1+1+1+1+1+1)"},
		{"SELECT ", "CASE WHEN a THEN ", "1", "+1+1+1+1+1+1+1+1 END"},
		{"SELECT ", "NOT ", "a", ""},
		{"SELECT ", "- ", "a", ""},
		{"SELECT ", "a = NOT ", "a", ""},
		{"SELECT * FROM ", "(SELECT * FROM ", "t", ") t"},
		{"SELECT * FROM ", "t JOIN ", "t", " ON a AND b"},
		{"", "WITH a AS (", "SELECT 1", ") SELECT 1"},
	}
	for _, link := range []string{
		"+1", "::int", ` COLLATE "C"`, " AT TIME ZONE a", " AT LOCAL", " IS NULL", " ISNULL", " NOTNULL", " IN (1, 2)", "[1]",
		" OPERATOR(+) 1", " = ANY (a)", " LIKE ANY (a)", " BETWEEN 1 AND 2 IS NULL", " + t.and", " + t.case + t.end", " || CASE WHEN a THEN 1 END",
		" + (SELECT 1 case)", " UNION SELECT 1, 2", " INTERSECT SELECT a OR b", " EXCEPT (SELECT 1)", " case UNION SELECT 1 end UNION SELECT 1",
	} {
		patterns = append(patterns, pattern{"SELECT a", link, "", ""})
	}
	for _, link := range []string{" JOIN t ON a OR b", " CROSS JOIN t", " JOIN t USING (a, b)", " JOIN t AS at ON true"} {
		patterns = append(patterns, pattern{"SELECT * FROM t", link, "", ""})
	}
	for _, p := range patterns {
		const tooMany = 3 * maxDepth
		err := scanOne(t, p.sql(tooMany), true).CheckDepth()
		if err == nil || pgerr.From(err).Code != pgerr.CodeTooDeep {
			t.Errorf("%v: error %v", p, err)
			continue
		}
		limit := sort.Search(tooMany, func(n int) bool { return scanOne(t, p.sql(n), true).CheckDepth() != nil })
		if limit < 100 {
			t.Errorf("%v: refused at %d", p, limit)
		}
		survivesTheParser(t, p.sql(limit-1))
	}
}

func TestNestedRoutineBodiesAreBounded(t *testing.T) {
	p := pattern{"", "CREATE FUNCTION f() BEGIN ATOMIC SELECT 1; ", "SELECT 1", "; END"}
	if scanOne(t, p.sql(maxDepth), true).CheckDepth() == nil {
		t.Error("accepted")
	}
}

func TestDepthFollowsTheParsersReadingOfStrings(t *testing.T) {
	if scanOne(t, `SELECT '\'`+strings.Repeat("+1", 2*maxDepth)+"--'", false).CheckDepth() == nil {
		t.Error("accepted a chain that only the parser sees")
	}
}

func TestFlatListsPass(t *testing.T) {
	for p, n := range map[pattern]int{
		{"SELECT a IN (1", ", -1", ")", ""}:                                                       50_000,
		{"VALUES (1, 2)", ", ($1::int, 2)", "", ""}:                                               50_000,
		{"SELECT a", " AND NOT b", "", ""}:                                                        50_000,
		{"SELECT a", " OR b BETWEEN 1 AND 2", "", ""}:                                             50_000,
		{"SELECT CASE", " WHEN a = 1 THEN 1", " END", ""}:                                         50_000,
		{"SELECT 1", ", CASE WHEN a THEN 1 END AS case", "", ""}:                                  5000,
		{"SELECT 1", " UNION ALL SELECT a + 1 FROM a JOIN b ON a = b JOIN c ON c IN (1)", "", ""}: 1000,
	} {
		sql := p.sql(n)
		if err := scanOne(t, sql, true).CheckDepth(); err != nil {
			t.Errorf("%v: %v", p, err)
			continue
		}
		survivesTheParser(t, sql)
	}
}
