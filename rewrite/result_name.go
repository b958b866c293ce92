package rewrite

import (
	"fmt"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// resultName is the name that PostgreSQL gives a result column without an alias.
func resultName(n *pg.Node) string {
	if name, _ := figureName(n); name != "" {
		return name
	}
	return "?column?"
}

// figureName also reports whether the name is strong enough to survive a cast or a CASE around it.
func figureName(n *pg.Node) (name string, strong bool) {
	switch e := unwrapped(n).GetNode().(type) {
	case *pg.Node_ColumnRef:
		if names := nameParts(e.ColumnRef.Fields); len(names) > 0 {
			return names[len(names)-1], true
		}
	case *pg.Node_AIndirection:
		if names := nameParts(e.AIndirection.Indirection); len(names) > 0 {
			return names[len(names)-1], true
		}
		return figureName(e.AIndirection.Arg)
	case *pg.Node_FuncCall:
		_, name = splitName(e.FuncCall.Funcname)
		return name, true
	case *pg.Node_TypeCast:
		if name, strong = figureName(e.TypeCast.Arg); !strong {
			_, name = splitName(e.TypeCast.TypeName.Names)
		}
		return name, strong
	case *pg.Node_CollateClause:
		return figureName(e.CollateClause.Arg)
	case *pg.Node_CaseExpr:
		if name, strong = figureName(e.CaseExpr.Defresult); !strong {
			name = "case"
		}
		return name, strong
	case *pg.Node_SubLink:
		name = sublinkName(e.SubLink)
	default:
		name = keywordName(unwrapped(n))
	}
	return name, name != ""
}

func sublinkName(link *pg.SubLink) string {
	switch link.SubLinkType {
	case pg.SubLinkType_EXISTS_SUBLINK:
		return "exists"
	case pg.SubLinkType_ARRAY_SUBLINK:
		return "array"
	case pg.SubLinkType_EXPR_SUBLINK:
		first := leftmost(link.Subselect.GetSelectStmt())
		if len(first.TargetList) == 0 {
			return "column1"
		}
		if target := first.TargetList[0].GetResTarget(); target.Name == "" {
			return resultName(target.Val)
		}
		return first.TargetList[0].GetResTarget().Name
	}
	return ""
}

// Expressions that look like a function call are named after their keyword.
var keywordNames = map[protoreflect.Name]string{
	"A_ArrayExpr": "array", "RowExpr": "row", "CoalesceExpr": "coalesce", "GroupingFunc": "grouping", "MergeSupportFunc": "merge_action",
	"XmlSerialize": "xmlserialize", "JsonParseExpr": "json", "JsonScalarExpr": "json_scalar", "JsonSerializeExpr": "json_serialize",
	"JsonObjectConstructor": "json_object", "JsonArrayConstructor": "json_array", "JsonArrayQueryConstructor": "json_array",
	"JsonObjectAgg": "json_objectagg", "JsonArrayAgg": "json_arrayagg",
}

func keywordName(n *pg.Node) string {
	keyword := func(op fmt.Stringer, prefix, suffix string) string {
		return strings.ToLower(strings.TrimSuffix(strings.TrimPrefix(op.String(), prefix), suffix))
	}
	switch e := content(n).(type) {
	case nil:
	case *pg.A_Expr:
		if e.Kind == pg.A_Expr_Kind_AEXPR_NULLIF {
			return "nullif"
		}
	case *pg.MinMaxExpr:
		return keyword(e.Op, "IS_", "")
	case *pg.SQLValueFunction:
		return keyword(e.Op, "SVFOP_", "_N")
	case *pg.JsonFuncExpr:
		return keyword(e.Op, "", "_OP")
	case *pg.XmlExpr:
		if e.Op != pg.XmlExprOp_IS_DOCUMENT {
			return keyword(e.Op, "IS_", "")
		}
	default:
		return keywordNames[e.ProtoReflect().Descriptor().Name()]
	}
	return ""
}
