package rewrite

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"pgseal/internal/lexer"
	"pgseal/internal/pgerr"
	"pgseal/internal/plan"
)

func repeatList(item string, count int) string { return strings.Repeat(item+", ", count-1) + item }

var longLists = map[string]func(count int) string{
	"IN": func(n int) string { return "SELECT id FROM customers WHERE ssn IN (" + repeatList("'hush'", n) + ")" },
	"OR": func(n int) string {
		return "SELECT id FROM customers WHERE false" + strings.Repeat(" OR ssn = 'hush'", n)
	},
	"INSERT": func(n int) string { return "INSERT INTO applicants VALUES " + repeatList("(1, 'hush')", n) },
	"subquery": func(n int) string {
		return "INSERT INTO applicants SELECT a, b::text FROM (VALUES " + repeatList("(1, 'hush')", n) + ") v (a, b)"
	},
}

func TestLongListsConvertEveryItem(t *testing.T) {
	const count = 5000
	s := newShop(t)
	for name, build := range longLists {
		p, err := s.rewrite(s.request(build(count), "app"))
		s.must(err)
		converted := 0
		for _, part := range p.Parts {
			if part.Value != nil && part.Value.Op != plan.Pass {
				converted++
			}
		}
		if converted != count || len(p.Pinned) > 0 {
			t.Errorf("%s: %d of %d converted, %d pinned", name, converted, count, len(p.Pinned))
		}
	}
}

// Each shape is planned while it is shallow, and gets 54001, not a crash or a hang, once it is too deep.
func TestDeepStatements(t *testing.T) {
	nest := func(open, core, shut string, depth int) string {
		return strings.Repeat(open, depth) + core + strings.Repeat(shut, depth)
	}
	shapes := map[string]func(int) string{
		"casts":    func(n int) string { return "SELECT ssn" + strings.Repeat("::text", n) + " FROM customers" },
		"NULLIF":   func(n int) string { return "SELECT " + nest("NULLIF(", "ssn", ", 'hush')", n) + " FROM customers" },
		"DISTINCT": func(n int) string { return "SELECT " + nest("(SELECT DISTINCT ", "ssn", ")", n) + " FROM customers" },
		"FROM": func(n int) string {
			return "SELECT * FROM " + nest("(SELECT DISTINCT ssn FROM ", "customers", ") t", n)
		},
		"SET": func(n int) string {
			const update = "UPDATE applicants SET (id, ssn) = ("
			return nest(update+"WITH w AS (", update+"1, 'hush')", ") SELECT 1, 'hush')", n)
		},
		"UNION":  func(n int) string { return "SELECT ssn FROM customers" + strings.Repeat(" UNION SELECT 'hush'", n) },
		"EXCEPT": func(n int) string { return "SELECT ssn FROM customers" + strings.Repeat(" EXCEPT SELECT 'hush'", n) },
	}
	s := newShop(t)
	for name, build := range shapes {
		for _, depth := range []int{5, 60, 450, 100_000} {
			_, err := s.rewrite(s.request(build(depth), "app"))
			tooDeep := err != nil && pgerr.From(err).Code == pgerr.CodeTooDeep
			if err != nil && (depth == 5 || !tooDeep) || err == nil && depth == 100_000 {
				t.Errorf("%s at depth %d: %v", name, depth, err)
			}
		}
	}
}

func TestTooManyParameters(t *testing.T) {
	s := newShop(t)
	_, err := s.rewrite(s.request(fmt.Sprintf("UPDATE customers SET ssn = $%d WHERE ssn = $%[1]d", maxParams), "app"))
	if !errors.Is(err, errTooManyParams) {
		t.Errorf("got %v", err)
	}
}

func TestNeededDoesNotAllocate(t *testing.T) {
	s := newShop(t)
	st := s.request("SELECT total FROM orders WHERE id = 1", "app").Statement
	if allocations := testing.AllocsPerRun(10, func() { Needed(st, s.shared) }); allocations > 0 || Needed(st, s.shared) {
		t.Errorf("needed: %t, with %v allocations", Needed(st, s.shared), allocations)
	}
}

// FuzzRewrite looks for statements that the analysis cannot handle, and for plans that are not SQL.
func FuzzRewrite(f *testing.F) {
	s := newShop(f)
	paths, _ := filepath.Glob("testdata/queries/*.txt")
	for _, path := range paths {
		text, err := os.ReadFile(path)
		s.must(err)
		for line := range strings.Lines(string(text)) {
			if line[0] >= 'A' && line[0] <= 'Z' {
				f.Add(line)
			}
		}
	}
	f.Fuzz(func(t *testing.T, sql string) {
		var lex lexer.Lexer
		if len(lex.Scan([]byte(sql), true)) == 0 {
			return
		}
		req := s.request(sql, "app")
		p, err := Rewrite(req)
		if err != nil {
			if !errors.Is(err, ErrAskBackend) && pgerr.From(err).Code == pgerr.CodeInternal {
				t.Fatal(err)
			}
			return
		}
		if len(p.Parts) == 0 {
			return
		}
		sent := planSQL(req.Statement, p, func(*plan.Value) string { return "NULL" })
		if _, err := parseSQL(sent); err != nil {
			t.Fatalf("%s: %v", sent, err)
		}
	})
}

func BenchmarkRewrite(b *testing.B) {
	s := newShop(b)
	run := func(name, sql string) {
		req := s.request(sql, "app")
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				if _, err := Rewrite(req); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
	run("lookup", "SELECT id, name, ssn FROM customers WHERE email = $1")
	for _, name := range []string{"IN", "OR", "INSERT", "subquery"} {
		for _, count := range []int{5000, 50_000} {
			run(fmt.Sprintf("%s/%d", name, count), longLists[name](count))
		}
	}
}
