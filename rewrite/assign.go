package rewrite

import (
	pg "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/sqltype"
)

// destination resolves a column that INSERT or UPDATE names.
func (a *analyser) destination(target *pg.ResTarget, table *item, s *scope) *column {
	found := named(table.columns, target.Name)
	if len(found) == 0 {
		a.fail(a.mismatch("42703", "column %s of relation %s does not exist", shown(target.Name), quoteName(table.table.Name)))
		return &column{item: table}
	}
	c := found[0]
	if len(target.Indirection) > 0 {
		a.allPlain(a.exprs(target.Indirection, s), inExpression)
		a.plain(c.value, misuse{"sql.member", "assigned in part", "Assign the whole value."})
	}
	return c
}

// cell analyses an expression that is to be stored. DEFAULT needs no conversion, so it gives nil.
func (a *analyser) cell(n *pg.Node, s *scope) *value {
	if n.GetSetToDefault() != nil {
		return nil
	}
	v := a.expr(n, s)
	return &v
}

// store analyses the assignment of a value, or of the default if that is nil.
func (a *analyser) store(v *value, into *column) {
	if into.entry != nil {
		a.needWrite(into.entry)
	}
	switch {
	case v == nil:
	case into.holder:
		a.storeHolder(*v, into.value)
	case into.entry == nil:
		a.plain(*v, intoPlain)
	default:
		typed := a.typed(*v, into.typ, into.array)
		if typed.flow != nil && (typed.array != into.array || !sqltype.CanCast(typed.typ, into.typ, sqltype.Assignment)) {
			a.fail(invalid("42804", "column %s is of type %s but expression is of type %s",
				quoteName(into.name), into.typeString(), typed.typeString()).WithColumn(into.entry.Name))
		}
		a.seal(typed, into.value, true)
	}
}

// seal requires v to be, or to become, a sealed value like target.
func (a *analyser) seal(v, target value, stored bool) {
	entry := target.entry
	switch {
	case v.holder:
		a.refuseHolder(v)
	case v.isPlain() || v.array != target.array:
		a.fail(unsupported("sql.store", entry, "sealed column %s cannot take a value that the server computes or holds in plaintext", entry.Name).
			WithHint("Compute the value in the application, and send it as a literal or a parameter."))
	case v.entry != nil && v.entry != entry:
		a.refuseKeys(entry, v.entry)
	case v.folded:
		a.refuse(entry, onlyCompared)
	case v.flow != nil:
		a.bind(v.flow, entry)
		a.needWhole(v)
		a.demands = append(a.demands, demand{flow: v.flow, stored: stored, exact: !stored})
	}
}

// storeHolder allows only NULL or a holder where one is expected. The server checks that the types agree.
func (a *analyser) storeHolder(v, target value) {
	if !v.holder && (v.flow == nil || !v.flow.isNull()) {
		a.refuseHolder(target)
	}
}

// set analyses the SET list of an UPDATE, an ON CONFLICT or a MERGE.
func (a *analyser) set(list []*pg.Node, table *item, s *scope) {
	values := make([]*value, 0, len(list))
	slots := make([]**pg.Node, 0, len(list))
	var source *pg.Node
	for _, n := range list {
		target := n.GetResTarget()
		multi := target.Val.GetMultiAssignRef()
		switch {
		case multi == nil:
			values, slots = append(values, a.cell(target.Val, s)), append(slots, &target.Val)
		case multi.Colno == 1:
			source = multi.Source
			rowValues, rowSlots := a.assignedRow(source, int(multi.Ncolumns), s)
			values, slots = append(values, rowValues...), append(slots, rowSlots...)
		default:
			multi.Source = source // each column has a copy, and the edits go to the first
		}
	}
	for i, n := range list {
		into := a.destination(n.GetResTarget(), table, s)
		a.store(values[i], into)
		if values[i] != nil && into.entry != nil && !into.array && !a.stored && a.seesOnlyMasks(into.entry) {
			a.keepUnderMask(*values[i], slots[i], into)
		}
	}
}

// assignedRow analyses the source of SET (a, b) = .... A subquery's columns have no slots.
func (a *analyser) assignedRow(source *pg.Node, width int, s *scope) ([]*value, []**pg.Node) {
	values, slots := make([]*value, width), make([]**pg.Node, width)
	for i := range values {
		values[i] = &value{}
	}
	count := width
	switch link := source.GetSubLink(); {
	case a.listsRow(source, s):
		args := source.GetRowExpr().Args
		count = len(args)
		for i := range min(count, width) {
			values[i], slots[i] = a.cell(args[i], s), &args[i]
		}
	case link.GetSubLinkType() == pg.SubLinkType_EXPR_SUBLINK:
		columns, all := a.positioned(a.subquery(link.Subselect, s))
		if all {
			count = len(columns)
		}
		for i := range min(len(columns), width) {
			values[i] = &columns[i].value
		}
	default:
		a.plain(a.expr(source, s), inRow)
	}
	if count != width {
		a.fail(a.mismatch("42601", "number of columns does not match number of values"))
	}
	return values, slots
}

// keepUnderMask leaves the stored value as it is when a role writes back the
// mask that it was shown, as an ORM does on saving a whole row.
func (a *analyser) keepUnderMask(v value, slot **pg.Node, into *column) {
	switch {
	case into.entry.Type.IsText():
		keepConstants(v.flow, into.ref())
	case v.flow == nil && v.origin.row == into.origin.row:
	case slot == nil:
		a.refuse(into.entry, misuse{"sql.store", "set from a subquery's row by a role that sees it masked as NULL", "Assign the column on its own."})
	default:
		// The mask of any other type is NULL.
		*slot, a.edited = coalesce(*slot, into.ref()), true
	}
}

// keepConstants marks the constants that are written in the assignment itself.
// The proxy refuses a mask that comes by any other way.
func keepConstants(f *flow, current *pg.Node) {
	if f == nil || f.shared || f.array {
		return
	}
	f.current = current
	for _, part := range f.parts {
		keepConstants(part, current)
	}
}
