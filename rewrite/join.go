package rewrite

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/pgerr"
)

// maxJoinColumns is PostgreSQL's own limit.
const maxJoinColumns = 32767

// joinPair is the two columns that one name in USING stands for.
type joinPair struct{ left, right *column }

func (a *analyser) join(n *pg.Node, lateral *scope) []*item {
	e := n.GetJoinExpr()
	left := a.fromItem(e.Larg, lateral)
	right := a.fromItem(e.Rarg, &scope{parent: lateral.parent, items: slices.Concat(lateral.items, left)})
	leftColumns, rightColumns := left[len(left)-1].columns, right[len(right)-1].columns
	items := slices.Concat(left, right)
	a.condition(&e.Quals, &scope{parent: lateral.parent, items: items})

	pairs := a.joinPairs(e, leftColumns, rightColumns)
	merged := a.using(e, pairs)
	joined := &item{columns: slices.Clone(merged)}
	for _, c := range slices.Concat(leftColumns, rightColumns) {
		if !slices.ContainsFunc(pairs, func(p joinPair) bool { return p.left == c || p.right == c }) {
			joined.columns = append(joined.columns, c)
		}
	}
	if len(joined.columns) > maxJoinColumns {
		a.fail(pgerr.New(pgerr.CodeLimit, "joins can have at most %d columns", maxJoinColumns).WithRule("limit.columns"))
		joined.columns = nil
	}
	if e.Alias != nil {
		it := a.aliased(newItem("", joined.columns), e.Alias)
		a.encloseJoin(n, joined.columns, lateral)
		return []*item{it}
	}
	for _, it := range items {
		it.hidden = true
	}
	items = slices.DeleteFunc(items, func(it *item) bool { return it.name == "" })
	if e.JoinUsingAlias != nil {
		items = append(items, &item{name: e.JoinUsingAlias.Aliasname, columns: merged, hidden: true})
		if len(e.UsingClause) == 0 {
			e.JoinUsingAlias = nil
		}
	}
	return append(items, joined)
}

// encloseJoin makes a subquery of an aliased join whose USING was edited,
// because the alias hides the tables that the merged columns are now read from.
func (a *analyser) encloseJoin(n *pg.Node, columns []*column, lateral *scope) {
	i := slices.IndexFunc(columns, func(c *column) bool { return c.moved && c.entry != nil })
	if i < 0 {
		return
	}
	e, query := n.GetJoinExpr(), selectOf()
	// A subquery's items cannot see the ones before it, and LATERAL would let them all.
	if len(lateral.items) > 0 && slices.ContainsFunc(leaves(n), mayBeLateral) || !distinctlyNamed(columns) {
		a.refuse(columns[i].entry, misuse{"sql.join", "in USING or NATURAL when this join has an alias", "Write the condition with ON."})
		return
	}
	for _, c := range columns {
		query.TargetList = append(query.TargetList, pg.MakeResTargetNodeWithNameAndVal(c.name, c.ref(), -1))
	}
	query.FromClause = []*pg.Node{{Node: n.Node}}
	n.Node = &pg.Node_RangeSubselect{RangeSubselect: &pg.RangeSubselect{Subquery: selectNode(query), Alias: e.Alias}}
	e.Alias, e.JoinUsingAlias = nil, nil
}

func mayBeLateral(n *pg.Node) bool {
	return n.GetRangeVar() == nil && (n.GetRangeSubselect() == nil || n.GetRangeSubselect().Lateral)
}

func (a *analyser) joinPairs(e *pg.JoinExpr, left, right []*column) []joinPair {
	names := nameParts(e.UsingClause)
	open := hasUnknown(left) || hasUnknown(right)
	if e.IsNatural {
		if open {
			a.allPlain(valuesOf(slices.Concat(left, right)), unlisted)
		}
		for _, c := range left {
			if !c.unknown && named(right, c.name) != nil {
				names = append(names, c.name)
			}
		}
	}
	side := func(columns []*column, name string) *column {
		found := named(columns, name)
		switch {
		case len(found) > 1:
			a.fail(a.mismatch("42702", "common column name %s appears more than once in a joined table", shown(name)))
		case len(found) == 1:
			return found[0]
		case !hasUnknown(columns):
			a.fail(a.mismatch("42703", "column %s specified in USING clause does not exist in a joined table", shown(name)))
		}
		i := slices.IndexFunc(columns, func(c *column) bool { return c.unknown })
		if i < 0 {
			return &column{name: name, merged: nullConstant}
		}
		return &column{name: name, item: columns[i].item}
	}
	pairs := make([]joinPair, len(names))
	for i, name := range names {
		pairs[i] = joinPair{side(left, name), side(right, name)}
	}
	return pairs
}

// using returns the merged columns. USING would compare ciphertexts, so with a
// sealed column it becomes ON, and each merged column becomes an expression.
func (a *analyser) using(e *pg.JoinExpr, pairs []joinPair) []*column {
	spelledOut := slices.ContainsFunc(pairs, func(p joinPair) bool {
		return p.left.entry != nil || p.right.entry != nil || p.left.moved || p.right.moved
	})
	var merged []*column
	var tests []*pg.Node
	for _, p := range pairs {
		source := p.source(e.Jointype)
		c := &column{name: p.left.name, merged: p.expression(source), same: source, moved: spelledOut}
		if spelledOut {
			test := equalTo(p.left.ref(), p.right.ref())
			a.equate([]operand{{slot: &test.GetAExpr().Lexpr, value: p.left.value}, {slot: &test.GetAExpr().Rexpr, value: p.right.value}})
			tests = append(tests, test)
			c.value = a.oneOf("JOIN/USING", []value{p.left.value, p.right.value})
		} else {
			a.allPlain([]value{p.left.value, p.right.value}, withPlain)
		}
		if source != nil {
			c.origin = source.origin
			if c.isPlain() && source.isPlain() {
				c.typ, c.array = source.typ, source.array
			}
		}
		merged = append(merged, c)
	}
	if spelledOut {
		e.Quals, e.UsingClause, e.IsNatural, a.edited = joinedBy(pg.BoolExprType_AND_EXPR, tests), nil, false, true
	}
	return merged
}

// source returns the side that the merged column is read from, or nil if it takes either.
func (p joinPair) source(kind pg.JoinType) *column {
	switch kind {
	case pg.JoinType_JOIN_FULL:
		return nil
	case pg.JoinType_JOIN_RIGHT:
		return p.right
	}
	return p.left
}

// expression builds the merged column from the two sides. COALESCE also finds their common type.
func (p joinPair) expression(source *column) func() *pg.Node {
	return func() *pg.Node {
		left, right := p.left.typ.OID, p.right.typ.OID
		switch {
		case source != nil && (!source.isPlain() || left == right || left == 0 || right == 0):
			return source.ref()
		case source == p.right:
			return coalesce(p.right.ref(), p.left.ref())
		}
		return coalesce(p.left.ref(), p.right.ref())
	}
}
