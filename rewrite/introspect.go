package rewrite

import (
	"fmt"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/catalog"
	"pgseal/internal/lexer"
)

// Applications read the system catalogs to check their own tables. There pgseal
// shows what they declared: a catalog is replaced by a subquery with the same
// columns, taken from the server's own list so that every version keeps its own.

// catalogView says how a system relation differs from what the server has. In its SQL, r is the real row.
type catalogView struct {
	columns map[string]string // expressions that replace real columns
	filter  string            // which real rows stay

	// Further rows are selected from extraSource. Columns without an expression in extra are NULL.
	extraSource string
	extra       map[string]string
}

// introspects reports whether a name is that of a system relation or function that is shown changed.
func introspects(name []byte) bool {
	_, view := catalogViews[string(name)]
	_, call := catalogCalls[string(name)]
	return view || call
}

var catalogViews = map[string]func(*analyser) catalogView{
	"pg_attribute":            (*analyser).attributeView,
	"columns":                 (*analyser).columnsView,
	"pg_index":                (*analyser).indexView,
	"pg_indexes":              (*analyser).indexesView,
	"pg_constraint":           (*analyser).constraintView,
	"pg_description":          (*analyser).descriptionView,
	"table_constraints":       (*analyser).tableConstraintsView,
	"constraint_table_usage":  (*analyser).tableConstraintsView,
	"key_column_usage":        (*analyser).keyColumnsView,
	"constraint_column_usage": (*analyser).keyColumnsView,
	"pg_stats":                (*analyser).statsView,
	"pg_statistic":            (*analyser).statisticView,
	"pg_stats_ext":            (*analyser).extendedStatsView,
	"pg_stats_ext_exprs":      (*analyser).extendedStatsView,
	"pg_statistic_ext_data":   (*analyser).extendedDataView,
}

// introspect returns what to read in place of a system relation, or nil to leave it.
func (a *analyser) introspect(rv *pg.RangeVar, rel *catalog.Relation) (*pg.Node, error) {
	build := catalogViews[rel.Name]
	if build == nil || !rel.System() || len(a.cat.Types) == 0 {
		return nil, nil
	}
	columns := a.systemColumnsNamed(rel)
	// A stored definition must not hold today's OIDs, and a star must not gain
	// system columns. Statistics hold values, so they are filtered regardless.
	if !isStatistics(rel.Name) && (a.stored || len(columns) > 0 && selectsStar(a.req.Statement)) {
		return nil, nil
	}
	nodes, err := parseSQL(build(a).query(rel, columns))
	if err != nil {
		return nil, err
	}
	alias := rv.Alias
	if alias == nil {
		alias = &pg.Alias{Aliasname: rv.Relname}
	}
	return &pg.Node{Node: &pg.Node_RangeSubselect{RangeSubselect: &pg.RangeSubselect{Subquery: nodes[0], Alias: alias}}}, nil
}

// systemColumnsNamed returns the system columns that the statement may want from rel. A subquery has none unless it lists them.
func (a *analyser) systemColumnsNamed(rel *catalog.Relation) []string {
	return slices.DeleteFunc([]string{"tableoid", "xmin", "xmax", "cmin", "cmax", "ctid"}, func(column string) bool {
		return rel.Kind != 'r' || !slices.ContainsFunc(a.req.Statement.Names, func(name []byte) bool { return string(name) == column })
	})
}

func selectsStar(st *lexer.Statement) bool {
	words := tokenWords(st)
	for i, word := range words {
		if word == "*" && slices.Contains([]string{"select", "distinct", "all", ",", "."}, wordAt(words, i-1)) || word == "natural" {
			return true
		}
	}
	return false
}

func (v catalogView) query(rel *catalog.Relation, systemColumns []string) string {
	var names, real, extra []string
	for _, col := range rel.Columns {
		names = append(names, col.Name)
	}
	for _, name := range append(names, systemColumns...) {
		if expr, ok := v.columns[name]; ok {
			real = append(real, expr+" AS "+quoteName(name))
		} else {
			real = append(real, "r."+quoteName(name))
		}
		if expr, ok := v.extra[name]; ok {
			extra = append(extra, expr)
		} else {
			extra = append(extra, "NULL")
		}
	}
	sql := fmt.Sprintf("SELECT %s FROM %s r", strings.Join(real, ", "), qualifiedName(rel.Schema, rel.Name))
	if v.filter != "" {
		sql += " WHERE " + v.filter
	}
	if v.extraSource != "" {
		sql += fmt.Sprintf(" UNION ALL SELECT %s FROM %s", strings.Join(extra, ", "), v.extraSource)
	}
	return sql
}

// rarely returns an expression's value, but with almost no estimated cost. The
// planner charges a subquery to every row, though a CASE keeps all but the few
// sealed ones from it, and would spend seconds on JIT compilation. Here it sees
// one row taken from ten thousand cheap ones, none of which ever comes.
func rarely(expr string) string {
	return "(SELECT NULL FROM pg_catalog.generate_series(1, 10000) WHERE pg_catalog.pg_backend_pid() < 0 " +
		"UNION ALL (SELECT " + expr + " OFFSET 0) LIMIT 1)"
}
