package rewrite

import (
	"cmp"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"pgseal/internal/config"
	"pgseal/internal/sqltype"
)

// operand is one side of a comparison.
type operand struct {
	value
	slot **pg.Node // where its expression is
	each bool      // an array whose elements are compared
	hash func()    // without a slot: the edit that gives its blind index
}

func (a *analyser) operand(slot **pg.Node, s *scope) operand {
	return operand{slot: slot, value: a.expr(*slot, s)}
}

func isEquality(operator []*pg.Node) bool {
	name := builtinName(operator)
	return name == "=" || name == "<>"
}

func (a *analyser) operator(n *pg.Node, s *scope) value {
	e := n.GetAExpr()
	if sign := builtinName(e.Name); e.Lexpr == nil && (sign == "+" || sign == "-") && isNumber(e.Rexpr) {
		return a.signed(n, sign == "-")
	}
	if isLengthTest(e) {
		a.lengthTest(e)
		return value{}
	}
	if e.Lexpr != nil && e.Kind == pg.A_Expr_Kind_AEXPR_OP && slices.Contains(containment, builtinName(e.Name)) {
		a.contains([]operand{a.operand(&e.Lexpr, s), a.operand(&e.Rexpr, s)})
		return value{}
	}
	if e.Lexpr == nil || !isEquality(e.Name) {
		a.children(e, s, inOperator)
		return value{}
	}
	switch e.Kind {
	case pg.A_Expr_Kind_AEXPR_OP, pg.A_Expr_Kind_AEXPR_DISTINCT, pg.A_Expr_Kind_AEXPR_NOT_DISTINCT:
		a.comparison(e, s)
	case pg.A_Expr_Kind_AEXPR_OP_ANY, pg.A_Expr_Kind_AEXPR_OP_ALL:
		left, right := a.operand(&e.Lexpr, s), a.operand(&e.Rexpr, s)
		right.each = true
		a.equate([]operand{left, right})
	case pg.A_Expr_Kind_AEXPR_IN:
		a.inList(n, s)
	case pg.A_Expr_Kind_AEXPR_NULLIF:
		return a.nullIf(n, s)
	default:
		a.children(e, s, inOperator)
	}
	return value{}
}

func (a *analyser) comparison(e *pg.A_Expr, s *scope) {
	link := e.Rexpr.GetSubLink()
	switch {
	case e.Kind != pg.A_Expr_Kind_AEXPR_OP && e.Rexpr.GetAConst().GetIsnull():
		a.nullTest(&e.Lexpr, s)
	case e.Kind != pg.A_Expr_Kind_AEXPR_OP && e.Lexpr.GetAConst().GetIsnull():
		a.nullTest(&e.Rexpr, s)
	case e.Lexpr.GetRowExpr() != nil && e.Rexpr.GetRowExpr() != nil:
		a.compareRows([]*pg.Node{e.Lexpr, e.Rexpr}, s)
	case e.Lexpr.GetRowExpr() != nil && link.GetSubLinkType() == pg.SubLinkType_EXPR_SUBLINK && e.Kind == pg.A_Expr_Kind_AEXPR_OP:
		a.compareWithQuery(&e.Lexpr, link, s)
	default:
		left, right := a.operand(&e.Lexpr, s), a.operand(&e.Rexpr, s)
		if left.array || right.array {
			a.equateArrays(left, right)
		} else {
			a.equate([]operand{left, right})
		}
	}
}

// compareRows compares the first row with each of the others, field by field.
func (a *analyser) compareRows(rows []*pg.Node, s *scope) {
	first := rows[0].GetRowExpr()
	if slices.ContainsFunc(rows, func(n *pg.Node) bool { return !a.listsRow(n, s) || len(n.GetRowExpr().Args) != len(first.Args) }) {
		a.allPlain(a.exprs(rows, s), inRow)
		return
	}
	fields := make([][]operand, len(first.Args))
	for _, row := range rows {
		for i := range fields {
			fields[i] = append(fields[i], a.operand(&row.GetRowExpr().Args[i], s))
		}
	}
	for _, operands := range fields {
		a.equate(operands)
	}
}

// listsRow reports whether n is a row constructor with one field for each
// expression. It first spells out each t.* that has a sealed column, as the server would.
func (a *analyser) listsRow(n *pg.Node, s *scope) bool {
	row := n.GetRowExpr()
	if row == nil {
		return false
	}
	var fields []*pg.Node
	for _, arg := range row.Args {
		var it *item
		if qualifier := nameParts(arg.GetColumnRef().GetFields()); isStar(arg) && len(qualifier) > 0 {
			it, _ = s.item(qualifier)
		}
		if it == nil || !slices.ContainsFunc(it.columns, func(c *column) bool { return c.entry != nil }) || !distinctlyNamed(it.columns) {
			fields = append(fields, arg)
			continue
		}
		for _, c := range it.columns {
			fields = append(fields, columnRef(append(nameParts(arg.GetColumnRef().Fields), c.name)...))
		}
		row.RowFormat, a.edited = pg.CoercionForm_COERCE_EXPLICIT_CALL, true
	}
	row.Args = fields
	return !slices.ContainsFunc(fields, isStar)
}

func (a *analyser) inList(n *pg.Node, s *scope) {
	e := n.GetAExpr()
	list := e.Rexpr.GetList().Items
	if e.Lexpr.GetRowExpr() != nil {
		a.compareRows(append([]*pg.Node{e.Lexpr}, list...), s)
		return
	}
	var left *pg.Node
	if isConstant(e.Lexpr) {
		left = proto.Clone(e.Lexpr).(*pg.Node)
	}
	operands := append(make([]operand, 0, len(list)+1), a.operand(&e.Lexpr, s))
	for i := range list {
		operands = append(operands, a.operand(&list[i], s))
	}
	if left != nil && !slices.ContainsFunc(operands[1:], func(o operand) bool { return o.entry == nil }) {
		a.inColumns(n, left, operands, s)
		return
	}
	a.typeList(operands)
	a.equate(operands)
}

func isConstant(n *pg.Node) bool {
	for n.GetTypeCast() != nil {
		n = n.GetTypeCast().Arg
	}
	return n.GetAConst() != nil || n.GetParamRef() != nil
}

// inColumns spells out "constant IN (sealed columns)", since each column may need its own hash of the constant.
func (a *analyser) inColumns(n, constant *pg.Node, operands []operand, s *scope) {
	e := n.GetAExpr()
	var tests []*pg.Node
	for i, o := range operands[1:] {
		test := pg.MakeAExprNode(pg.A_Expr_Kind_AEXPR_OP, e.Name, e.Lexpr, *o.slot, -1)
		pair, left := test.GetAExpr(), operands[0].value
		if i > 0 {
			pair.Lexpr = proto.Clone(constant).(*pg.Node)
			left = a.expr(pair.Lexpr, s)
		}
		a.equate([]operand{{slot: &pair.Lexpr, value: left}, {slot: &pair.Rexpr, value: o.value}})
		tests = append(tests, test)
	}
	if builtinName(e.Name) == "=" {
		a.replace(n, joinedBy(pg.BoolExprType_OR_EXPR, tests))
	} else {
		a.replace(n, joinedBy(pg.BoolExprType_AND_EXPR, tests))
	}
}

// typeList follows PostgreSQL in giving the constants of an IN list, if there are several, one type with the left side.
func (a *analyser) typeList(operands []operand) {
	values := []value{operands[0].value}
	for _, o := range operands[1:] {
		if o.entry == nil && o.flow != nil {
			values = append(values, o.value)
		}
	}
	if len(values) < 3 || values[0].isPlain() || values[0].holder {
		return
	}
	common, clash := commonType(values)
	for i := 1; i < len(operands) && clash == nil; i++ {
		if operands[i].entry == nil {
			operands[i].value = a.converted(operands[i].value, common)
		}
	}
}

// equate analyses a test of the first operand for equality with each of the
// others. Where they turn out sealed, their blind indexes are compared.
func (a *analyser) equate(operands []operand) {
	var entry *config.Column
	for _, o := range operands {
		if o.isPlain() || o.holder || !o.untyped() && o.array != o.each {
			for _, o := range operands {
				a.plain(o.value, withPlain)
			}
			return
		}
		if o.entry != nil && entry != nil && o.entry != entry {
			a.refuseKeys(entry, o.entry)
		}
		entry = cmp.Or(entry, o.entry)
	}
	left := &operands[0]
	left.value = a.typed(left.value, comparedAs(operands[1].typ), left.each)
	for i := range operands {
		o := &operands[i]
		o.value = a.typed(o.value, comparedAs(left.typ), o.each)
		a.needExact(o.value)
		switch {
		case entry == nil:
			a.connect(left.flow, o.flow)
			a.noteConstantTest(o.value)
		case o.flow != nil:
			a.bind(o.flow, entry)
		}
	}
	a.later(func() { a.compareHashes(operands) })
}

func (a *analyser) compareHashes(operands []operand) {
	left := operands[0]
	entry := left.owner()
	if entry == nil {
		return
	}
	a.needSearch(entry)
	for i, o := range operands {
		if i > 0 && !sqltype.CanCompare(left.typ, o.typ) {
			a.fail(invalid("42883", "operator does not exist: %s = %s", left.typ.Base(), o.typ.Base()).WithColumn(entry.Name))
		}
		switch {
		case o.entry == nil && o.flow.group().hashOnly():
		case o.slot == nil:
			o.hash()
		case o.each:
			*o.slot = a.hashesOf(*o.slot, entry)
		default:
			*o.slot = a.hashOf(*o.slot, entry)
		}
	}
}

func (a *analyser) hashOf(n *pg.Node, entry *config.Column) *pg.Node {
	a.edited = true
	a.hashed[unwrapped(n)] = true
	return memberOf(n, a.member(entry))
}
