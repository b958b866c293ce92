package rewrite

import (
	"slices"

	"pgseal/internal/plan"
)

// read notes that the columns go to the client.
func (a *analyser) read(columns []*column) {
	for _, c := range columns {
		if c.holder {
			a.refuseHolder(c.value)
		}
		a.needResult(c.value)
	}
	a.later(func() {
		for _, c := range columns {
			if entry := c.owner(); entry != nil {
				a.checkIntact(c.value)
				a.needRead(entry)
			}
		}
	})
}

func (a *analyser) needResult(v value) {
	a.needWhole(v)
	a.needExact(v)
}

// checkIntact refuses a sealed value that would not open as what the query asked for.
func (a *analyser) checkIntact(v value) {
	switch entry := v.owner(); {
	case entry == nil:
	case v.folded:
		a.refuse(entry, onlyCompared)
	case !sameForm(v.typ, entry.Type):
		a.refuse(entry, inCast)
	}
}

// results is read for the statement's own result, which the plan describes.
func (a *analyser) results(columns []*column, narrow bool) {
	a.read(columns)
	if hasUnknown(columns) {
		return
	}
	a.later(func() {
		for _, c := range columns {
			result := plan.Result{Column: c.owner()}
			switch row := c.origin.row; {
			case result.Column != nil:
				result.Type = c.typ
				if narrow && a.mayNarrow && a.narrow(c) {
					result.Member, result.Table, result.Number = "encrypted", row.table.OID, c.origin.column.Number
				}
			case row != nil:
				result.RowKey = hasSealed(row.table) && slices.Contains(row.table.PrimaryKey, c.origin.column.Name)
			}
			a.plan.Results = append(a.plan.Results, result)
		}
	})
}

// narrow fetches only the ciphertext of a column that is to be revealed, which
// spares the server printing a composite and the proxy parsing one.
func (a *analyser) narrow(c *column) bool {
	if !c.free || c.array || c.origin.row == nil || c.typ != c.entry.Type || !a.reveals(c.entry) {
		return false
	}
	// A column of USING, spelled out, might change its type.
	if st := c.star; st != nil && !st.expanded &&
		(!st.expandable() || slices.ContainsFunc(st.sources, func(source *column) bool { return source.merged != nil })) {
		return false
	}
	a.spellOut(c)
	c.target.Name, c.target.Val = c.name, memberOf(c.target.Val, "encrypted")
	a.edited, a.narrowed = true, true
	return true
}
