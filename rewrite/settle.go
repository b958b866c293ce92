package rewrite

import (
	"cmp"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/config"
	"pgseal/internal/plan"
	"pgseal/internal/sqltype"
)

// settle does the pending work, now that every use of every flow is known.
func (a *analyser) settle() {
	a.hideSentinels()
	for i := 0; i < len(a.steps) && a.err == nil; i++ {
		a.steps[i]()
	}
	if a.err == nil {
		a.checkParams()
		a.spreadDemands()
	}
	for i := 0; i < len(a.flows) && a.err == nil; i++ {
		a.editFlow(a.flows[i])
	}
	for _, f := range a.flows {
		if f.pinned {
			a.marked[f.source.Literal] = false // sending a copy of it may have marked it
		}
	}
	for _, c := range a.unnamed {
		if c.target.Name == "" && c.written != resultName(c.target.Val) {
			c.target.Name = c.name
		}
	}
	a.pending = pending{}
}

func (a *analyser) spreadDemands() {
	for _, d := range a.demands {
		if d.flow.group().converts() {
			a.spread(d.flow, d)
		}
	}
	// A flow comes after its parts, so this reaches the outermost first.
	for _, f := range slices.Backward(a.flows) {
		if f.group().converts() && !f.reached {
			a.spread(f, demand{})
		}
	}
}

// spread carries a demand down to the constants, and gathers the casts on the
// way, since the proxy must apply them before it seals.
func (a *analyser) spread(f *flow, d demand) {
	entry := cmp.Or(f.group().entry, f.group().beside)
	d.casts = effective(entry, f.typ, d.casts)
	if f.reached {
		if !d.stored && !d.exact {
			return
		}
		if !slices.Equal(d.casts, f.demand.casts) || d.fold != f.demand.fold {
			a.fail(unsupported("sql.cast", entry, "a value for sealed column %s is converted in two different ways", entry.Name).
				WithHint("Cast it once, where it is first written."))
			return
		}
		if (f.demand.stored || !d.stored) && (f.demand.exact || !d.exact) {
			return
		}
		d.stored, d.exact = d.stored || f.demand.stored, d.exact || f.demand.exact
	}
	f.reached, f.demand = true, d
	switch {
	case f.kind == castFlow:
		d.casts = slices.Concat([]sqltype.Type{f.typ}, d.casts)
	case f.kind == foldFlow && (len(d.casts) > 0 || (d.fold|f.fold)&plan.ChangesCase == plan.ChangesCase):
		a.refuse(entry, withPlain)
	case f.kind == foldFlow && entry.Normalize == config.Lowercase && f.group().hashOnly():
		d.fold |= f.fold &^ plan.ChangesCase
	case f.kind == foldFlow:
		d.fold |= f.fold
	}
	for _, part := range f.parts {
		a.spread(part, d)
	}
}

// effective drops the casts that change nothing. Beside char(n), text and
// varchar differ: they compare with it under different rules.
func effective(entry *config.Column, from sqltype.Type, casts []sqltype.Type) []sqltype.Type {
	var kept []sqltype.Type
	for _, to := range casts {
		same := from.OID == to.OID || sameForm(from, to) && entry.Type.OID != sqltype.Char.OID
		if !same || to.Typmod >= 0 && to != from {
			kept = append(kept, to)
			from = to
		}
	}
	return kept
}

// editFlow gives a flow's node the type that its group has on the server.
func (a *analyser) editFlow(f *flow) {
	g := f.group()
	switch {
	case g.entry != nil && g.plain:
		a.refuseBothWays(g.entry)
	case f.kind == argumentFlow:
		a.settleArgument(f)
	case g.copyOf != nil && g.copyOf.group().entry != nil && !a.hides(g):
		a.refuseBothWays(g.copyOf.group().entry)
	case g.entry == nil && !a.hides(g):
		if f.kind == constantFlow {
			a.passConstant(f)
		}
	case f.node == nil || f.pinned:
	case f.kind == constantFlow:
		a.replace(f.node, a.hiddenConstant(f))
	case f.kind == arrayFlow && !g.converts():
		a.replace(f.node, mustExpression("true"))
	case f.kind == arrayFlow:
		a.replace(f.node, castTo(&pg.Node{Node: f.node.Node}, serverType(f)))
	case f.kind == castFlow:
		a.dropCast(f.node, serverType(f))
	case f.kind == wrapFlow:
		a.replace(f.node, f.inner)
	case f.kind == foldFlow:
		a.replace(f.node, f.node.GetFuncCall().Args[0])
	}
}

// hides reports whether a group that no column binds is kept from the server
// all the same. An optional filter sends its secret a second time to test it for NULL.
func (a *analyser) hides(g *fate) bool {
	return a.touched && !a.stored && (g.onlyNullTested() || g.entry == nil && g.converts())
}

func serverType(f *flow) *pg.TypeName {
	switch g := f.group(); {
	case !g.converts():
		return typeName(false, builtinSchema, "bool")
	case g.entry == nil:
		return typeName(f.array, "text")
	case g.hashOnly():
		return typeName(f.array, "bytea")
	default:
		return sealedTypeName(g.entry, f.array)
	}
}
