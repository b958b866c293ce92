package rewrite

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
)

// key is an item of ORDER BY, GROUP BY or DISTINCT ON.
type key struct {
	value
	slot   **pg.Node
	result *column // if it names a result column, by alias or position
}

// keys resolves such items. GROUP BY prefers an input column to a result
// column of the same name. Without results, every item is an expression.
func (a *analyser) keys(slots []**pg.Node, s *scope, results []*column, inputFirst bool) []key {
	var keys []key
	for _, slot := range slots {
		n := *slot
		if n.GetNode() == nil {
			continue // a plain DISTINCT
		}
		k := key{slot: slot}
		if results != nil && n.GetAConst() != nil {
			k.result = a.resultAt(int(n.GetAConst().GetIval().GetIval()), results)
		} else if k.result = a.resultNamed(n, s, results, inputFirst); k.result == nil {
			k.value = a.asText(a.expr(n, s))
		}
		if k.result != nil {
			k.result.value = a.asText(k.result.value)
			k.value = k.result.value
		}
		keys = append(keys, k)
	}
	return keys
}

// resultAt returns nil for a bad position, which the server will reject.
func (a *analyser) resultAt(position int, results []*column) *column {
	if position >= 1 && position <= len(results) && !hasUnknown(results[:position]) {
		return results[position-1]
	}
	a.positioned(results)
	return nil
}

func (a *analyser) resultNamed(n *pg.Node, s *scope, results []*column, inputFirst bool) *column {
	fields := n.GetColumnRef().GetFields()
	if len(fields) != 1 {
		return nil
	}
	name := fields[0].GetString_().GetSval()
	found := named(results, name)
	if len(found) == 0 {
		return nil
	}
	if inputFirst {
		inputs, open := s.find(name)
		if len(inputs) > 0 {
			return nil
		}
		if open {
			a.allPlain(valuesOf(found), unlisted)
		}
	}
	for _, other := range found[1:] {
		if other.bare == nil || other.bare != found[0].bare {
			a.allPlain(valuesOf(found), misuse{"sql.columns", "named by an ambiguous alias", "Give the result columns distinct names."})
		}
	}
	return found[0]
}

// order analyses a sort, and returns the result columns that it names. A
// sealed column may come after its row's key, where it breaks no tie.
func (a *analyser) order(list []*pg.Node, s *scope, results []*column) map[*column]bool {
	if len(list) == 0 {
		return nil
	}
	sorted := map[*column]bool{}
	var earlier []value
	for i, k := range a.keys(sortSlots(list), s, results, false) {
		if k.entry == nil || len(list[i].GetSortBy().UseOp) > 0 || !ridesAlong(k.value, earlier) {
			a.plain(k.value, inOrder)
		}
		earlier, sorted[k.result] = append(earlier, k.value), true
	}
	return sorted
}

func sortSlots(list []*pg.Node) []**pg.Node {
	slots := make([]**pg.Node, len(list))
	for i, n := range list {
		slots[i] = &n.GetSortBy().Node
	}
	return slots
}

func keyValues(keys []key) []value {
	values := make([]value, len(keys))
	for i, k := range keys {
		values[i] = k.value
	}
	return values
}

// orderOfSet analyses the ORDER BY of a set operation, which can only name result columns.
func (a *analyser) orderOfSet(list []*pg.Node, s *scope, results []*column) {
	if slices.ContainsFunc(list, func(n *pg.Node) bool {
		by := n.GetSortBy().Node
		return by.GetAConst() == nil && by.GetColumnRef() == nil
	}) {
		a.fail(invalid("0A000", "invalid UNION/INTERSECT/EXCEPT ORDER BY clause"))
	}
	a.order(list, &scope{parent: s, items: []*item{newItem("", results)}}, results)
}
