package rewrite

import (
	"errors"
	"strings"
	"unicode/utf8"

	pg "github.com/pganalyze/pg_query_go/v6"
	"github.com/pganalyze/pg_query_go/v6/parser"

	"pgseal/internal/lexer"
	"pgseal/internal/pgerr"
)

var errTooDeep = pgerr.New(pgerr.CodeTooDeep, "the statement is too complex for pgseal to rewrite").
	WithRule("limit.depth").WithHint("Split it, or nest it less deeply.")

// CheckSyntax returns the error that Rewrite would give if the statement does not parse.
func CheckSyntax(st *lexer.Statement) error {
	_, err := parseStatement(st)
	return err
}

// parseStatement is the only way to the parser, which a deep tree would crash.
func parseStatement(st *lexer.Statement) (*pg.Node, error) {
	if err := st.CheckDepth(); err != nil {
		return nil, err
	}
	sql := string(st.SQL)
	if !utf8.ValidString(sql) || strings.IndexByte(sql, 0) >= 0 {
		return nil, pgerr.New("22021", `invalid byte sequence for encoding "UTF8"`).WithRule("sql.syntax")
	}
	if err := checkBreadth(st); err != nil {
		return nil, err
	}
	tree, err := pg.Parse(sql)
	if failure, ok := errors.AsType[*parser.Error](err); ok {
		return nil, syntaxError(failure.Cursorpos)
	}
	switch {
	case err != nil:
		return nil, errTooDeep
	case st.Broken || len(tree.Stmts) != 1:
		return nil, syntaxError(0)
	}
	return tree.Stmts[0].Stmt, nil
}

// syntaxError leaves out the parser's message, which quotes a token that may be a value.
func syntaxError(position int) error {
	err := pgerr.New("42601", "syntax error")
	if position > 0 {
		err = pgerr.New("42601", "syntax error at character %d", position)
	}
	return err.WithRule("sql.syntax").
		WithHint("A statement that may involve a sealed column is sent only if it parses as PostgreSQL 17 SQL.")
}

func parseSQL(sql string) ([]*pg.Node, error) {
	var lex lexer.Lexer
	statements := lex.Scan([]byte(sql), true)
	nodes := make([]*pg.Node, len(statements))
	for i := range statements {
		var err error
		if nodes[i], err = parseStatement(&statements[i]); err != nil {
			return nil, err
		}
	}
	return nodes, nil
}

// mustStatement parses text of pgseal's own.
func mustStatement(sql string) *pg.Node {
	nodes, err := parseSQL(sql)
	if err != nil {
		panic(err)
	}
	return nodes[0]
}

func mustExpression(sql string) *pg.Node {
	return mustStatement("SELECT " + sql).GetSelectStmt().TargetList[0].GetResTarget().Val
}
