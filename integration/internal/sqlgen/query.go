package sqlgen

import (
	"fmt"
	"strings"
)

// read gives a whole statement, whose result may have any columns.
func (g *generator) read(depth int) string {
	if g.oneIn(6) {
		return g.indirectRead(depth)
	}
	if g.oneIn(2) {
		return g.query(scope{}, g.someKinds(allKinds), depth)
	}
	from, s := g.from(scope{}, choose(g, allKinds), depth)
	k, last := g.kindIn(s, allKinds), s.local[len(s.local)-1]
	return g.form(
		func() string {
			return fmt.Sprintf("SELECT %s FROM %s%s", g.pick("*|"+last.name+".*"), from, g.where(s, depth))
		},
		func() string {
			return fmt.Sprintf("SELECT %s, %s FROM %s", g.condition(s, depth), g.expr(s, k, depth), from)
		},
		func() string {
			return fmt.Sprintf("SELECT %s FROM %s%s", g.array(s, k, depth), from, g.where(s, depth))
		},
		func() string {
			return fmt.Sprintf("SELECT * FROM people NATURAL %s (SELECT ssn, born, handle FROM claims) c", g.pick("JOIN|LEFT JOIN|FULL JOIN"))
		},
		func() string {
			if !g.mayOffend {
				return "SELECT count(*) FROM " + from + g.where(s, depth)
			}
			return g.offendingRead(from, s, depth)
		},
	)
}

// indirectRead reaches a query's rows by way of another command.
func (g *generator) indirectRead(depth int) string {
	r := g.derived(g.someKinds(allKinds))
	query := g.query(scope{}, r.kinds(), depth)
	switch g.shape.IntN(4) {
	case 0:
		return fmt.Sprintf("COPY (%s) TO STDOUT%s", query, g.pick("| (FORMAT csv)"))
	case 1:
		return fmt.Sprintf("PREPARE p AS %s; EXECUTE p; DEALLOCATE p", query)
	case 2:
		g.Writes = true
		return fmt.Sprintf("DECLARE c CURSOR FOR %s; FETCH ALL FROM c", query)
	}
	g.Writes = true
	for i := range r.columns {
		r.columns[i].name = g.alias() // the guard denies a plain column with a sensitive name
	}
	return fmt.Sprintf("CREATE TEMP TABLE %s (%s) AS %s; SELECT * FROM %[1]s%[4]s", r.name, r.names(), query, g.where(scope{local: []relation{r}}, 0))
}

// offendingRead would give the server's view of ciphertext if it were passed on.
func (g *generator) offendingRead(from string, s scope, depth int) string {
	template := g.pick("SELECT %s FROM %s ORDER BY 1 LIMIT 1|SELECT max(%s) FROM %s|SELECT DISTINCT %s FROM %s|" +
		"SELECT length((%s)::text) FROM %s|SELECT to_jsonb(%s) FROM %s|SELECT rank() OVER (ORDER BY %s) FROM %s|" +
		"SELECT array_agg(DISTINCT %s) FROM %s|SELECT ROW(%s, 1) FROM %s|SELECT pg_typeof(%s)::text FROM %s|" +
		"SELECT x FROM (SELECT %s FROM %s) x|SELECT row_to_json(x) FROM (SELECT %s AS v FROM %s) x")
	return g.refusable(fmt.Sprintf(template, g.expr(s, g.kindIn(s, allKinds), depth), from))
}

// query gives a query with a result column of each kind.
func (g *generator) query(s scope, kinds []*kind, depth int) string {
	switch form := g.shape.IntN(12); {
	case form == 0 && allSearchable(kinds):
		return g.grouped(s, kinds, depth)
	case form == 1:
		return g.windowed(s, kinds, depth)
	case form == 2 && depth > 0:
		return g.withQuery(s, kinds, depth-1)
	case form <= 4 && depth > 0:
		return g.setOperation(s, kinds, depth-1)
	}
	from, inner := g.from(s, kinds[0], depth)
	distinct := ""
	if allSearchable(kinds) && g.oneIn(4) {
		distinct = "DISTINCT "
	}
	return "SELECT " + distinct + g.targets(inner, kinds, depth) + " FROM " + from + g.where(inner, depth)
}

func (g *generator) targets(s scope, kinds []*kind, depth int) string {
	return list(kinds, func(k *kind) string { return g.expr(s, k, depth) })
}

func (g *generator) setOperation(s scope, kinds []*kind, depth int) string {
	operator := "UNION ALL"
	if allSearchable(kinds) {
		operator = g.pick("UNION|UNION ALL|INTERSECT|EXCEPT|INTERSECT ALL|EXCEPT ALL")
	}
	left := g.query(s, kinds, depth)
	if g.oneIn(5) {
		return fmt.Sprintf("(%s) %s SELECT %s", left, operator, list(kinds, g.value))
	}
	return fmt.Sprintf("(%s) %s (%s)", left, operator, g.query(s, kinds, depth))
}

func (g *generator) withQuery(s scope, kinds []*kind, depth int) string {
	cte := g.derived(append(g.someKinds(allKinds)[1:], kinds[0]))
	body, recursive := g.query(s, cte.kinds(), depth), ""
	if g.oneIn(4) {
		// The counter ends the recursion, which passes the other columns along.
		body = fmt.Sprintf("SELECT *, 1 FROM (%s) seed UNION ALL SELECT %s, step + 1 FROM %s WHERE step < 2", body, cte.names(), cte.name)
		cte.columns, recursive = append(cte.columns, column{"step", number}), "RECURSIVE "
	}
	g.ctes = append(g.ctes, cte)
	main := g.query(s, kinds, depth)
	g.ctes = g.ctes[:len(g.ctes)-1]
	return fmt.Sprintf("WITH %s%s (%s) AS %s(%s) (SELECT * FROM (%s) %s)", recursive, cte.name, cte.names(), g.pick("|MATERIALIZED "), body, main, g.alias())
}

func (g *generator) count(s scope, depth int) string {
	s = s.withoutOuter()
	return g.form(
		func() string { return fmt.Sprintf("count(%s)", g.expr(s, g.kindIn(s, allKinds), depth)) },
		func() string {
			return fmt.Sprintf("count(DISTINCT %s)", g.expr(s, g.kindIn(s, searchableKinds), depth))
		},
		func() string { return fmt.Sprintf("count(*) FILTER (WHERE %s)", g.condition(s, depth)) },
	)
}

func (g *generator) grouped(s scope, kinds []*kind, depth int) string {
	from, inner := g.from(s, kinds[0], depth)
	var targets, keys []string
	having := g.count(inner, depth-1) + " > 0"
	for i, k := range kinds {
		if k == number {
			targets = append(targets, g.count(inner, depth-1)+"::int")
			continue
		}
		key, alias := g.expr(inner.withoutOuter(), k, depth-1), g.alias()
		targets = append(targets, key+" AS "+alias)
		keys = append(keys, choose(g, []string{key, alias, fmt.Sprint(i + 1)}))
		if !strings.Contains(key, " ") && g.oneIn(3) {
			having = key + " <> " + g.sought(k)
		}
	}
	if len(keys) == 0 {
		keys = append(keys, g.column(inner.withoutOuter(), g.kindIn(inner.withoutOuter(), searchableKinds)))
	}
	groupBy := strings.Join(keys, ", ")
	if g.mayOffend && g.oneIn(2) {
		groupBy = g.refusable(g.pick("ROLLUP|CUBE") + " (" + groupBy + ")")
	}
	return fmt.Sprintf("SELECT %s FROM %s%s GROUP BY %s%s", strings.Join(targets, ", "), from, g.where(inner, depth-1), groupBy, choose(g, []string{"", " HAVING " + having}))
}

// windowed reads one table, whose id puts the rows in one order.
func (g *generator) windowed(s scope, kinds []*kind, depth int) string {
	from, r := g.table(kinds[0])
	inner := s.with(r)
	window := fmt.Sprintf("(PARTITION BY %s ORDER BY %s.id)", g.expr(inner, g.kindIn(inner, searchableKinds), depth-1), r.name)
	targets := list(kinds, func(k *kind) string {
		if k == number {
			return "(row_number() OVER " + window + ")::int"
		}
		return fmt.Sprintf("%s(%s) OVER %s", g.pick("lag|lead|first_value|last_value"), g.expr(inner, k, depth-1), choose(g, []string{window, "w"}))
	})
	return fmt.Sprintf("SELECT %s FROM %s%s WINDOW w AS %s", targets, from, g.where(inner, depth-1), window)
}
