package rewrite

import (
	"cmp"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/config"
	"pgseal/internal/sqltype"
)

// arrayExpr analyses ARRAY[...]. Directly under a cast, each element is cast in its place.
func (a *analyser) arrayExpr(n *pg.Node, s *scope, cast *value) value {
	elements := a.exprs(n.GetAArrayExpr().Elements, s)
	if slices.ContainsFunc(elements, func(v value) bool { return v.isPlain() || v.holder || v.array }) {
		a.allPlain(elements, withPlain)
		return value{array: slices.ContainsFunc(elements, isScalar)}
	}
	if len(elements) == 0 {
		if cast == nil {
			return value{}
		}
		return a.derived(&flow{kind: arrayFlow, node: n}, *cast)
	}
	for i, v := range elements {
		if cast != nil && v.entry == nil {
			elements[i] = a.converted(v, value{typ: cast.typ})
		}
	}
	element := a.oneOf("ARRAY", elements)
	if element.isPlain() {
		return value{}
	}
	return a.derived(&flow{kind: arrayFlow, node: n}, value{typ: element.typ, array: true}, element)
}

// isScalar reports whether v is known not to be a row.
func isScalar(v value) bool {
	_, _, builtin := sqltype.ByOID(v.typ.OID)
	return builtin
}

// arrayOf returns the value of an array gathered from v.
func (a *analyser) arrayOf(v value) value {
	if v.isPlain() || v.holder || v.array {
		a.plain(v, inFunction)
		return value{array: isScalar(v)}
	}
	return a.reshaped(a.asText(v), true)
}

// elementOf returns the value of an element of v.
func (a *analyser) elementOf(v value) value {
	if v.isPlain() || v.holder || !v.array {
		a.plain(v, inExpression)
		return value{}
	}
	return a.reshaped(v, false)
}

// reshaped rules out a bare test for NULL, whose boolean could not be put in or taken from an array.
func (a *analyser) reshaped(v value, array bool) value {
	result := a.derived(&flow{kind: joinFlow}, value{typ: v.typ, array: array}, v)
	if result.flow != nil {
		result.flow.group().reshaped = true
	}
	return result
}

func (a *analyser) subscript(v value, slice bool) value {
	switch {
	case v.holder:
		return value{holder: true}
	case slice && v.array && !v.isPlain():
		return a.reshaped(v, true)
	}
	return a.elementOf(v)
}

// containment has the operators that compare two arrays' elements, whatever their positions.
var containment = []string{"&&", "@>", "<@"}

func (a *analyser) contains(operands []operand) {
	left, right := &operands[0], &operands[1]
	if left.array && !left.isPlain() {
		right.value = a.typed(right.value, left.typ, true)
	} else if right.array && !right.isPlain() {
		left.value = a.typed(left.value, right.typ, true)
	}
	if !left.array || left.typ.OID != right.typ.OID {
		a.allPlain([]value{left.value, right.value}, inOperator)
		return
	}
	left.each, right.each = true, true
	a.equate(operands)
}

// equateArrays analyses = between arrays. Only constants will do, because hashesOf forgets an array's bounds.
func (a *analyser) equateArrays(left, right operand) {
	a.contains([]operand{left, right})
	a.later(func() {
		if entry := cmp.Or(left.owner(), right.owner()); entry != nil {
			a.refuse(entry, asArray)
		}
	})
}

var asArray = misuse{"sql.operator", "compared as an array", "Unnest the array first."}

// position analyses array_position(), which needs the array's bounds as they were sent.
func (a *analyser) position(array, sought operand) {
	if array.untyped() && sought.untyped() || array.entry != nil {
		a.allPlain([]value{array.value, sought.value}, inFunction)
		return
	}
	a.equate([]operand{sought, array})
	a.later(func() {
		if entry := array.owner(); entry != nil && !array.flow.group().hashOnly() {
			a.refuse(entry, asArray)
		}
	})
}

// hashesOf returns the array of the blind indexes of an array's elements, NULL for NULL.
func (a *analyser) hashesOf(array *pg.Node, entry *config.Column) *pg.Node {
	each := selectOf(a.hashOf(builtinCall("unnest", array), entry))
	hashes := &pg.SubLink{SubLinkType: pg.SubLinkType_ARRAY_SUBLINK, Subselect: selectNode(each)}
	return caseWhen(isNotNull(array), &pg.Node{Node: &pg.Node_SubLink{SubLink: hashes}}, nil)
}
