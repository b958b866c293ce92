package rewrite

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/pgerr"
	"pgseal/internal/sqltype"
)

// reference resolves a column's name, or failing that a table's or a routine parameter's.
func (a *analyser) reference(n *pg.Node, s *scope) value {
	ref := n.GetColumnRef()
	names := nameParts(ref.Fields)
	switch {
	case len(names) == 0:
		a.fail(syntaxError(0))
	case len(names) < len(ref.Fields):
		if it, _ := a.qualified(ref, names, s); it != nil {
			return a.wholeRow(it)
		}
	case len(names) == 1:
		return a.unqualified(n, names[0], s)
	default:
		return a.qualifiedColumn(n, names[:len(names)-1], names[len(names)-1], s)
	}
	return value{}
}

func (a *analyser) unqualified(n *pg.Node, name string, s *scope) value {
	unsure := false
	for level := s; level != nil; level = level.parent {
		found, open := level.find(name)
		if len(found) > 0 {
			v := a.mention(n, found, level, s)
			if unsure {
				a.plain(v, misuse{"sql.columns", "named alone beside a function whose columns pgseal does not know", "Put the table's name before the column's."})
			}
			return v
		}
		unsure = unsure || open
	}
	if it, _ := s.item([]string{name}); it != nil {
		return a.wholeRow(it)
	}
	if p := a.namedArgument(name); p != nil {
		return a.argument(p)
	}
	if !unsure {
		a.fail(a.mismatch("42703", "column %s does not exist", shown(name)))
	}
	return value{}
}

func (a *analyser) qualifiedColumn(n *pg.Node, qualifier []string, name string, s *scope) value {
	if it, _ := s.item(qualifier); a.definition != nil && (it == nil || it.find(name) == nil) {
		if p := a.namedArgument(name); p != nil && qualifier[0] == a.definition.routine {
			return a.argument(p)
		}
		if p := a.namedArgument(qualifier[len(qualifier)-1]); p != nil {
			return a.field(a.argument(p), name)
		}
	}
	it, level := a.qualified(n.GetColumnRef(), qualifier, s)
	if it == nil {
		return value{}
	}
	if found := it.find(name); len(found) > 0 {
		return a.mention(n, found, level, s)
	}
	if hasUnknown(it.columns) && !a.takesRow(name) {
		a.checkNotation(name)
		return value{}
	}
	return a.rowFunction(a.wholeRow(it), name)
}

func (a *analyser) qualified(ref *pg.ColumnRef, qualifier []string, s *scope) (*item, *scope) {
	it, level := s.item(qualifier)
	switch {
	case it == nil:
		a.fail(a.mismatch("42P01", "missing FROM-clause entry for table %s", shown(qualifier[len(qualifier)-1])))
	case it.replaced:
		ref.Fields = ref.Fields[len(qualifier)-1:]
	}
	return it, level
}

// mention notes a reference, from scope s, to a column found at the given level.
func (a *analyser) mention(n *pg.Node, found []*column, level, s *scope) value {
	c := found[0]
	if len(found) > 1 {
		a.fail(a.mismatch("42702", "column reference %s is ambiguous", shown(c.name)))
	}
	if c.moved {
		a.replace(n, c.ref())
	}
	level.note(mention{node: n, column: c, nested: level != s})
	a.touched = a.touched || c.entry != nil
	v := c.value
	v.bare = c
	return v
}

func (s *scope) note(m mention) {
	if s.grouped && s.aggregates == 0 {
		s.mentions = append(s.mentions, m)
	}
}

func (a *analyser) wholeRow(it *item) value {
	v := value{fields: it.columns}
	if it.table != nil {
		v.typ = sqltype.Type{OID: it.table.RowType, Typmod: -1}
	}
	for _, c := range it.columns {
		if c.entry != nil || c.holder {
			v.holder = true
		} else {
			a.plain(c.value, inRow)
		}
	}
	return v
}

// indirection analyses field selections and subscripts.
func (a *analyser) indirection(e *pg.A_Indirection, steps []*pg.Node, s *scope) value {
	var v value
	if e.Arg.GetAConst() == nil { // otherwise pinned: here a literal needs parentheses that a marker does not get
		v = a.expr(e.Arg, s)
	}
	for _, step := range steps {
		switch index := step.GetAIndices(); {
		case index != nil:
			a.children(index, s, inExpression)
			v = a.subscript(v, index.IsSlice)
		case step.GetString_() != nil:
			v = a.field(v, step.GetString_().Sval)
		default:
			a.plain(v, inRow)
		}
	}
	return v
}

func (a *analyser) field(row value, name string) value {
	if entry := row.entry; entry != nil {
		a.fail(pgerr.Denied("sql.member", "the members of sealed column %s are closed to clients", entry.Name).
			WithColumn(entry.Name).WithHint("Use the column as a value of type %s.", entry.Type))
	}
	if !row.holder && named(row.fields, name) == nil {
		a.checkNotation(name)
	}
	if !row.holder {
		a.plain(row, inExpression)
		return value{}
	}
	found := named(a.fieldsOf(row), name)
	if len(found) != 1 {
		return a.rowFunction(row, name)
	}
	v := found[0].value
	v.origin = origin{} // the row may have come from any mention of its table
	a.touched = a.touched || v.entry != nil
	return v
}

// fieldsOf returns the columns of a holder, or refuses it.
func (a *analyser) fieldsOf(row value) []*column {
	if row.fields != nil {
		return row.fields
	}
	for _, candidates := range a.cat.Relations {
		for _, rel := range candidates {
			if rel.RowType == row.typ.OID && rel.RowType != 0 && rel.Schema != ownSchema {
				return storedColumns(rel.Columns)
			}
		}
	}
	a.refuseHolder(row)
	return nil
}

// checkNotation refuses value.name where that may be a call that must be analysed.
func (a *analyser) checkNotation(name string) {
	if readsByText([]byte(name)) || a.signature("", name, 1) != nil {
		a.fail(unsupported("sql.function", nil, "pgseal cannot tell whether %s is a field or a function here", quoteName(name)).
			WithHint("Write a call as %s(...).", name))
	}
}

// Built-in functions and casts that take any row, and so can be written as if they were its columns.
var rowFunctions = []string{
	"row_to_json", "to_json", "to_jsonb", "pg_typeof", "pg_column_size", "quote_literal", "quote_nullable", "concat", "count",
	"array_agg", "json_agg", "jsonb_agg", "json_build_array", "jsonb_build_array", "record_out", "record_send", "hash_record",
}

func (a *analyser) takesRow(name string) bool {
	return len(a.cat.Functions[name]) > 0 || slices.Contains(rowFunctions, name)
}

// rowFunction analyses row.name where the row has no such column, which PostgreSQL reads as name(row).
func (a *analyser) rowFunction(row value, name string) value {
	if !a.takesRow(name) {
		a.fail(a.mismatch("42703", "column %s does not exist", shown(name)))
		return value{}
	}
	if fn := a.signature("", name, 1); fn != nil && len(fn.Args) > 0 {
		a.pass(row, fn, fn.Args[0])
		return resultValue(fn)
	}
	a.plain(row, inFunction)
	return value{}
}
