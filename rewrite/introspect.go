package rewrite

import (
	pg "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/catalog"
)

func (a *analyser) introspect(*pg.RangeVar, *catalog.Relation) (*pg.Node, error) { return nil, nil }
