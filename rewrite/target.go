package rewrite

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
)

// maxTargets is PostgreSQL's own limit.
const maxTargets = 1664

// star is a * in a select list, which stays as it is unless one of its columns needs an edit.
type star struct {
	node     *pg.Node
	list     *[]*pg.Node
	sources  []*column
	results  []*column
	expanded bool
}

func isStar(n *pg.Node) bool {
	steps := n.GetColumnRef().GetFields()
	if e := n.GetAIndirection(); e != nil {
		steps = e.Indirection
	}
	return len(steps) > 0 && steps[len(steps)-1].GetAStar() != nil
}

// targets analyses a select list or a RETURNING list.
func (a *analyser) targets(list *[]*pg.Node, s *scope) []*column {
	var columns []*column
	for _, n := range *list {
		target := n.GetResTarget()
		if isStar(target.Val) {
			columns = append(columns, a.starColumns(&star{node: n, list: list}, s)...)
		} else {
			columns = append(columns, a.targetColumn(target, s))
		}
		if len(columns) > maxTargets {
			a.fail(invalid("54011", "target lists can have at most %d entries", maxTargets))
			return nil
		}
	}
	// Columns that an edited USING has merged are no longer what * would give.
	for _, c := range columns {
		if c.bare != nil && c.bare.moved {
			a.spellOut(c)
		}
	}
	return columns
}

func (a *analyser) targetColumn(target *pg.ResTarget, s *scope) *column {
	c := &column{name: target.Name, target: target, written: resultName(target.Val), free: true}
	scalar := target.Val.GetSubLink() != nil
	c.value = a.expr(target.Val, s)
	if c.name == "" {
		c.name = c.written
		if scalar && c.label != "" {
			c.name = c.label
		}
		a.unnamed = append(a.unnamed, c)
	}
	return c
}

// starSources returns the columns that a star stands for, and their level.
func (a *analyser) starSources(n *pg.Node, s *scope) ([]*column, *scope) {
	if e := n.GetAIndirection(); e != nil {
		return a.starFields(e, s), s
	}
	qualifier := nameParts(n.GetColumnRef().Fields)
	if len(qualifier) == 0 {
		return s.visible(), s
	}
	if it, _ := s.item(qualifier); it == nil && a.namedArgument(qualifier[0]) != nil {
		return a.starFields(&pg.A_Indirection{Arg: columnRef(qualifier[0]), Indirection: []*pg.Node{nil}}, s), s
	}
	if it, level := a.qualified(n.GetColumnRef(), qualifier, s); it != nil {
		return it.columns, level
	}
	return nil, s
}

func (a *analyser) starColumns(st *star, s *scope) []*column {
	var level *scope
	st.sources, level = a.starSources(st.node.GetResTarget().Val, s)
	for _, source := range st.sources {
		c := &column{value: source.value, name: source.name, unknown: source.unknown, star: st, free: true}
		c.bare, c.target = source, &pg.ResTarget{Name: c.name, Val: &pg.Node{}}
		level.note(mention{node: c.target.Val, column: source, result: c, nested: level != s})
		a.touched = a.touched || c.entry != nil
		st.results = append(st.results, c)
	}
	return st.results
}

// starFields returns the columns of (row).*.
func (a *analyser) starFields(e *pg.A_Indirection, s *scope) []*column {
	steps := e.Indirection[:len(e.Indirection)-1]
	row := a.indirection(e, steps, s)
	if !row.holder {
		if row.entry != nil {
			a.field(row, "*")
		}
		a.plain(row, inRow)
		return []*column{{unknown: true}}
	}
	var columns []*column
	for _, f := range a.fieldsOf(row) {
		v := f.value
		v.origin = origin{}
		columns = append(columns, &column{value: v, name: f.name, unknown: f.unknown, merged: func() *pg.Node {
			path := append(slices.Clone(steps), pg.MakeStrNode(f.name))
			return &pg.Node{Node: &pg.Node_AIndirection{AIndirection: &pg.A_Indirection{Arg: e.Arg, Indirection: path}}}
		}})
	}
	return columns
}

func (st *star) expandable() bool {
	return st.expanded || distinctlyNamed(st.sources)
}

// spellOut makes sure that a result column has an entry of its own in its list.
func (a *analyser) spellOut(c *column) {
	st := c.star
	if st == nil || st.expanded {
		return
	}
	if !st.expandable() {
		a.fail(unsupported("sql.columns", c.owner(), "pgseal must list the columns of a * here, and their names are unknown or not distinct").
			WithHint("List the columns in place of *, and give them distinct names."))
		return
	}
	targets := make([]*pg.Node, len(st.results))
	for i, result := range st.results {
		result.target.Val.Node = st.sources[i].ref().Node
		if resultName(result.target.Val) == result.name {
			result.target.Name, result.written = "", result.name
			a.unnamed = append(a.unnamed, result)
		}
		targets[i] = &pg.Node{Node: &pg.Node_ResTarget{ResTarget: result.target}}
	}
	at := slices.Index(*st.list, st.node)
	*st.list = slices.Concat((*st.list)[:at], targets, (*st.list)[at+1:])
	st.expanded, a.edited = true, true
}
