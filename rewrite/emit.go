package rewrite

import (
	"strconv"

	pg "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/plan"
)

// A marker is a parameter above any that a client can send. It holds a
// constant's place while the tree is printed.
const firstMarker = maxParams + 1

func (a *analyser) marker(v plan.Value) *pg.Node {
	a.markers = append(a.markers, v)
	return pg.MakeParamRefNode(int32(firstMarker+len(a.markers)-1), -1)
}

// emit fills in the plan's SQL, and pins each literal that no marker stands for.
func (a *analyser) emit(root *pg.Node) {
	if a.err != nil {
		return
	}
	st := a.req.Statement
	for i, literal := range st.Literals {
		if !a.marked[i] {
			a.plan.Pinned = append(a.plan.Pinned, plan.Pin{Literal: i, Text: string(st.SQL[literal.Start:literal.End])})
		}
	}
	if a.plan.Prepare == nil {
		a.describeParams(a.plan)
	}
	if !a.edited {
		return
	}
	sql, err := deparse(root)
	if err == nil {
		a.plan.Parts, err = a.cut(sql)
	}
	a.fail(err)
}

func (a *analyser) cut(sql string) ([]plan.Part, error) {
	scanned, err := pg.Scan(sql)
	if err != nil {
		return nil, errDeparse
	}
	var parts []plan.Part
	var done int32
	for _, token := range scanned.Tokens {
		if token.Token != pg.Token_PARAM {
			continue
		}
		if number, _ := strconv.Atoi(sql[token.Start+1 : token.End]); number >= firstMarker {
			parts = append(parts, plan.Part{SQL: sql[done:token.Start], Value: &a.markers[number-firstMarker]})
			done = token.End
		}
	}
	return append(parts, plan.Part{SQL: sql[done:]}), nil
}
