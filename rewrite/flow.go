package rewrite

import (
	pg "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/config"
	"pgseal/internal/plan"
	"pgseal/internal/sqltype"
)

// flow is one step on the way from constants to the places where they are
// used. Whether a constant must be sealed may show only at the far end, as
// when a VALUES list in a WITH clause feeds an INSERT, so flows are recorded
// during the analysis and edited after it.
type flow struct {
	kind  flowKind
	typ   sqltype.Type
	array bool
	node  *pg.Node // to edit; nil for a step that has no syntax
	inner *pg.Node // of a wrapFlow
	parts []*flow
	fold  plan.Fold // of a foldFlow

	source   plan.Value    // of a constantFlow: its Param, Const or Literal
	argument *routineParam // of an argumentFlow
	pinned   bool          // the plan rests on this literal
	negated  bool          // by a sign outside its casts
	shared   bool          // a column of a query, so its uses are in another scope
	current  *pg.Node      // the stored value that stays if this constant is a mask

	parent  *flow // towards the root of its group
	fate    fate  // valid at the root
	reached bool
	demand  demand // all that its uses ask of it
}

type flowKind uint8

const (
	constantFlow flowKind = iota // a literal, a parameter, TRUE, FALSE or NULL
	argumentFlow                 // a parameter of the routine being defined
	castFlow
	foldFlow
	wrapFlow  // syntax that only the plain value needs: a sign, a collation
	arrayFlow // ARRAY[...]
	joinFlow  // any of its parts, or their elements, or an array of them
)

// fate is common to all connected flows, because they must have one type on the server.
type fate struct {
	entry      *config.Column
	plain      bool // the server must see it
	whole      bool // some use needs more than a blind index or a test for NULL
	used       bool // that use is more than a comparison with other constants
	nullTested bool
	reshaped   bool // passes into or out of an array

	// Of a group that only meets other constants:
	standIn plan.Op        // Emptiness or Token, if that is what the server gets
	beside  *config.Column // the entry whose value it may repeat
	copyOf  *flow          // the constant that it does repeat, because an edit has written that twice
}

// demand is what a use asks of the constants that reach it.
type demand struct {
	flow   *flow
	stored bool // assigned to the column, under its length limit and rounding
	exact  bool // compared or returned, as it is
	casts  []sqltype.Type
	fold   plan.Fold
}

func (f *flow) root() *flow {
	for f.parent != nil {
		if f.parent.parent != nil {
			f.parent = f.parent.parent
		}
		f = f.parent
	}
	return f
}

func (f *flow) group() *fate { return &f.root().fate }

func (f *flow) isNull() bool { return f.source.Const != nil && f.source.Const.Null }

// converts reports whether the proxy reads the group's constants, and so must do their casts and folds.
func (g *fate) converts() bool { return g.entry != nil || g.standIn != plan.Pass && !g.plain }

// hashOnly reports whether the server gets blind indexes in place of the group's constants.
func (g *fate) hashOnly() bool { return g.entry != nil && !g.whole }

// onlyNullTested reports whether nothing is asked of the group's constants but whether they are NULL.
func (g *fate) onlyNullTested() bool {
	return g.entry == nil && g.nullTested && !g.plain && !g.whole && !g.reshaped
}

// flexible records a flow and returns its value.
func (a *analyser) flexible(f *flow) value {
	a.flows = append(a.flows, f)
	for _, part := range f.parts {
		a.connect(part, f)
	}
	return value{typ: f.typ, array: f.array, flow: f}
}

// derived returns a value like result that comes from the sources, none of
// which is plain. If one is sealed, so are the rest.
func (a *analyser) derived(f *flow, result value, sources ...value) value {
	f.typ, f.array = result.typ, result.array
	v := value{typ: result.typ, array: result.array}
	for _, source := range sources {
		if source.flow != nil {
			f.parts = append(f.parts, source.flow)
		}
		if source.entry != nil && v.entry != nil && source.entry != v.entry {
			a.refuseKeys(v.entry, source.entry)
		}
		if source.entry != nil {
			v.entry = source.entry
		}
		v.folded = v.folded || source.folded
	}
	if len(f.parts) > 0 || v.entry == nil {
		v.flow = a.flexible(f).flow
	}
	if v.entry != nil && v.flow != nil {
		a.bind(v.flow, v.entry)
		v.flow.group().whole = true
	}
	return v
}

func (a *analyser) connect(f, g *flow) {
	if f, g = f.root(), g.root(); f == g {
		return
	}
	g.parent = f
	if g.fate.entry != nil {
		a.bind(f, g.fate.entry)
	}
	f.fate.plain = f.fate.plain || g.fate.plain
	f.fate.used = f.fate.used || g.fate.used
	f.fate.whole = f.fate.whole || g.fate.whole
	f.fate.reshaped = f.fate.reshaped || g.fate.reshaped
	f.fate.nullTested = f.fate.nullTested || g.fate.nullTested
}

func (a *analyser) bind(f *flow, entry *config.Column) {
	g := f.group()
	if g.entry != nil && g.entry != entry {
		a.refuseKeys(g.entry, entry)
	}
	g.entry = entry
}

// needWhole notes that v, should it be sealed, is needed as a whole sealed value.
func (a *analyser) needWhole(v value) {
	if v.flow != nil {
		g := v.flow.group()
		g.whole, g.used = true, true
	}
}

// needExact notes that v, should it be sealed, must be neither rounded nor cut.
func (a *analyser) needExact(v value) {
	if v.flow != nil {
		a.demands = append(a.demands, demand{flow: v.flow, exact: true})
	}
}

// typed gives an untyped constant its type.
func (a *analyser) typed(v value, typ sqltype.Type, array bool) value {
	if !v.untyped() {
		return v
	}
	v.typ, v.array = typ.Base(), array
	v.flow.typ, v.flow.array = v.typ, array
	if number := v.flow.source.Param; number > 0 {
		a.params[number-1].infer(v.typ, array)
	}
	return v
}

func (a *analyser) asText(v value) value { return a.typed(v, sqltype.Text, false) }

// converted returns v as a value of another type, to which PostgreSQL would cast it unasked.
func (a *analyser) converted(v value, to value) value {
	if v = a.typed(v, to.typ, to.array); v.flow == nil || v.typ.OID == to.typ.OID {
		return v
	}
	return a.derived(&flow{kind: castFlow}, value{typ: to.typ.Base(), array: to.array}, v)
}

// oneOf returns the value of a construct that yields one of its inputs.
func (a *analyser) oneOf(construct string, values []value) value {
	common, clash := commonType(values)
	var entry *config.Column
	mixed := false
	for _, v := range values {
		mixed = mixed || v.isPlain() || v.holder
		if v.entry != nil {
			entry = v.entry
		}
	}
	if clash != nil && entry != nil && !mixed {
		a.fail(invalid("42804", "%s types %s and %s cannot be matched", construct, clash[0].typeString(), clash[1].typeString()))
	}
	if mixed || clash != nil {
		a.allPlain(values, withPlain)
		return value{}
	}
	if entry != nil && !keeps(entry, common.typ.Base()) {
		a.refuse(entry, inCast)
	}
	sources := make([]value, len(values))
	for i, v := range values {
		sources[i] = a.converted(v, common)
	}
	return a.derived(&flow{kind: joinFlow}, common, sources...)
}
