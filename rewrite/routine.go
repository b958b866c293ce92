package rewrite

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/catalog"
	"pgseal/internal/sqltype"
)

// candidates returns the user's routines that a call may mean.
func (a *analyser) candidates(schema, name string, args int) []*catalog.Function {
	var found []*catalog.Function
	for _, fn := range a.cat.Functions[name] {
		inSchema := schema == fn.Schema || schema == "" && (fn.Visible || !a.cat.Session) ||
			schema == "pg_temp" && strings.HasPrefix(fn.Schema, "pg_temp_")
		// A call of a procedure lists its output parameters too.
		if inSchema && args >= len(fn.Args)-fn.Defaults && (args <= len(fn.Args) || fn.Variadic || fn.Kind == 'p') {
			found = append(found, fn)
		}
	}
	return found
}

func (a *analyser) signatureOf(call *pg.FuncCall) *catalog.Function {
	schema, name := splitName(call.Funcname)
	return a.signature(schema, name, len(call.Args))
}

// signature returns the routine that a call means if it takes or gives sealed
// values, and otherwise nil. Overloads must agree, as pgseal does not choose among them.
func (a *analyser) signature(schema, name string, args int) *catalog.Function {
	found := a.candidates(schema, name, args)
	i := slices.IndexFunc(found, func(fn *catalog.Function) bool {
		return isProtected(fn.Result) || slices.ContainsFunc(fn.Args, isProtected) || slices.ContainsFunc(fn.Columns, isProtected)
	})
	if i < 0 {
		return nil
	}
	for _, other := range found {
		switch {
		case sameResult(found[i], other) && slices.EqualFunc(found[i].Args, other.Args, sameProtection):
		case !a.cat.Session:
			a.fail(ErrAskBackend)
		default:
			a.fail(unsupported("sql.function", nil, "function %s is overloaded, and its forms differ in which values are sealed", quoteName(name)).
				WithHint("Give the forms different names."))
		}
	}
	a.touched = true
	return found[i]
}

func sameProtection(c, d *catalog.Column) bool {
	return isProtected(c) == isProtected(d) && (!isProtected(c) || c.TypeOID == d.TypeOID)
}

func sameResult(f, g *catalog.Function) bool {
	return sameProtection(f.Result, g.Result) &&
		slices.EqualFunc(f.Columns, g.Columns, func(c, d *catalog.Column) bool { return c.Name == d.Name && sameProtection(c, d) })
}

func (a *analyser) sealedCall(call *pg.FuncCall, fn *catalog.Function, s *scope) value {
	positional := len(call.Args) <= len(fn.Args) && !fn.Variadic && (fn.Kind != 'p' || outputsAreInputs(fn))
	for i, arg := range call.Args {
		var param *catalog.Column
		switch named := arg.GetNamedArgExpr(); {
		case named != nil:
			arg = named.Arg
			if at := slices.IndexFunc(fn.Args, func(c *catalog.Column) bool { return c.Name == named.Name }); at >= 0 {
				param = fn.Args[at]
			} else if fn.Kind != 'p' {
				a.fail(a.mismatch("42883", "function %s has no parameter %s", quoteName(fn.Name), shown(named.Name)))
			}
		case positional:
			param = fn.Args[i]
		case slices.ContainsFunc(fn.Args, isProtected):
			a.fail(unsupported("sql.function", nil, "pgseal cannot tell which arguments of %s are sealed", quoteName(fn.Name)).
				WithHint("Name the arguments, as in f(ssn => $1)."))
		}
		v := a.expr(arg, s)
		if call.AggDistinct {
			a.plain(v, inFunction)
		}
		a.pass(v, fn, param)
	}
	a.plan.Writes = a.plan.Writes || fn.Volatile
	return resultValue(fn)
}

// outputsAreInputs reports whether a procedure has no parameter that is OUT alone, which would shift the positions.
func outputsAreInputs(fn *catalog.Function) bool {
	return !slices.ContainsFunc(fn.Columns, func(out *catalog.Column) bool {
		return !slices.ContainsFunc(fn.Args, func(in *catalog.Column) bool { return in.Name == out.Name })
	})
}

// pass analyses an argument. What the routine does with a sealed one is out of
// sight, so the caller needs the grants for all that it could do.
func (a *analyser) pass(v value, fn *catalog.Function, param *catalog.Column) {
	if !isProtected(param) {
		a.plain(v, inFunction)
		return
	}
	target := storedValue(param)
	if target.holder {
		a.storeHolder(v, target)
		return
	}
	if target.entry.Search {
		a.needSearch(target.entry)
	}
	if fn.Volatile {
		a.needWrite(target.entry)
	}
	if v = a.typed(v, target.typ, target.array); v.flow != nil && !sqltype.CanCast(v.typ, target.typ, sqltype.Implicit) {
		a.fail(invalid("42883", "function %s does not take an argument of type %s", quoteName(fn.Name), v.typeString()))
	}
	a.seal(v, target, fn.Volatile)
}

func resultValue(fn *catalog.Function) value {
	var v value
	if fn.Result != nil {
		v = storedValue(fn.Result)
	}
	if v.entry != nil {
		v.typ = v.typ.Base()
		return v
	}
	if slices.ContainsFunc(fn.Columns, isProtected) {
		v.holder, v.fields = true, storedColumns(fn.Columns)
	}
	return v
}

// procedure analyses a CALL and returns its output parameters.
func (a *analyser) procedure(stmt *pg.CallStmt, s *scope) []*column {
	a.plan.Writes = true
	a.call(&pg.Node{Node: &pg.Node_FuncCall{FuncCall: stmt.Funccall}}, s)
	if fn := a.signatureOf(stmt.Funccall); fn != nil {
		return storedColumns(fn.Columns)
	}
	return []*column{{unknown: true}}
}
