package rewrite

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"pgseal/internal/catalog"
	"pgseal/internal/config"
	"pgseal/internal/pgerr"
)

// routineOption returns the argument of one of a routine's or a DO block's options, or nil.
func routineOption(options []*pg.Node, name string) *pg.Node {
	for _, n := range options {
		if n.GetDefElem().Defname == name {
			return n.GetDefElem().Arg
		}
	}
	return nil
}

func routineLanguage(options []*pg.Node, fallback string) string {
	if language := routineOption(options, "language"); language != nil {
		return language.GetString_().GetSval()
	}
	return fallback
}

func (a *analyser) createRoutine(s *pg.CreateFunctionStmt) error {
	outer := a.cat
	defer func() { a.cat = outer }()
	for _, n := range s.Options {
		// A body in a string is resolved when it runs, under the routine's own settings.
		if set := n.GetDefElem().Arg.GetVariableSetStmt(); set.GetName() == "search_path" && len(set.Args) > 0 && s.SqlBody == nil {
			var path []string
			for _, arg := range set.Args {
				path = append(path, arg.GetAConst().GetSval().GetSval())
			}
			a.cat = withSearchPath(outer, path)
		}
	}
	for _, n := range s.Parameters {
		if err := a.plainExpression(n.GetFunctionParameter().Defexpr, definition{}, "a parameter's default"); err != nil {
			return err
		}
	}
	schema, name := splitName(s.Funcname)
	if schema == "" {
		schema = outer.CurrentSchema
	}
	r := routine{label: "routine " + quoteName(name), language: routineLanguage(s.Options, "sql"), allowed: a.guard().AllowsRoutine(schema, name)}
	if s.SqlBody != nil {
		return a.sqlBody(s, atomicStatements(s.SqlBody))
	}
	text := routineOption(s.Options, "as").GetList().GetItems()
	if len(text) == 0 || r.language == "c" || r.language == "internal" {
		return nil
	}
	source := text[0].GetString_()
	if r.language == "sql" && !r.allowed {
		if statements, err := parseSQL(source.Sval); err == nil && !slices.ContainsFunc(statements, isUtility) {
			return a.sqlText(s, source, statements)
		}
	}
	for _, t := range signatureTypes(s) {
		if entry := a.columnTypeEntry(t); entry != nil && !r.allowed {
			return r.refuse("it takes or returns sealed column " + entry.Name)
		}
	}
	r.takesRows = a.takesRows(s)
	return a.proceduralBody(r, source.Sval)
}

func isUtility(n *pg.Node) bool {
	if query := n.GetSelectStmt(); query != nil {
		return leftmost(query).IntoClause != nil
	}
	return n.GetInsertStmt() == nil && n.GetUpdateStmt() == nil && n.GetDeleteStmt() == nil && n.GetMergeStmt() == nil &&
		n.GetCallStmt() == nil && n.GetReturnStmt() == nil
}

func signatureTypes(s *pg.CreateFunctionStmt) []*pg.TypeName {
	var types []*pg.TypeName
	if s.ReturnType != nil {
		types = append(types, s.ReturnType)
	}
	for _, n := range s.Parameters {
		types = append(types, n.GetFunctionParameter().ArgType)
	}
	return types
}

// takesRows reports whether a routine can be handed rows of a table that its body never names.
func (a *analyser) takesRows(s *pg.CreateFunctionStmt) bool {
	return slices.ContainsFunc(signatureTypes(s), func(t *pg.TypeName) bool {
		_, name := splitName(t.Names)
		return name == "trigger" || name == "refcursor" || name == "record" && t != s.ReturnType || strings.HasPrefix(name, "any") ||
			a.sealedNameIn(t, nil) != ""
	})
}

// atomicStatements returns the statements of BEGIN ATOMIC, or a lone RETURN.
func atomicStatements(body *pg.Node) []*pg.Node {
	if list := body.GetList(); list != nil {
		return list.Items[0].GetList().GetItems()
	}
	return []*pg.Node{body}
}

// sqlText analyses a body that is given as a string, and writes it back if that changes it.
func (a *analyser) sqlText(s *pg.CreateFunctionStmt, source *pg.String, statements []*pg.Node) error {
	if !a.req.Statement.StandardStrings() && strings.Contains(source.Sval, `\`) {
		return a.proceduralBody(routine{label: "the routine", language: "sql", takesRows: true}, source.Sval)
	}
	edited := a.edited
	a.edited = false
	if err := a.sqlBody(s, statements); err != nil {
		return err
	}
	if a.edited {
		var texts []string
		for _, n := range statements {
			text, err := deparse(n)
			if err != nil {
				return err
			}
			texts = append(texts, text)
		}
		source.Sval = strings.Join(texts, "; ")
	}
	a.edited = a.edited || edited
	return nil
}

func isInput(p *pg.FunctionParameter) bool {
	return p.Mode != pg.FunctionParameterMode_FUNC_PARAM_OUT && p.Mode != pg.FunctionParameterMode_FUNC_PARAM_TABLE
}

func isOutput(p *pg.FunctionParameter) bool {
	return !isInput(p) || p.Mode == pg.FunctionParameterMode_FUNC_PARAM_INOUT
}

// sqlBody analyses a body like any statements. A parameter or a result that turns
// out to carry a sealed column takes its sealed type, so that calls seal and open it.
func (a *analyser) sqlBody(s *pg.CreateFunctionStmt, statements []*pg.Node) error {
	if a.sealedNameIn(s, nil) == "" && a.sealedNameIn(pg.MakeListNode(statements), nil) == "" {
		return nil
	}
	_, name := splitName(s.Funcname)
	d := definition{routine: name}
	var inputs []*pg.FunctionParameter
	for _, n := range s.Parameters {
		if p := n.GetFunctionParameter(); isInput(p) {
			inputs = append(inputs, p)
			d.params = append(d.params, &routineParam{name: p.Name, typ: p.ArgType, entry: a.columnTypeEntry(p.ArgType)})
		}
	}
	var outputs []output
	for _, n := range statements {
		if isUtility(n) {
			return pgerr.Unsupported("ddl.routine", "a BEGIN ATOMIC body can hold only queries and DML")
		}
		var err error
		if outputs, err = a.defineQuery(n, d); err != nil {
			return err
		}
	}
	for i, param := range d.params {
		if param.entry == nil {
			continue
		}
		if inputs[i].Defexpr != nil && !inputs[i].Defexpr.GetAConst().GetIsnull() {
			return cannotBeUsedIn(param.entry.Name, "a parameter with a default")
		}
		if err := a.retype(inputs[i].ArgType, param.entry, len(inputs[i].ArgType.ArrayBounds) > 0); err != nil {
			return err
		}
	}
	return a.routineResult(s, outputs)
}

// columnTypeEntry returns the entry behind table.column%TYPE, or nil.
func (a *analyser) columnTypeEntry(t *pg.TypeName) *config.Column {
	parts := nameParts(t.Names)
	if !t.PctType {
		return nil
	}
	rel, _ := a.cat.Lookup(splitQualified(parts[:len(parts)-1]))
	if rel == nil {
		return nil
	}
	if col := rel.Column(parts[len(parts)-1]); col != nil && col.Sealed != nil {
		return col.Sealed.Entry
	}
	return nil
}

// standsFor reports whether a routine's declared type loses nothing by becoming an entry's. Routines keep no type modifiers.
func standsFor(t *pg.TypeName, entry *config.Column, array bool) bool {
	typ, isArray, ok := builtinType(t)
	return ok && isArray == array && sameForm(typ, entry.Type)
}

func (a *analyser) retype(t *pg.TypeName, entry *config.Column, array bool) error {
	sealed := sealedTypeName(entry, array)
	if a.columnTypeEntry(t) == entry || slices.Equal(nameParts(t.Names), nameParts(sealed.Names)) {
		return nil
	}
	if !standsFor(t, entry, array) {
		return pgerr.Unsupported("ddl.routine", "a parameter or result that carries sealed column %s must have its type, %s", entry.Name, entry.Type).
			WithHint("The server cannot convert a sealed value. Declare it as %s.", entry.Type.Base()).WithColumn(entry.Name)
	}
	t.Names, t.Typmods, a.edited = sealed.Names, nil, true
	return nil
}

// routineResult makes the declared result agree with what the last statement
// gives. The server would turn a sealed value into text to make it fit.
func (a *analyser) routineResult(s *pg.CreateFunctionStmt, outputs []output) error {
	var declared []*pg.TypeName
	for _, n := range s.Parameters {
		if p := n.GetFunctionParameter(); isOutput(p) {
			declared = append(declared, p.ArgType)
		}
	}
	if len(declared) == 0 && (s.ReturnType == nil || slices.Contains(nameParts(s.ReturnType.Names), "void")) {
		return nil
	}
	if len(declared) == 0 {
		declared = []*pg.TypeName{s.ReturnType}
	}
	if row := a.rowTypeOf(declared[0]); len(declared) == 1 && row != nil && (len(outputs) != 1 || !outputs[0].holder) {
		return sameSealing(outputs, row.Columns, "the routine")
	}
	if len(outputs) != len(declared) || slices.ContainsFunc(outputs, func(out output) bool { return out.unknown }) {
		return sameSealing(outputs, nil, "the routine")
	}
	for i, out := range outputs {
		var err error
		if out.entry != nil {
			err = a.retype(declared[i], out.entry, out.array)
		} else if a.columnTypeEntry(declared[i]) != nil || out.holder != a.isHolderType(declared[i]) {
			err = errResultSealing("the routine")
		}
		if err != nil {
			return err
		}
	}
	if len(outputs) == 1 && outputs[0].entry != nil && s.ReturnType != nil {
		return a.retype(s.ReturnType, outputs[0].entry, outputs[0].array)
	}
	return nil
}

// sameSealing requires outputs to be sealed exactly where, and as, the columns that they fill are.
func sameSealing(outputs []output, columns []*catalog.Column, owner string) error {
	if !slices.ContainsFunc(columns, isProtected) && !slices.ContainsFunc(outputs, func(out output) bool { return out.entry != nil || out.holder }) {
		return nil
	}
	if slices.EqualFunc(outputs, columns, func(out output, col *catalog.Column) bool {
		if col.Sealed != nil {
			return out.entry != nil && out.entry == col.Sealed.Entry && out.array == col.Array
		}
		return out.entry == nil && out.holder == col.Holder && !out.unknown
	}) {
		return nil
	}
	return errResultSealing(owner)
}

func errResultSealing(owner string) error {
	return pgerr.Unsupported("ddl.result", "%s would return a sealed value as a plain one, or a plain value as a sealed one", owner).
		WithHint("Return the table's own row type with its columns in place, or declare the result with RETURNS TABLE.")
}

// matchSignatures lets a statement name a routine by the types that it was
// declared with, after sqlBody has given some of its parameters sealed ones.
func (a *analyser) matchSignatures(n *pg.Node) {
	walk(n, func(m proto.Message) bool {
		object, ok := m.(*pg.ObjectWithArgs)
		if !ok {
			return true
		}
		schema, name := splitName(object.Objname)
		var matches []*catalog.Function
		for _, f := range a.cat.Functions[name] {
			if (f.Schema == schema || schema == "" && f.Visible) && slices.EqualFunc(f.Args, object.Objargs, declaredAs) {
				matches = append(matches, f)
			}
		}
		if len(matches) == 1 {
			a.useSignature(object, matches[0])
		}
		return false
	})
}

// declaredAs errs towards yes for types that it does not know, which the server then checks.
func declaredAs(arg *catalog.Column, n *pg.Node) bool {
	if n.GetTypeName() == nil {
		return false
	}
	if arg.Sealed != nil {
		return arg.Sealed.Entry != nil && standsFor(n.GetTypeName(), arg.Sealed.Entry, arg.Array)
	}
	typ, array, ok := builtinType(n.GetTypeName())
	return !ok || array && arg.TypeOID == typ.ArrayOID() || !array && arg.TypeOID == typ.OID
}

func (a *analyser) useSignature(object *pg.ObjectWithArgs, f *catalog.Function) {
	inputs := slices.DeleteFunc(slices.Clone(object.Objfuncargs), func(n *pg.Node) bool { return !isInput(n.GetFunctionParameter()) })
	for i, arg := range f.Args {
		if arg.Sealed == nil || len(inputs) != len(f.Args) {
			continue
		}
		for _, t := range []*pg.TypeName{object.Objargs[i].GetTypeName(), inputs[i].GetFunctionParameter().ArgType} {
			t.Names, t.Typmods, a.edited = sealedTypeName(arg.Sealed.Entry, arg.Array).Names, nil, true
		}
	}
}
