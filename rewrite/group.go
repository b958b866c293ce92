package rewrite

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"pgseal/internal/catalog"
)

// grouping is a GROUP BY clause. The server groups a sealed column by its
// blind index, so the rest of the query gets one of the group's values in the column's place.
type grouping struct {
	slots []**pg.Node
	sets  bool // it has ROLLUP, CUBE or GROUPING SETS
}

func (g *grouping) add(list []*pg.Node) {
	for i, n := range list {
		switch row := n.GetRowExpr(); {
		case n.GetGroupingSet() != nil:
			g.sets = true
			g.add(n.GetGroupingSet().Content)
		case row.GetRowFormat() == pg.CoercionForm_COERCE_IMPLICIT_CAST:
			g.add(row.Args)
		default:
			g.slots = append(g.slots, &list[i])
		}
	}
}

// forgetKeysUnderSets lets nothing ride along under grouping sets, where a key can be NULL beside a value.
func forgetKeysUnderSets(stmt *pg.SelectStmt, s *scope) {
	if !slices.ContainsFunc(stmt.GroupClause, func(n *pg.Node) bool { return n.GetGroupingSet() != nil }) {
		return
	}
	for _, it := range s.items {
		forgetKeys(it.columns)
	}
}

// findTwins pairs each computed item of GROUP BY with the select list's entries
// that repeat it. It runs before any edit.
func findTwins(stmt *pg.SelectStmt) map[*pg.Node][]*pg.ResTarget {
	var g grouping
	g.add(stmt.GroupClause)
	twins := map[*pg.Node][]*pg.ResTarget{}
	for _, slot := range g.slots {
		n := *slot
		if n.GetColumnRef() != nil || n.GetAConst() != nil {
			continue
		}
		for _, target := range stmt.TargetList {
			if sameTree(n, target.GetResTarget().Val) {
				twins[n] = append(twins[n], target.GetResTarget())
			}
		}
	}
	return twins
}

func (a *analyser) groupBy(stmt *pg.SelectStmt, s *scope, results []*column, twins map[*pg.Node][]*pg.ResTarget) {
	if len(stmt.GroupClause) == 0 {
		return
	}
	var g grouping
	g.add(stmt.GroupClause)
	keys := a.keys(g.slots, s, results, true)
	decide := a.implyEquality(keyValues(keys))
	a.later(func() {
		hashed := decide()
		if !slices.Contains(hashed, true) {
			return
		}
		s.mentions = outsideKeys(s.mentions, keys, twins)
		hashedColumns := map[*column]bool{}
		for i, k := range keys {
			switch {
			case hashed[i] && k.bare != nil:
				if g.sets && slices.ContainsFunc(keys[:i], func(other key) bool { return isSecondEntry(k, other) }) {
					a.refuse(k.owner(), misuse{"sql.expression", "two separate items of ROLLUP, CUBE or GROUPING SETS", "Group by it once."})
				}
				hashedColumns[k.bare.identity()] = true
				*k.slot = a.hashOf(k.bare.ref(), k.owner())
			case hashed[i]:
				a.groupByExpression(k, twins[*k.slot], g.sets)
			}
		}
		a.representGroups(s, hashedColumns, g.sets)
		if !g.sets {
			groupDependents(stmt, s, keys)
		}
	})
}

// isSecondEntry reports whether two keys are one column, which PostgreSQL may still null one at a time.
func isSecondEntry(k, other key) bool {
	return other.bare != nil && k.bare.identity() == other.bare.identity() && (k.result != other.result || k.typ != other.typ)
}

// outsideKeys leaves out the mentions inside computed result columns that are themselves grouped by.
func outsideKeys(mentions []mention, keys []key, twins map[*pg.Node][]*pg.ResTarget) []mention {
	inside := map[*pg.Node]bool{}
	for _, k := range keys {
		targets := twins[*k.slot]
		if k.result != nil {
			targets = []*pg.ResTarget{k.result.target}
		}
		for _, target := range targets {
			walk(target, func(m proto.Message) bool {
				n, isNode := m.(*pg.Node)
				if k.bare != nil || inside[n] {
					return false
				}
				inside[n] = isNode
				return true
			})
		}
	}
	return slices.DeleteFunc(mentions, func(m mention) bool { return inside[m.node] })
}

// groupDependents adds the columns that PostgreSQL would let a query select
// because it groups by their table's primary key. The server does not know that
// the unique index of a sealed key stands for one.
func groupDependents(stmt *pg.SelectStmt, s *scope, keys []key) {
	values := keyValues(keys)
	listed := map[*column]bool{}
	for _, k := range keys {
		if k.bare != nil {
			listed[k.bare.identity()] = true
		}
	}
	for _, m := range s.mentions {
		c := m.column.identity()
		if listed[c] || c.item == nil || c.item.table == nil || c.origin.row == nil {
			continue
		}
		if slices.ContainsFunc(c.item.table.Indexes, func(index *catalog.Index) bool {
			return index.Primary && c.origin.row.covered(indexColumns(index), values)
		}) {
			listed[c] = true
			stmt.GroupClause = append(stmt.GroupClause, c.ref())
		}
	}
}

// groupByExpression handles a sealed item that is more than a column.
func (a *analyser) groupByExpression(k key, targets []*pg.ResTarget, sets bool) {
	if k.result != nil {
		targets = []*pg.ResTarget{k.result.target}
	}
	if sets {
		a.refuse(k.owner(), misuse{"sql.expression", "part of a computed item of ROLLUP, CUBE or GROUPING SETS", "Compute the item in a subquery."})
	}
	grouped := *k.slot
	if len(targets) > 0 {
		grouped = targets[0].Val
		// Whether two expressions are the same depends on their literals.
		a.plan.Transient = a.plan.Transient || k.result == nil && len(a.req.Statement.Literals) > 0
	}
	*k.slot = a.hashOf(grouped, k.owner())
	for _, target := range targets {
		target.Val = a.representative(grouped, k.value, false)
	}
}

func (a *analyser) representGroups(s *scope, hashed map[*column]bool, sets bool) {
	for _, m := range s.mentions {
		if !hashed[m.column.identity()] || a.hashed[unwrapped(m.node)] && !m.nested {
			continue
		}
		if m.result != nil {
			a.spellOut(m.result)
		}
		a.replace(m.node, a.representative(m.column.ref(), m.column.value, sets))
	}
	for _, g := range s.groupings {
		for i, v := range g.values {
			if v.owner() != nil {
				g.node.Args[i] = a.hashOf(g.node.Args[i], v.owner())
			}
		}
	}
}

// representative returns one of a group's values. Under grouping sets it is
// NULL where the blind index is: in the rows of the sets that leave it out.
func (a *analyser) representative(n *pg.Node, v value, sets bool) *pg.Node {
	first := &pg.Node{Node: &pg.Node_AIndices{AIndices: &pg.A_Indices{Uidx: pg.MakeAConstIntNode(1, -1)}}}
	one := indirect(builtinCall("array_agg", n), first)
	if sets {
		return caseWhen(isNotNull(memberOf(n, a.member(v.owner()))), one, nil)
	}
	return one
}

// groupingCall is a call of GROUPING(), whose arguments must repeat items of GROUP BY.
type groupingCall struct {
	node   *pg.GroupingFunc
	values []value
}

func (a *analyser) groupingFunc(e *pg.GroupingFunc, s *scope) {
	if s == nil || !s.grouped {
		a.children(e, s, inFunction)
		return
	}
	s.aggregates++
	values := a.exprs(e.Args, s)
	s.aggregates--
	if slices.ContainsFunc(values, func(v value) bool { return v.holder }) {
		a.allPlain(values, inFunction)
	}
	s.groupings = append(s.groupings, groupingCall{e, values})
}
