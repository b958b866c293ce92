package rewrite

import (
	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"pgseal/internal/sqltype"
)

// nullIf becomes a CASE, which evaluates its first operand twice.
func (a *analyser) nullIf(n *pg.Node, s *scope) value {
	e := n.GetAExpr()
	first, repeatable := e.Lexpr, !hasSubquery(e.Lexpr)
	if isValue(e.Lexpr) && isValue(e.Rexpr) && !a.stored {
		first = proto.Clone(first).(*pg.Node)
	}
	operands := []operand{a.operand(&e.Lexpr, s), a.operand(&e.Rexpr, s)}
	a.equate(operands)
	v := operands[0].value
	if v.isPlain() || v.holder || operands[1].isPlain() || !repeatable {
		a.plain(v, misuse{"sql.expression", "read by a subquery inside NULLIF", "Move NULLIF into the subquery."})
		return value{}
	}
	var test *flow
	if first != e.Lexpr {
		// Two values need no blind index to be compared, so the test has a copy of its own.
		test, v = v.flow, a.typed(a.expr(first, s), v.typ, v.array)
		test.group().copyOf = v.flow
	} else if v.flow != nil {
		v.flow.group().whole = true
	}
	a.later(func() {
		if v.owner() == nil && (test == nil || !a.hides(v.flow.group())) {
			if test != nil {
				test.group().plain = true
			}
			return
		}
		if v.owner() != nil && promotes(v.typ, operands[1].typ) {
			a.refuse(v.owner(), inCast)
		}
		a.replace(n, caseWhen(equalTo(e.Lexpr, e.Rexpr), nullConstant(), first))
		delete(a.hashed, unwrapped(first)) // it is used whole as well
	})
	if v.typ.OID == sqltype.Varchar.OID {
		v.typ = sqltype.Text
	}
	return a.derived(&flow{kind: joinFlow}, v, v)
}

func hasSubquery(n *pg.Node) bool {
	found := false
	walk(n, func(m proto.Message) bool {
		_, link := m.(*pg.SubLink)
		found = found || link
		return !found
	})
	return found
}
