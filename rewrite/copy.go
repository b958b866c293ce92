package rewrite

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/config"
	"pgseal/internal/plan"
)

func (a *analyser) copy(stmt *pg.CopyStmt) {
	var columns []*column
	spec := &plan.Copy{In: stmt.IsFrom}
	var table *item
	if stmt.Query != nil {
		columns = a.subquery(stmt.Query, nil)
	} else {
		table = a.target(stmt.Relation)
		columns, spec.Table = a.copiedColumns(stmt, table), table.table.Name
		a.condition(&stmt.WhereClause, &scope{items: []*item{table}})
	}
	if stmt.IsFrom {
		a.plan.Writes = true
		for _, c := range columns {
			if c.holder {
				a.refuseHolder(c.value)
			}
			a.store(nil, c)
		}
	} else {
		a.read(columns)
	}
	a.later(func() {
		if i := slices.IndexFunc(columns, func(c *column) bool { return c.owner() != nil }); i >= 0 {
			a.describeCopy(stmt, spec, columns, columns[i].owner())
			if !stmt.IsFrom && a.mayNarrow && a.err == nil {
				a.narrowCopy(stmt, spec, table, columns)
			}
		}
	})
}

// narrowCopy is narrow for COPY TO. An ordinary table becomes a query; any other relation keeps the server's error.
func (a *analyser) narrowCopy(stmt *pg.CopyStmt, spec *plan.Copy, table *item, columns []*column) {
	if table == nil {
		for i, c := range columns {
			spec.Columns[i].Ciphertext = c.entry != nil && a.narrow(c)
		}
		return
	}
	names := slices.Compact(slices.Sorted(slices.Values(nameParts(stmt.Attlist))))
	if table.table.Kind != 'r' || len(names) < len(stmt.Attlist) ||
		slices.ContainsFunc(columns, func(c *column) bool { return c.origin.column.Generated }) {
		return
	}
	query := selectOf()
	for i, c := range columns {
		value := columnRef(c.name)
		if spec.Columns[i].Ciphertext = c.entry != nil && !c.array && a.reveals(c.entry); spec.Columns[i].Ciphertext {
			value, a.edited, a.narrowed = memberOf(value, "encrypted"), true, true
		}
		query.TargetList = append(query.TargetList, pg.MakeResTargetNodeWithNameAndVal(c.name, value, -1))
	}
	if a.narrowed {
		stmt.Relation.Inh = false
		query.FromClause = []*pg.Node{{Node: &pg.Node_RangeVar{RangeVar: stmt.Relation}}}
		stmt.Relation, stmt.Attlist, stmt.Query = nil, nil, selectNode(query)
	}
}

func (a *analyser) copiedColumns(stmt *pg.CopyStmt, table *item) []*column {
	if len(stmt.Attlist) == 0 {
		return slices.DeleteFunc(slices.Clone(table.columns), func(c *column) bool { return c.origin.column.Generated })
	}
	var columns []*column
	for _, name := range nameParts(stmt.Attlist) {
		columns = append(columns, a.destination(&pg.ResTarget{Name: name}, table, nil))
	}
	return columns
}

func (a *analyser) describeCopy(stmt *pg.CopyStmt, spec *plan.Copy, columns []*column, entry *config.Column) {
	if stmt.Filename != "" || stmt.IsProgram {
		a.refuse(entry, misuse{"sql.copy", "copied to or from a file or program on the server", `Use STDIN or STDOUT, as psql's \copy does.`})
	}
	if hasUnknown(columns) {
		a.refuse(entry, unlisted)
	}
	for _, c := range columns {
		field := plan.CopyColumn{Name: c.name, Column: c.owner()}
		if field.Column != nil {
			field.Type, field.Array = c.typ, c.array
		}
		spec.Columns = append(spec.Columns, field)
	}
	options := map[string]*pg.Node{}
	for _, n := range stmt.Options {
		options[n.GetDefElem().Defname] = n.GetDefElem().Arg
	}
	a.copyOptions(spec, options, entry)
	a.plan.Copy = spec
}

// copyOptions reads the options that shape the data. The server rejects bad ones before any data is sent.
func (a *analyser) copyOptions(spec *plan.Copy, options map[string]*pg.Node, entry *config.Column) {
	spec.Format, spec.Delimiter, spec.Null = cmp.Or(optionText(options["format"]), "text"), '\t', `\N`
	if spec.Format == "csv" {
		spec.Delimiter, spec.Null, spec.Quote = ',', "", '"'
	}
	for _, name := range slices.Sorted(maps.Keys(options)) {
		arg := options[name]
		text := optionText(arg)
		lower := strings.ToLower(text)
		switch {
		case name == "format" || name == "freeze" || name == "log_verbosity":
		case name == "delimiter":
			spec.Delimiter = firstByte(text)
		case name == "quote":
			spec.Quote = firstByte(text)
		case name == "escape":
			spec.Escape = firstByte(text)
		case name == "null":
			spec.Null = text
		case name == "default":
			spec.Default = &text
		case name == "header":
			spec.Header, spec.HeaderMatch = lower != "false" && lower != "off" && lower != "0", lower == "match"
		case name == "force_quote" || name == "force_null" || name == "force_not_null":
			forceColumns(spec.Columns, name, arg)
		case name == "encoding" && slices.Contains([]string{"utf8", "utf-8", "unicode"}, lower):
		case name == "on_error" && lower == "stop":
		default:
			a.refuse(entry, misuse{"sql.copy", "copied with this setting of " + shown(name),
				"Send UTF-8, and leave out ON_ERROR: a bad row fails the whole COPY."})
		}
	}
	spec.Escape = cmp.Or(spec.Escape, spec.Quote)
	// Such a NULL would escape the delimiter after it, and so hide where a sealed field starts.
	if backslashes := len(spec.Null) - len(strings.TrimRight(spec.Null, `\`)); !spec.In && spec.Format == "text" && backslashes%2 == 1 {
		a.refuse(entry, misuse{"sql.copy", "copied with a NULL string that ends in a backslash", "Choose another NULL string, or use FORMAT csv."})
	}
}

func optionText(arg *pg.Node) string {
	switch {
	case arg.GetInteger() != nil:
		return strconv.Itoa(int(arg.GetInteger().Ival))
	case arg.GetBoolean() != nil:
		return strconv.FormatBool(arg.GetBoolean().Boolval)
	case arg.GetFloat() != nil:
		return arg.GetFloat().Fval
	case arg.GetList() != nil:
		return strings.Join(nameParts(arg.GetList().Items), ".")
	case arg.GetAStar() != nil:
		return "*"
	}
	return arg.GetString_().GetSval()
}

func firstByte(s string) byte {
	if s == "" {
		return 0
	}
	return s[0]
}

func forceColumns(columns []plan.CopyColumn, option string, arg *pg.Node) {
	names := nameParts(arg.GetList().GetItems())
	for i := range columns {
		c := &columns[i]
		if arg.GetAStar() == nil && !slices.Contains(names, c.Name) {
			continue
		}
		switch option {
		case "force_quote":
			c.ForceQuote = true
		case "force_null":
			c.ForceNull = true
		default:
			c.ForceNotNull = true
		}
	}
}
