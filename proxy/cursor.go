package proxy

import (
	"slices"

	"pgseal/internal/plan"
)

// maxRetypedCursors bounds what a session leaves behind by ending its cursors with COMMIT.
const maxRetypedCursors = 1000

// retypedCursors has the columns of each cursor that gives a sealed value
// another type than the map's, as ssn::text does. FETCH itself does not show that.
type retypedCursors map[string][]plan.Result

// follow takes a DECLARE or a CLOSE.
func (c *retypedCursors) follow(name string, p *planned) {
	delete(*c, name)
	if p == nil || !slices.ContainsFunc(p.plan.Results, func(r plan.Result) bool { return r.Column != nil && r.Type != r.Column.Type }) {
		return
	}
	if *c == nil || len(*c) == maxRetypedCursors {
		*c = retypedCursors{}
	}
	(*c)[name] = p.plan.Results
}

// fetch returns the plan of a FETCH from the named cursor.
func (c retypedCursors) fetch(name string) *plan.Plan {
	return &plan.Plan{Results: c[name], Transient: c[name] != nil}
}
