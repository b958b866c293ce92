package rewrite

import (
	pg "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/catalog"
	"pgseal/internal/lexer"
)

type ddlState struct{}

func ddlNeeded(*lexer.Statement, *catalog.Catalog) bool { return false }

func bodyNames(*lexer.Statement) []string { return nil }

func (a *analyser) utility(*pg.Node) error {
	return unsupported("sql.statement", nil, "pgseal cannot analyse this kind of statement")
}
