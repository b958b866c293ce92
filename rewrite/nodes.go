package rewrite

import (
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

func columnRef(names ...string) *pg.Node { return pg.MakeColumnRefNode(stringNodes(names), -1) }

func stringNodes(names []string) []*pg.Node {
	nodes := make([]*pg.Node, len(names))
	for i, name := range names {
		nodes[i] = pg.MakeStrNode(name)
	}
	return nodes
}

// nameParts returns the strings in a list, and so leaves out a final star.
func nameParts(list []*pg.Node) []string {
	parts := make([]string, 0, len(list))
	for _, n := range list {
		if s := n.GetString_(); s != nil {
			parts = append(parts, s.Sval)
		}
	}
	return parts
}

func splitName(list []*pg.Node) (schema, name string) {
	if n := len(list); n > 1 {
		schema = list[n-2].GetString_().GetSval()
	}
	if n := len(list); n > 0 {
		name = list[n-1].GetString_().GetSval()
	}
	return schema, name
}

// builtinName returns the name of a function or operator, or "" if it is in a schema of the user's.
func builtinName(list []*pg.Node) string {
	if schema, name := splitName(list); schema == "" || schema == builtinSchema {
		return name
	}
	return ""
}

func quoteName(s string) string { return `"` + strings.ReplaceAll(s, `"`, `""`) + `"` }

func typeName(array bool, names ...string) *pg.TypeName {
	t := &pg.TypeName{Names: stringNodes(names), Typemod: -1}
	if array {
		t.ArrayBounds = []*pg.Node{pg.MakeIntNode(-1)}
	}
	return t
}

func castTo(n *pg.Node, t *pg.TypeName) *pg.Node {
	return &pg.Node{Node: &pg.Node_TypeCast{TypeCast: &pg.TypeCast{Arg: n, TypeName: t}}}
}

func memberOf(n *pg.Node, member string) *pg.Node { return indirect(n, pg.MakeStrNode(member)) }

func indirect(n, step *pg.Node) *pg.Node {
	return &pg.Node{Node: &pg.Node_AIndirection{AIndirection: &pg.A_Indirection{Arg: n, Indirection: []*pg.Node{step}}}}
}

func nullConstant() *pg.Node {
	return &pg.Node{Node: &pg.Node_AConst{AConst: &pg.A_Const{Isnull: true}}}
}

func equalTo(left, right *pg.Node) *pg.Node {
	return pg.MakeAExprNode(pg.A_Expr_Kind_AEXPR_OP, stringNodes([]string{"="}), left, right, -1)
}

func isNotNull(n *pg.Node) *pg.Node {
	return &pg.Node{Node: &pg.Node_NullTest{NullTest: &pg.NullTest{Arg: n, Nulltesttype: pg.NullTestType_IS_NOT_NULL}}}
}

// caseWhen builds a CASE of one branch. The last argument may be nil.
func caseWhen(condition, then, otherwise *pg.Node) *pg.Node {
	when := pg.MakeCaseWhenNode(condition, then, -1)
	return &pg.Node{Node: &pg.Node_CaseExpr{CaseExpr: &pg.CaseExpr{Args: []*pg.Node{when}, Defresult: otherwise}}}
}

func coalesce(args ...*pg.Node) *pg.Node {
	return &pg.Node{Node: &pg.Node_CoalesceExpr{CoalesceExpr: &pg.CoalesceExpr{Args: args}}}
}

func builtinCall(name string, args ...*pg.Node) *pg.Node {
	return pg.MakeFuncCallNode(stringNodes([]string{builtinSchema, name}), args, -1)
}

func joinedBy(op pg.BoolExprType, args []*pg.Node) *pg.Node {
	if len(args) == 1 {
		return args[0]
	}
	return pg.MakeBoolExprNode(op, args, -1)
}

func selectNode(stmt *pg.SelectStmt) *pg.Node {
	return &pg.Node{Node: &pg.Node_SelectStmt{SelectStmt: stmt}}
}

func selectOf(targets ...*pg.Node) *pg.SelectStmt {
	stmt := &pg.SelectStmt{Op: pg.SetOperation_SETOP_NONE, LimitOption: pg.LimitOption_LIMIT_OPTION_DEFAULT}
	for _, target := range targets {
		stmt.TargetList = append(stmt.TargetList, pg.MakeResTargetNodeWithVal(target, -1))
	}
	return stmt
}

func leftmost(stmt *pg.SelectStmt) *pg.SelectStmt {
	for stmt.Larg != nil {
		stmt = stmt.Larg
	}
	return stmt
}

// parenthesized returns a row of one without the word ROW. The parser never
// makes one, it prints as (n), and that parses as n.
func parenthesized(n *pg.Node) *pg.Node {
	return &pg.Node{Node: &pg.Node_RowExpr{RowExpr: &pg.RowExpr{Args: []*pg.Node{n}, RowFormat: pg.CoercionForm_COERCE_IMPLICIT_CAST}}}
}

func unwrapped(n *pg.Node) *pg.Node {
	for {
		row := n.GetRowExpr()
		if len(row.GetArgs()) != 1 || row.RowFormat != pg.CoercionForm_COERCE_IMPLICIT_CAST {
			return n
		}
		n = row.Args[0]
	}
}

// replace makes n stand for another node, which can still be edited afterwards.
func (a *analyser) replace(n, with *pg.Node) {
	n.Node = parenthesized(with).Node
	a.edited = true
}

// around parses a query of pgseal's own and puts inner in place of its empty "(SELECT)".
func around(template string, inner *pg.SelectStmt) *pg.SelectStmt {
	outer := mustStatement(template)
	walk(outer, func(m proto.Message) bool {
		from, ok := m.(*pg.RangeSubselect)
		if ok && len(from.Subquery.GetSelectStmt().TargetList) == 0 {
			from.Subquery = selectNode(inner)
			return false
		}
		return true
	})
	return outer.GetSelectStmt()
}

// walk visits m and then, unless visit returns false, all that is below it.
func walk(m proto.Message, visit func(proto.Message) bool) {
	if visit(m) {
		eachChild(m, func(child proto.Message) { walk(child, visit) })
	}
}

// eachChild visits the messages directly below m, in the order of its fields.
func eachChild(m proto.Message, visit func(proto.Message)) {
	if n, ok := m.(*pg.Node); ok {
		if inner := content(n); inner != nil {
			visit(inner)
		}
		return
	}
	r := m.ProtoReflect()
	fields := r.Descriptor().Fields()
	for i := range fields.Len() {
		field := fields.Get(i)
		switch {
		case field.Kind() != protoreflect.MessageKind || !r.Has(field):
		case field.IsList():
			list := r.Get(field).List()
			for j := range list.Len() {
				visit(list.Get(j).Message().Interface())
			}
		default:
			visit(r.Get(field).Message().Interface())
		}
	}
}

// content returns the message that a node wraps, or nil for an empty node.
func content(n *pg.Node) proto.Message {
	if n.GetNode() == nil {
		return nil
	}
	r := n.ProtoReflect()
	return r.Get(r.WhichOneof(r.Descriptor().Oneofs().Get(0))).Message().Interface()
}
