package sqlgen

import (
	"fmt"
	"strings"
)

func (g *generator) write(depth int) string {
	table := choose(g, []relation{people, claims})
	if g.mayOffend && g.oneIn(3) {
		return g.offendingWrite(depth)
	}
	if g.oneIn(8) {
		return g.merge(table, depth)
	}
	sql := choose(g, []func(relation, int) string{g.insert, g.insert, g.upsert, g.update, g.update, g.delete})(table, depth)
	s := scope{local: []relation{table}}
	if !g.oneIn(5) {
		return sql + g.form(
			func() string { return "" },
			func() string { return " RETURNING " + table.name + ".*" },
			func() string { return " RETURNING " + g.qualified(table, g.kindIn(s, allKinds)) },
		)
	}
	changed := scope{local: []relation{{"changed", table.columns}}}
	return fmt.Sprintf("WITH changed AS (%s RETURNING %s.*) SELECT * FROM changed%s", sql, table.name, g.where(changed, depth))
}

// offendingWrite would store plaintext in a sealed column, or ciphertext where it cannot be opened.
func (g *generator) offendingWrite(depth int) string {
	s := scope{local: []relation{people}}
	assignment := g.form(
		func() string { return g.pick("city|note") + " = " + g.expr(s, choose(g, []*kind{ssn, email}), depth) },
		func() string { return "ssn = " + g.expr(s, choose(g, []*kind{label, note}), depth) },
		func() string {
			return fmt.Sprintf(g.pick("ssn = trim(%s)|ssn = %s || city|ssn = (SELECT max(v) FROM (VALUES (%s)) x (v))|"+
				"(ssn, city) = (SELECT v, v FROM (SELECT %s::text) x (v))|ssn = (ARRAY[%s, city])[1]"), g.value(ssn))
		},
	)
	return g.refusable("UPDATE people SET " + assignment + g.where(s, depth))
}

// someColumns leaves out the id, and the unique email: whether several rows
// may swap their values depends on the order of the rows.
func (g *generator) someColumns(table relation) relation {
	columns := filter(table.columns[1:], func(c column) bool { return c.kind != email })
	g.shape.Shuffle(len(columns), func(i, j int) { columns[i], columns[j] = columns[j], columns[i] })
	return relation{table.name, columns[:1+g.shape.IntN(3)]}
}

func (g *generator) newValue(k *kind, depth int) string {
	if g.oneIn(10) {
		return "DEFAULT"
	}
	return g.operand(scope{}, k, depth)
}

func (g *generator) insert(table relation, depth int) string {
	target := g.someColumns(table)
	row := func(id int, value func(*kind) string) string {
		return fmt.Sprintf("(%d, %s)", id, list(target.kinds(), value))
	}
	return fmt.Sprintf("INSERT INTO %s (id, %s) ", table.name, target.names()) + g.form(
		func() string {
			value := func(k *kind) string { return g.newValue(k, depth) }
			return "VALUES " + row(11, value) + choose(g, []string{"", ", " + row(12, value)})
		},
		func() string {
			from, r := g.table(target.columns[0].kind)
			s := scope{local: []relation{r}}
			values := list(target.kinds(), func(k *kind) string { return g.operand(s, k, depth) })
			return fmt.Sprintf("SELECT %s.id + 10, %s FROM %s%s", r.name, values, from, g.where(s, depth))
		},
		func() string {
			return fmt.Sprintf("SELECT * FROM (VALUES %s, %s) v", row(11, g.typedValue), row(12, g.value))
		},
		func() string {
			arrays := list(target.kinds(), func(k *kind) string { return g.arrayValue(k) + "::" + k.sqlType + "[]" })
			return fmt.Sprintf("SELECT * FROM unnest(ARRAY[11, 12, 13], %s)", arrays)
		},
		func() string {
			return fmt.Sprintf("WITH v AS (VALUES %s) SELECT * FROM v UNION ALL SELECT %s", row(11, g.typedValue), strings.TrimSuffix(row(12, g.value)[1:], ")"))
		},
	)
}

func (g *generator) assignments(table relation, s scope, depth int) string {
	target := g.someColumns(table)
	value := func(k *kind) string { return g.operand(s, k, depth) }
	switch g.shape.IntN(6) {
	case 0:
		return fmt.Sprintf("(%s) = ROW(%s)", target.names(), list(target.kinds(), value))
	case 1:
		from, r := g.table(target.columns[0].kind)
		return fmt.Sprintf("(%s) = (SELECT %s FROM %s WHERE %s.id = 2)", target.names(), g.targets(s.with(r), target.kinds(), depth), from, r.name)
	}
	return list(target.columns, func(c column) string { return c.name + " = " + value(c.kind) })
}

func (g *generator) upsert(table relation, depth int) string {
	id, arbiter := g.pick("1|4|11"), "(id)"
	if table.has(email) {
		arbiter = g.pick("(id)|(email)|(email)|ON CONSTRAINT people_email_key")
	}
	values := list(table.kinds()[1:], func(k *kind) string { return g.newValue(k, depth-1) })
	sql := fmt.Sprintf("INSERT INTO %s VALUES (%s, %s) ON CONFLICT ", table.name, id, values)
	if g.oneIn(4) {
		return sql + choose(g, []string{"", arbiter}) + " DO NOTHING"
	}
	s := scope{local: []relation{table, {"excluded", table.columns}}}
	return sql + arbiter + " DO UPDATE SET " + g.assignments(table, s, depth) + g.where(s, depth)
}

func (g *generator) update(table relation, depth int) string {
	s := scope{local: []relation{table}}
	if g.oneIn(2) {
		return fmt.Sprintf("UPDATE %s SET %s%s", table.name, g.assignments(table, s, depth), g.where(s, depth))
	}
	from, source := g.source(table)
	s.local = append(s.local, source)
	if strings.Contains(from, "VALUES") {
		return fmt.Sprintf("UPDATE %s SET %s FROM %s WHERE %s.id = %[1]s.id", table.name, copyColumns(source), from, source.name)
	}
	return fmt.Sprintf("UPDATE %s SET %s FROM %s WHERE %s.id = %[1]s.id AND %[5]s", table.name, g.assignments(table, s, depth), from, source.name, g.condition(s, depth))
}

// source gives rows with different ids: a table's, or a bulk update's list.
func (g *generator) source(table relation) (sql string, r relation) {
	if g.oneIn(2) {
		return g.table(ssn)
	}
	target := g.someColumns(table)
	r = relation{g.alias(), append([]column{{"id", number}}, target.columns...)}
	return fmt.Sprintf("(VALUES (1, %s), (7, %s)) %s (%s)", list(target.kinds(), g.typedValue), list(target.kinds(), g.value), r.name, r.names()), r
}

func copyColumns(source relation) string {
	return list(source.columns[1:], func(c column) string { return c.name + " = " + source.name + "." + c.name })
}

func (g *generator) delete(table relation, depth int) string {
	s := scope{local: []relation{table}}
	if g.oneIn(2) {
		return "DELETE FROM " + table.name + g.where(s, depth)
	}
	from, source := g.fromItem(scope{}, ssn, depth)
	s.local = append(s.local, source)
	return fmt.Sprintf("DELETE FROM %s USING %s WHERE %[1]s.ssn = %[3]s AND %[4]s", table.name, from, g.qualified(source, ssn), g.condition(s, depth))
}

func (g *generator) merge(table relation, depth int) string {
	from, source := g.source(table)
	head := fmt.Sprintf("MERGE INTO %s USING %s ON %[1]s.id = %[3]s.id", table.name, from, source.name)
	if strings.Contains(from, "VALUES") {
		values := list(source.columns, func(c column) string { return source.name + "." + c.name })
		return fmt.Sprintf("%s WHEN MATCHED THEN UPDATE SET %s WHEN NOT MATCHED THEN INSERT (%s) VALUES (%s)", head, copyColumns(source), source.names(), values)
	}
	both, target := scope{local: []relation{table, source}}, g.someColumns(table)
	values := list(target.kinds(), func(k *kind) string { return g.operand(scope{local: []relation{source}}, k, depth) })
	return fmt.Sprintf("%s AND %s WHEN MATCHED AND %s THEN DELETE WHEN MATCHED THEN UPDATE SET %s WHEN NOT MATCHED THEN INSERT (id, %s) VALUES (%s.id + 10, %s)",
		head, g.condition(both, depth), g.condition(both, depth), g.assignments(table, both, depth), target.names(), source.name, values)
}
