package rewrite

import (
	"slices"
	"strconv"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"pgseal/internal/pgerr"
)

// An edit can use a node twice, so nested edits can multiply the size of a
// tree: maxCopies bounds that factor. The deparser recurses in C, so the height is bounded too.
const (
	maxCopies = 16
	maxHeight = 9000
)

// census counts a tree's nodes as they will be printed, and as they are in memory.
type census struct {
	printed  int
	distinct map[any]struct{} // by content, which a node shares with parentheses around it
}

var errDeparse = pgerr.Unsupported("sql.deparse", "pgseal cannot write this statement back as SQL with the same meaning").
	WithHint("Move its unusual syntax into a view, or into a statement that uses no sealed column.")

// deparse prints a statement, and proves the text right by parsing it again.
func deparse(stmt *pg.Node) (string, error) {
	if !tidy(stmt, maxHeight, &census{distinct: map[any]struct{}{}}) {
		return "", errTooDeep
	}
	sql, err := printed(stmt)
	if err != nil {
		// The deparser leaves out some parentheses that precedence needs.
		stmt = proto.Clone(stmt).(*pg.Node)
		parenthesizeOperands(stmt)
		sql, err = printed(stmt)
	}
	return sql, err
}

func printed(stmt *pg.Node) (string, error) {
	sql, err := pg.Deparse(&pg.ParseResult{Version: parserVersion, Stmts: []*pg.RawStmt{{Stmt: stmt}}})
	if err != nil {
		return "", errDeparse
	}
	again, err := parseSQL(sql)
	if err != nil && pgerr.From(err).Code == pgerr.CodeTooDeep {
		return "", err
	}
	if err != nil || len(again) != 1 || !sameTree(stmt, again[0]) {
		return "", errDeparse
	}
	return sql, nil
}

// parserVersion is what the deparser expects to find on a tree.
var parserVersion = func() int32 {
	tree, _ := pg.Parse("")
	return tree.GetVersion()
}()

// tidy brings an edited tree to the form that the parser would give it, and
// reports whether it is within the bounds.
func tidy(m proto.Message, height int, count *census) bool {
	if count.printed > maxCopies*(len(count.distinct)+1000) || height == 0 {
		return false
	}
	if n, ok := m.(*pg.Node); ok {
		n.Node = unwrapped(n).Node
		count.printed++
		count.distinct[n.Node] = struct{}{}
	}
	if multi, ok := m.(*pg.MultiAssignRef); ok && multi.Colno > 1 {
		return true // only the first column's source is printed
	}
	ok := true
	eachChild(m, func(child proto.Message) { ok = ok && tidy(child, height-1, count) })
	switch e := m.(type) {
	case *pg.BoolExpr:
		if first := e.Args[0].GetBoolExpr(); first.GetBoolop() == e.Boolop && e.Boolop != pg.BoolExprType_NOT_EXPR {
			e.Args = slices.Concat(first.Args, e.Args[1:])
		}
	case *pg.CopyStmt:
		for _, n := range e.Options {
			// The deparser keeps only one spelling of a switch.
			if option := n.GetDefElem(); option.Arg.GetBoolean() != nil || option.Arg.GetInteger() != nil && option.Defname == "header" {
				option.Arg = pg.MakeStrNode(strconv.FormatBool(option.Arg.GetBoolean().GetBoolval() || option.Arg.GetInteger().GetIval() != 0))
			}
		}
	case *pg.TypeName:
		// The deparser would print these as char and bit, which have a length of 1.
		if schema, name := splitName(e.Names); schema == builtinSchema && len(e.Typmods) == 0 && (name == "bpchar" || name == "bit") {
			e.Names = e.Names[1:]
		}
	case *pg.A_Indirection:
		switch e.Arg.Node.(type) {
		case *pg.Node_CaseExpr, *pg.Node_CoalesceExpr, *pg.Node_SubLink:
			e.Arg = parenthesized(e.Arg)
		}
	}
	return ok
}

func parenthesizeOperands(root proto.Message) {
	walk(root, func(m proto.Message) bool {
		switch e := m.(type) {
		case *pg.A_Indirection:
			if e.Arg.GetColumnRef() == nil || e.Indirection[0].GetAIndices() != nil {
				e.Arg = parenthesized(e.Arg)
			}
		case *pg.A_Expr:
			parenthesize(&e.Lexpr, &e.Rexpr)
			parenthesizeAll(e.Rexpr.GetList().GetItems())
		case *pg.BoolExpr:
			parenthesizeAll(e.Args)
		case *pg.FuncCall:
			if e.Funcformat == pg.CoercionForm_COERCE_SQL_SYNTAX {
				parenthesizeAll(e.Args)
			}
		case *pg.NullTest:
			parenthesize(&e.Arg)
		case *pg.BooleanTest:
			parenthesize(&e.Arg)
		case *pg.TypeCast:
			parenthesize(&e.Arg)
		case *pg.CollateClause:
			parenthesize(&e.Arg)
		case *pg.SubLink:
			parenthesize(&e.Testexpr)
		case *pg.JsonIsPredicate:
			parenthesize(&e.Expr)
		case *pg.SelectStmt:
			parenthesize(&e.LimitCount, &e.LimitOffset)
		}
		return true
	})
}

func parenthesizeAll(list []*pg.Node) {
	for i := range list {
		parenthesize(&list[i])
	}
}

// parenthesize wraps each operand that is itself built with an operator.
func parenthesize(slots ...**pg.Node) {
	for _, slot := range slots {
		switch e := (*slot).GetNode().(type) {
		case *pg.Node_AExpr, *pg.Node_BoolExpr, *pg.Node_NullTest, *pg.Node_BooleanTest,
			*pg.Node_CollateClause, *pg.Node_JsonIsPredicate, *pg.Node_TypeCast:
			*slot = parenthesized(*slot)
		case *pg.Node_SubLink:
			if e.SubLink.Testexpr != nil {
				*slot = parenthesized(*slot)
			}
		case *pg.Node_FuncCall:
			if e.FuncCall.Funcformat == pg.CoercionForm_COERCE_SQL_SYNTAX {
				*slot = parenthesized(*slot)
			}
		}
	}
}

// sameTree compares two trees but for positions and parentheses.
func sameTree(x, y proto.Message) bool {
	if n, ok := x.(*pg.Node); ok {
		x, y = content(unwrapped(n)), content(unwrapped(y.(*pg.Node)))
		if x == nil || y == nil {
			return x == y
		}
	}
	rx, ry := x.ProtoReflect(), y.ProtoReflect()
	if rx.Descriptor() != ry.Descriptor() {
		return false
	}
	fields := rx.Descriptor().Fields()
	for i := range fields.Len() {
		field := fields.Get(i)
		if isSpelling(field) {
			continue
		}
		if has := rx.Has(field); has != ry.Has(field) || has && !sameField(field, rx.Get(field), ry.Get(field)) {
			return false
		}
	}
	return true
}

// isSpelling reports whether a field says only where or how a thing was written.
func isSpelling(field protoreflect.FieldDescriptor) bool {
	name := string(field.Name())
	return strings.HasSuffix(name, "location") || name == "stmt_len" || name == "row_format" || name == "funcformat"
}

func sameField(field protoreflect.FieldDescriptor, x, y protoreflect.Value) bool {
	switch {
	case field.Kind() != protoreflect.MessageKind:
		return x.Equal(y)
	case !field.IsList():
		return sameTree(x.Message().Interface(), y.Message().Interface())
	}
	xs, ys := x.List(), y.List()
	if xs.Len() != ys.Len() {
		return false
	}
	for i := range xs.Len() {
		if !sameTree(xs.Get(i).Message().Interface(), ys.Get(i).Message().Interface()) {
			return false
		}
	}
	return true
}
