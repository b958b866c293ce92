package rewrite

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
)

// implyEquality notes that rows are told apart by these values. The function
// that it returns, for a later step, says which must be compared by blind
// index. A sealed value need not if equal rows hold the same ciphertext: it
// rides along with its row's key, or is one constant.
func (a *analyser) implyEquality(values []value) func() []bool {
	for _, v := range values {
		if v.holder && !hasOwnKey(v) {
			a.refuseHolder(v)
		}
		a.needWhole(v)
	}
	return func() []bool {
		hashed := make([]bool, len(values))
		for i, v := range values {
			switch entry := v.owner(); {
			case entry == nil || ridesAlong(v, values) || isOneConstant(v):
			case v.array:
				a.refuse(entry, asArray)
			default:
				a.needSearch(entry)
				a.needExact(v)
				hashed[i] = true
			}
		}
		return hashed
	}
}

// hasOwnKey reports whether all that is sealed in a row rides along with a key in that row.
func hasOwnKey(row value) bool {
	fields := valuesOf(row.fields)
	return len(fields) > 0 && !slices.ContainsFunc(fields, func(v value) bool { return (v.entry != nil || v.holder) && !ridesAlong(v, fields) })
}

func isOneConstant(v value) bool {
	f := v.flow
	if f == nil || v.entry != nil {
		return false
	}
	for f.kind == castFlow {
		f = f.parts[0]
	}
	return f.kind == constantFlow || f.kind == argumentFlow
}

// tellApart analyses PARTITION BY and the argument of count(DISTINCT).
func (a *analyser) tellApart(slots []**pg.Node, s *scope) {
	a.hashKeys(a.keys(slots, s, nil, false))
}

func (a *analyser) hashKeys(keys []key) {
	if len(keys) == 0 {
		return
	}
	decide := a.implyEquality(keyValues(keys))
	a.later(func() {
		for i, hashed := range decide() {
			switch k := keys[i]; {
			case !hashed:
			case k.result != nil:
				*k.slot = a.hashOfResult(k.result)
			default:
				*k.slot = a.hashOf(*k.slot, k.owner())
			}
		}
	})
}

func (a *analyser) hashOfResult(c *column) *pg.Node {
	a.spellOut(c)
	a.edited = true
	return memberOf(c.target.Val, a.member(c.owner()))
}

// distinct turns DISTINCT into DISTINCT ON, with the blind index in place of each sealed column.
func (a *analyser) distinct(stmt *pg.SelectStmt, on []key, columns []*column) {
	switch {
	case len(on) > 0:
		a.hashKeys(on)
	case len(stmt.DistinctClause) > 0:
		for _, c := range columns {
			c.value = a.asText(c.value)
		}
		decide := a.implyEquality(valuesOf(columns))
		a.later(func() { a.distinctByHash(stmt, columns, decide()) })
	}
}

func (a *analyser) distinctByHash(stmt *pg.SelectStmt, columns []*column, hashed []bool) {
	first := slices.Index(hashed, true)
	if first < 0 {
		return
	}
	if hasUnknown(columns) {
		a.refuse(columns[first].owner(), unlisted)
	}
	stmt.DistinctClause = nil
	for i, c := range columns {
		on := pg.MakeAConstIntNode(int64(i+1), -1)
		if hashed[i] {
			on = a.hashOfResult(c)
		}
		stmt.DistinctClause = append(stmt.DistinctClause, on)
	}
}
