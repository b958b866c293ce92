package rewrite

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/lexer"
	"pgseal/internal/plan"
	"pgseal/internal/sqltype"
)

// preparesOrExecutes looks for EXECUTE anywhere, because EXPLAIN and CREATE TABLE AS can come before it.
func preparesOrExecutes(st *lexer.Statement) bool {
	if len(st.Names) == 0 {
		return false
	}
	switch string(st.Names[0]) {
	case "prepare", "execute":
		return true
	case "explain", "create":
		return slices.ContainsFunc(st.Names, func(name []byte) bool { return string(name) == "execute" })
	}
	return false
}

// prepare plans the inner statement with the PREPARE's own parameters.
func (a *analyser) prepare(stmt *pg.PrepareStmt) {
	outer, inner := a.plan, &plan.Plan{}
	outer.Prepare = &plan.Prepare{Name: stmt.Name, Plan: inner}
	if st := a.req.Statement; !concerned(st, a.cat) && !ddlNeeded(st, a.cat) {
		return
	}
	a.declareParams(make([]uint32, len(stmt.Argtypes)))
	for i, n := range stmt.Argtypes[:min(len(stmt.Argtypes), len(a.params))] {
		declared := a.typeValue(n.GetTypeName())
		a.plain(declared, inCast)
		p := &a.params[i]
		if declared.typ.OID != 0 {
			p.typ, p.array = declared.typ.Base(), declared.array
		} else {
			p.foreign = builtinName(n.GetTypeName().Names) != "unknown"
		}
	}
	a.plan = inner
	if isQuery(stmt.Query) {
		a.results(a.subquery(stmt.Query, nil), false)
	} else {
		a.fail(a.utility(stmt.Query))
	}
	a.settle()
	a.describeParams(inner)
	a.plan, outer.Transient = outer, inner.Transient
	for i, v := range inner.Params {
		if v.Op != plan.Pass && i < len(stmt.Argtypes) {
			stmt.Argtypes[i] = &pg.Node{Node: &pg.Node_TypeName{TypeName: convertedType(v)}}
		}
	}
}

// convertedType is the type that a value has on the server.
func convertedType(v plan.Value) *pg.TypeName {
	switch v.Op {
	case plan.Presence, plan.IsMask:
		return typeName(false, builtinSchema, "bool")
	case plan.Emptiness, plan.Token:
		return typeName(v.Array, "text")
	case plan.Hash:
		return typeName(v.Array, "bytea")
	}
	return sealedTypeName(v.Column, v.Array)
}

// execute converts the arguments as the prepared statement's plan says.
func (a *analyser) execute(stmt *pg.ExecuteStmt) {
	a.plan.Transient = true
	var prepared *plan.Plan
	if a.req.Prepared != nil {
		prepared = a.req.Prepared(stmt.Name)
	}
	if prepared == nil {
		if len(stmt.Params) > 0 {
			// Its PREPARE may have been refused, and then the arguments may be secret.
			a.fail(invalid("26000", "prepared statement %s does not exist", shown(stmt.Name)))
		}
		return
	}
	a.repeatUses(prepared.Uses)
	a.plan.Results, a.plan.Writes, a.plan.Explains = prepared.Results, prepared.Writes, prepared.Explains
	if len(prepared.Params) > 0 && len(stmt.Params) != len(prepared.ParamTypes) {
		a.fail(invalid("42601", "wrong number of parameters for prepared statement %s", quoteName(stmt.Name)))
		return
	}
	written := slices.Clone(stmt.Params)
	for i, n := range written {
		if len(prepared.Params) == 0 || prepared.Params[i].Op == plan.Pass {
			a.plain(a.expr(n, nil), inFunction)
		}
	}
	for i, wanted := range prepared.Params {
		if wanted.Op == plan.Pass {
			continue
		}
		if i == len(stmt.Params) {
			stmt.Params = append(stmt.Params, nil)
		}
		stmt.Params[i], a.edited = a.executeArgument(written[wanted.Param-1], wanted), true
	}
}

// repeatUses checks the grants again, since they may have been withdrawn after PREPARE.
func (a *analyser) repeatUses(uses []plan.Use) {
	for _, use := range uses {
		if use.Read {
			a.needRead(use.Column)
		}
		if use.Search {
			a.needSearch(use.Column)
		}
		if use.Write {
			a.needWrite(use.Column)
		}
	}
}

// executeArgument returns what the server gets for one use of a constant argument.
func (a *analyser) executeArgument(n *pg.Node, wanted plan.Value) *pg.Node {
	var casts []sqltype.Type
	for n.GetTypeCast() != nil {
		typ, array, ok := builtinType(n.GetTypeCast().TypeName)
		if !ok || array != wanted.Array {
			break
		}
		casts, n = slices.Insert(casts, 0, typ), n.GetTypeCast().Arg
	}
	if list := n.GetAArrayExpr(); list != nil && wanted.Array {
		return a.executeArray(list, casts, wanted)
	}
	return a.executeConstant(n, casts, wanted)
}

func (a *analyser) executeArray(list *pg.A_ArrayExpr, casts []sqltype.Type, wanted plan.Value) *pg.Node {
	if wanted.Op == plan.Presence {
		return mustExpression("true")
	}
	element, array := wanted, &pg.A_ArrayExpr{}
	element.Array = false
	for _, n := range list.Elements {
		for _, typ := range casts {
			n = castTo(n, mustExpression("NULL::"+typ.String()).GetTypeCast().TypeName)
		}
		array.Elements = append(array.Elements, a.executeArgument(n, element))
	}
	return castTo(&pg.Node{Node: &pg.Node_AArrayExpr{AArrayExpr: array}}, convertedType(wanted))
}

func (a *analyser) executeConstant(n *pg.Node, casts []sqltype.Type, wanted plan.Value) *pg.Node {
	var f *flow
	if n.GetAConst() != nil {
		f = a.constant(n).flow
	}
	if f == nil {
		a.fail(unsupported("sql.store", wanted.Column, "argument %d of EXECUTE stands for a sealed value, so it must be a literal", wanted.Param).
			WithHint("Compute the value in the application."))
		return nullConstant()
	}
	a.flows = a.flows[:len(a.flows)-1] // it is converted here, and not when the flows settle
	v := wanted
	v.Param, v.Const, v.Literal, v.Negate = 0, f.source.Const, f.source.Literal, f.source.Negate
	if f.typ.OID == 0 && len(casts) == 0 {
		return a.send(v)
	}
	v.Input, v.Casts = f.typ, casts
	if f.typ.OID == 0 {
		v.Input = casts[0].Base()
	}
	if given := a.checkCasts(v); !sqltype.CanCast(given, wanted.Input, sqltype.Assignment) || f.typ.OID != 0 && wanted.Array {
		a.fail(invalid("42804", "parameter $%d of type %s cannot be coerced to the expected type %s", wanted.Param, given.Base(), wanted.Input))
	}
	v.Casts = slices.Concat(casts, []sqltype.Type{wanted.Input}, wanted.Casts)
	return a.send(v)
}
