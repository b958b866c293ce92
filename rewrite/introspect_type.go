package rewrite

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"pgseal/internal/catalog"
)

// sealedTypes returns the sealed types that have an entry, in a steady order.
func (a *analyser) sealedTypes() []*catalog.SealedType {
	var types []*catalog.SealedType
	for _, oid := range slices.Sorted(maps.Keys(a.cat.Types)) {
		if t := a.cat.Types[oid]; t.OID == oid && t.Entry != nil {
			types = append(types, t)
		}
	}
	return types
}

// declaredType returns expressions for the declared type and modifier behind a type OID. Both are NULL for a plain type.
func (a *analyser) declaredType(oid string) (typ, typmod string) {
	var types, typmods strings.Builder
	for _, t := range a.sealedTypes() {
		declared := t.Entry.Type
		fmt.Fprintf(&types, " WHEN '%d' THEN '%d' WHEN '%d' THEN '%d'", t.OID, declared.OID, t.ArrayOID, declared.ArrayOID())
		fmt.Fprintf(&typmods, " WHEN '%d' THEN %d WHEN '%d' THEN %[2]d", t.OID, declared.Typmod, t.ArrayOID)
	}
	return fmt.Sprintf("CASE %s WHEN '0' THEN NULL::pg_catalog.oid%s END", oid, &types),
		fmt.Sprintf("CASE %s WHEN '0' THEN NULL::pg_catalog.int4%s END", oid, &typmods)
}

func (a *analyser) attributeView() catalogView {
	typ, typmod := a.declaredType("r.atttypid")
	columns := map[string]string{
		"atttypid":  "COALESCE(" + typ + ", r.atttypid)",
		"atttypmod": "COALESCE(" + typmod + ", r.atttypmod)",
	}
	for _, property := range []string{"len", "byval", "align", "storage", "collation"} {
		if a.mayRead("att" + property) {
			columns["att"+property] = fmt.Sprintf("COALESCE((SELECT t.typ%s FROM pg_catalog.pg_type t WHERE t.oid = %s), r.att%[1]s)", property, typ)
		}
	}
	return catalogView{columns: columns}
}

// mayRead reports whether the statement could read a system relation's column.
// Leaving the others as they are keeps the SQL short under a large map.
func (a *analyser) mayRead(column string) bool {
	return selectsStar(a.req.Statement) || slices.ContainsFunc(a.req.Statement.Names, func(name []byte) bool {
		return string(name) == column || string(name) == "table" || strings.Contains(string(name), "json")
	})
}

func (a *analyser) columnsView() catalogView {
	typ, typmod := a.declaredType("sealed.oid")
	declared := fmt.Sprintf("(SELECT %s AS type, %s AS typmod FROM pg_catalog.pg_type sealed "+
		"WHERE sealed.typname = r.udt_name AND sealed.typnamespace = pg_catalog.to_regnamespace('pgseal')) d "+
		"JOIN pg_catalog.pg_type t ON t.oid = d.type", typ, typmod)
	helper := func(name string) string { return "information_schema._pg_" + name + "(d.type, d.typmod)" }
	columns := map[string]string{}
	for _, c := range []struct{ name, domain, value string }{
		{"data_type", "character_data", "CASE WHEN t.typcategory = 'A' THEN 'ARRAY' ELSE pg_catalog.format_type(t.oid, NULL) END"},
		{"character_maximum_length", "cardinal_number", helper("char_max_length")},
		{"character_octet_length", "cardinal_number", helper("char_octet_length")},
		{"numeric_precision", "cardinal_number", helper("numeric_precision")},
		{"numeric_precision_radix", "cardinal_number", helper("numeric_precision_radix")},
		{"numeric_scale", "cardinal_number", helper("numeric_scale")},
		{"datetime_precision", "cardinal_number", helper("datetime_precision")},
		{"udt_schema", "sql_identifier", "'pg_catalog'"},
		{"udt_name", "sql_identifier", "t.typname"},
	} {
		if a.mayRead(c.name) {
			columns[c.name] = fmt.Sprintf("COALESCE(CASE WHEN r.udt_schema = 'pgseal' THEN %s::information_schema.%s END, r.%s)",
				rarely("(SELECT "+c.value+" FROM "+declared+")"), c.domain, c.name)
		}
	}
	return catalogView{columns: columns}
}
