package sqlgen

import (
	"fmt"
	"slices"
	"strings"
)

// scope is the relations that an expression can name.
type scope struct {
	local, outer []relation
}

func (s scope) with(local ...relation) scope { return scope{local, slices.Concat(s.local, s.outer)} }

// withoutOuter is for an aggregate's argument: one that names only outer columns would belong to the outer query.
func (s scope) withoutOuter() scope { return scope{local: s.local} }

// references lists the ways to name a column of this kind.
func (s scope) references(k *kind) []string {
	var found []string
	uses := map[string]int{}
	for depth, level := range [][]relation{s.local, s.outer} {
		for _, r := range level {
			for _, c := range r.columns {
				uses[c.name]++
			}
		}
		for _, r := range level {
			for _, c := range filter(r.columns, func(c column) bool { return c.kind == k }) {
				merged := r.name == "" // by USING, which makes the bare name unambiguous
				if !merged {
					found = append(found, r.name+"."+c.name)
				}
				if uses[c.name] == 1 || merged && depth == 0 {
					found = append(found, c.name)
				}
			}
		}
	}
	return found
}

// kindIn prefers a kind that the scope has a column of.
func (g *generator) kindIn(s scope, from []*kind) *kind {
	if present := filter(from, func(k *kind) bool { return len(s.references(k)) > 0 }); len(present) > 0 {
		return choose(g, present)
	}
	return choose(g, from)
}

func (g *generator) column(s scope, k *kind) string {
	if references := s.references(k); len(references) > 0 {
		return choose(g, references)
	}
	return g.scalarSubquery(s, k, 0)
}

func (g *generator) scalarSubquery(s scope, k *kind, depth int) string {
	from, r := g.table(k)
	inner := s.with(r)
	return fmt.Sprintf("(SELECT %s FROM %s%s ORDER BY %s.id LIMIT 1)", g.expr(inner, k, depth), from, g.where(inner, depth), r.name)
}

// expr always draws on a column, which is what marks the constants in it as secret.
func (g *generator) expr(s scope, k *kind, depth int) string {
	if depth <= 0 || g.oneIn(2) {
		return g.column(s, k)
	}
	expr := func() string { return g.expr(s, k, depth-1) }
	operand := func() string { return g.operand(s, k, depth-1) }
	return g.form(
		func() string { return fmt.Sprintf("CAST(%s AS %s)", expr(), k.sqlType) },
		func() string { return fmt.Sprintf("COALESCE(%s, %s)", expr(), operand()) },
		func() string { return fmt.Sprintf("COALESCE(%s, %s)", operand(), expr()) },
		func() string {
			return fmt.Sprintf("CASE WHEN %s THEN %s ELSE %s END", g.condition(s, depth-1), operand(), expr())
		},
		func() string {
			by := g.kindIn(s, searchableKinds)
			return fmt.Sprintf("CASE %s WHEN %s THEN %s WHEN %s THEN %s END", g.expr(s, by, depth-1), g.sought(by), expr(), g.sought(by), operand())
		},
		func() string {
			if !k.searchable {
				return expr()
			}
			first := expr()
			sql := fmt.Sprintf("NULLIF(%s, %s)", first, operand())
			// The rewrite would run a subquery twice, or compare a constant after rounding it for storage.
			if k.sealed && strings.Contains(first, "SELECT") || k == salary && g.Writes && strings.Contains(first, " ") {
				return g.refusable(sql)
			}
			return sql
		},
		func() string { return g.scalarSubquery(s, k, depth-1) },
	)
}

func (g *generator) operand(s scope, k *kind, depth int) string {
	switch g.shape.IntN(10) {
	case 0:
		return "NULL"
	case 1, 2, 3:
		return g.expr(s, k, depth)
	}
	return g.value(k)
}

// array gives an array with a fixed order.
func (g *generator) array(s scope, k *kind, depth int) string {
	if g.oneIn(3) {
		return fmt.Sprintf("ARRAY[%s, %s]", g.expr(s, k, depth), g.operand(s, k, depth))
	}
	from, r := g.table(k)
	inner := s.with(r)
	return fmt.Sprintf(g.pick("ARRAY(SELECT %s FROM %s%s ORDER BY %s.id)|(SELECT array_agg(%[1]s ORDER BY %[4]s.id) FROM %[2]s%[3]s)"),
		g.expr(inner.withoutOuter(), k, depth), from, g.where(inner, depth), r.name)
}
