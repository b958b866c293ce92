package sqlgen

import (
	"fmt"
	"slices"
)

// table gives a table or view, which has an id and a column of this kind.
func (g *generator) table(k *kind) (sql string, r relation) {
	table := choose(g, filter([]relation{people, people, claims, claims, staff}, func(r relation) bool { return r.has(k) }))
	r = relation{g.alias(), table.columns}
	return g.pick("||public.") + table.name + " " + r.name, r
}

// derived names a query's columns, often after sealed columns of another kind.
func (g *generator) derived(kinds []*kind) relation {
	names := []string{"ssn", "email", "born", "city", "code", "handle", "a", "b"}
	g.shape.Shuffle(len(names), func(i, j int) { names[i], names[j] = names[j], names[i] })
	r := relation{name: g.alias()}
	for i, k := range kinds {
		r.columns = append(r.columns, column{names[i], k})
	}
	return r
}

func (g *generator) fromItem(s scope, k *kind, depth int) (sql string, r relation) {
	if ctes := filter(g.ctes, func(r relation) bool { return r.has(k) }); len(ctes) > 0 && !g.oneIn(3) {
		cte := choose(g, ctes)
		r = relation{g.alias(), cte.columns}
		return cte.name + " " + r.name, r
	}
	if depth <= 0 || g.oneIn(2) {
		return g.table(k)
	}
	if g.oneIn(6) {
		r = g.derived([]*kind{k})
		sql = fmt.Sprintf("unnest(%s) %s (%s)", g.array(s, k, depth-1), r.name, r.names())
		if !k.sealed {
			g.refusable(sql) // pgseal does not track plain types, and an array of rows would give more columns
		}
		return sql, r
	}
	r = g.derived(append(g.someKinds(allKinds)[1:], k))
	return fmt.Sprintf("(%s) %s (%s)", g.query(s, r.kinds(), depth-1), r.name, r.names()), r
}

// from gives a FROM clause that has a column of this kind, and the scope that it opens.
func (g *generator) from(s scope, k *kind, depth int) (sql string, inner scope) {
	sql, left := g.fromItem(s, k, depth)
	if depth <= 0 || g.oneIn(2) {
		return sql, s.with(left)
	}
	if g.oneIn(5) {
		r := g.derived(g.someKinds(allKinds))
		return fmt.Sprintf("%s LEFT JOIN LATERAL (%s) %s (%s) ON true", sql, g.query(s.with(left), r.kinds(), depth-1), r.name, r.names()), s.with(left, r)
	}
	key := g.kindIn(scope{local: []relation{left}}, searchableKinds)
	rightSQL, right := g.fromItem(s, key, depth-1)
	inner, join := s.with(left, right), g.pick("JOIN|JOIN|LEFT JOIN|RIGHT JOIN|FULL JOIN")
	if shared := filter(left.columns, func(c column) bool { return c.kind.searchable && slices.Contains(right.columns, c) }); len(shared) > 0 && g.oneIn(2) {
		merged := relation{columns: []column{choose(g, shared)}}
		return fmt.Sprintf("%s %s %s USING (%s)", sql, join, rightSQL, merged.names()), s.with(merged, left, right)
	}
	if !left.has(key) || join != "FULL JOIN" && g.oneIn(3) {
		return fmt.Sprintf("%s LEFT JOIN %s ON %s", sql, rightSQL, g.condition(inner, depth-1)), inner
	}
	return fmt.Sprintf("%s %s %s ON %s = %s", sql, join, rightSQL, g.qualified(left, key), g.qualified(right, key)), inner
}

func (g *generator) qualified(r relation, k *kind) string {
	return r.name + "." + choose(g, filter(r.columns, func(c column) bool { return c.kind == k })).name
}
