package sqlgen

import "fmt"

func (g *generator) where(s scope, depth int) string {
	if g.oneIn(3) {
		return ""
	}
	return " WHERE " + g.condition(s, depth)
}

func (g *generator) condition(s scope, depth int) string {
	if g.mayOffend && g.oneIn(3) {
		return g.offendingCondition(s, depth)
	}
	k := g.kindIn(s, searchableKinds)
	if depth <= 0 || g.oneIn(2) {
		return g.comparison(s, k, depth)
	}
	depth--
	return g.form(
		func() string {
			return fmt.Sprintf("(%s %s %s)", g.condition(s, depth), g.pick("AND|OR"), g.condition(s, depth))
		},
		func() string { return fmt.Sprintf(g.pick("NOT (%s)|(%s) IS NOT TRUE"), g.condition(s, depth)) },
		func() string { return fmt.Sprintf("EXISTS (%s)", g.query(s, g.someKinds(allKinds), depth)) },
		func() string {
			return fmt.Sprintf("%s %s (%s)", g.expr(s, k, depth), g.pick("IN|NOT IN|= ANY|<> ALL"), g.query(s, []*kind{k}, depth))
		},
		func() string { return fmt.Sprintf("%s IN (%s)", g.typedValue(k), g.query(s, []*kind{k}, depth)) },
		func() string {
			other := g.kindIn(s, searchableKinds)
			return fmt.Sprintf("(%s, %s) %s (%s)", g.expr(s, k, depth), g.expr(s, other, depth), g.pick("IN|NOT IN"), g.query(s, []*kind{k, other}, depth))
		},
		func() string {
			return fmt.Sprintf("%s = ANY((%s)::%s[])", g.expr(s, k, depth), g.array(s, k, depth), k.sqlType)
		},
	)
}

func (g *generator) comparison(s scope, k *kind, depth int) string {
	const equalities = "=|=|=|<>|IS DISTINCT FROM|IS NOT DISTINCT FROM"
	const quantified = "= ANY|= ANY|<> ALL|<> ANY|= ALL"
	left := g.expr(s, k, depth-1)
	return g.form(
		func() string { return fmt.Sprintf("%s %s %s", left, g.pick(equalities), g.sought(k)) },
		func() string { return fmt.Sprintf("%s %s %s", g.sought(k), g.pick(equalities), left) },
		func() string { return fmt.Sprintf("%s %s %s", left, g.pick(equalities), g.expr(s, k, depth-1)) },
		func() string { return g.expr(s, g.kindIn(s, allKinds), depth-1) + g.pick(" IS NULL| IS NOT NULL") },
		func() string {
			return fmt.Sprintf("%s %s (%s, %s)", left, g.pick("IN|NOT IN"), g.sought(k), g.operand(s, k, depth-1))
		},
		func() string {
			return fmt.Sprintf("%s %s(%s%s)", left, g.pick(quantified), g.arrayValue(k), g.pick("|::"+k.sqlType+"[]"))
		},
		func() string {
			return fmt.Sprintf("%s %s(ARRAY[%s, %s])", left, g.pick(quantified), g.typedValue(k), g.operand(s, k, depth-1))
		},
		func() string { return fmt.Sprintf("(%[1]s IS NULL OR %[2]s = %[1]s)", g.typedValue(k), left) },
		func() string {
			test := g.pick("%[1]s = %[2]s|%[1]s NOT IN (%[2]s, %[2]s)|NULLIF(%[1]s, %[2]s) IS NULL|COALESCE(NULL, %[1]s) IS DISTINCT FROM %[2]s")
			return fmt.Sprintf("("+test+" OR %[3]s = %[1]s)", g.typedValue(k), g.sought(k), left)
		},
		func() string {
			test := g.pick("cardinality(%[1]s) = 2|array_length(%[1]s, 1) IS NULL|%[1]s = '{}'")
			return fmt.Sprintf("("+test+" OR %[2]s = ANY(%[1]s))", g.arrayValue(k)+"::"+k.sqlType+"[]", left)
		},
		func() string { return fmt.Sprintf("%s = NULLIF(%s, %s)", left, g.typedValue(k), g.sought(k)) },
		func() string {
			return fmt.Sprintf("array_position(%s::%s[], %s) = 1", g.arrayValue(k), k.sqlType, left)
		},
		func() string {
			return fmt.Sprintf("ARRAY[%s]::%s[] %s %s", left, k.sqlType, g.pick("&&|<@|@>"), g.arrayValue(k))
		},
		func() string {
			other := g.kindIn(s, searchableKinds)
			row := func() string { return fmt.Sprintf("(%s, %s)", g.sought(k), g.operand(s, other, 0)) }
			if g.oneIn(2) {
				return fmt.Sprintf("(%s, %s) %s (%s, %s)", left, g.column(s, other), g.pick("IN|NOT IN"), row(), row())
			}
			return fmt.Sprintf("(%s, %s) %s %s", left, g.column(s, other), g.pick(equalities), row())
		},
	)
}

// offendingCondition asks what equality cannot answer. The server would give most of these a wrong answer, not an error.
func (g *generator) offendingCondition(s scope, depth int) string {
	k := g.kindIn(s, []*kind{ssn, email, handle, note})
	left := g.expr(s, k, depth-1)
	return g.refusable(g.form(
		func() string { return fmt.Sprintf("%s %s %s", left, g.pick("<|>=|LIKE|~"), g.operand(s, k, 0)) },
		func() string { return fmt.Sprintf("%s BETWEEN %s AND %s", left, g.value(k), g.value(k)) },
		func() string {
			return fmt.Sprintf("%s = %s", left, g.column(s, g.kindIn(s, []*kind{label, email, note})))
		},
		func() string { return fmt.Sprintf("%s = %s", g.expr(s, note, depth-1), g.value(note)) },
		func() string {
			wrap := g.pick("concat(%s)|lower(%s)|GREATEST(%s)|(%s)::varchar(11)|format('%%s', %s)|to_json(%s) ->> 0|(ARRAY[%s])[1]|(ROW(%s))::text")
			return fmt.Sprintf(wrap, left) + " = " + g.value(k)
		},
		func() string { return fmt.Sprintf("COALESCE(%s, %s) = %s", left, g.column(s, label), g.value(k)) },
		func() string { return fmt.Sprintf("ARRAY[%s] %s %s", left, g.pick("=|<"), g.arrayValue(k)) },
		func() string { return fmt.Sprintf("(%s, 1) %s (%s, 1)", left, g.pick("<|>="), g.column(s, k)) },
	))
}
