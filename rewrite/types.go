package rewrite

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/catalog"
	"pgseal/internal/config"
	"pgseal/internal/sqltype"
)

const (
	ownSchema     = "pgseal"
	builtinSchema = "pg_catalog"

	unknownOID = 705
)

// builtinType recognises the types whose values pgseal can read.
func builtinType(t *pg.TypeName) (typ sqltype.Type, array, ok bool) {
	schema, name := splitName(t.GetNames())
	if t.GetPctType() || schema != "" && schema != builtinSchema {
		return typ, false, false
	}
	var mods []int32
	for _, mod := range t.GetTypmods() {
		number := mod.GetAConst().GetIval()
		if number == nil {
			return typ, false, false
		}
		mods = append(mods, number.Ival)
	}
	name, array = strings.CutPrefix(name, "_")
	typ, ok = sqltype.Named(name, mods)
	return typ, array || len(t.GetArrayBounds()) > 0, ok
}

func sealedTypeName(entry *config.Column, array bool) *pg.TypeName {
	return typeName(array, ownSchema, catalog.TypeName(entry))
}

// checkType refuses pgseal's own types, by which a client could build a sealed value or take one apart.
func (a *analyser) checkType(t *pg.TypeName) error {
	schema, name := splitName(t.GetNames())
	if schema == ownSchema {
		return errOwnSchema
	}
	for _, sealed := range a.cat.Types {
		if schema == "" && sealed.Name == strings.TrimPrefix(name, "_") {
			return errOwnSchema
		}
	}
	return nil
}

// typeValue describes a value of the named type that is no constant.
func (a *analyser) typeValue(t *pg.TypeName) value {
	if typ, array, ok := builtinType(t); ok {
		return value{typ: typ, array: array}
	}
	a.fail(a.checkType(t))
	if t.GetPctType() {
		return a.columnTypeValue(t.Names)
	}
	schema, name := splitName(t.GetNames())
	for _, rel := range slices.Concat(a.cat.Relations[name], a.cat.Relations[strings.TrimPrefix(name, "_")]) {
		if (schema == "" || schema == rel.Schema) && hasSealed(rel) {
			v := value{holder: true, typ: sqltype.Type{OID: rel.RowType, Typmod: -1}}
			if len(t.ArrayBounds) == 0 && rel.Name == name {
				v.fields = storedColumns(rel.Columns)
			}
			return v
		}
	}
	for _, holder := range a.cat.Holders {
		if schema != builtinSchema && strings.Trim(holder[strings.LastIndexByte(holder, '.')+1:], `"`) == name {
			return value{holder: true}
		}
	}
	return value{}
}

// columnTypeValue describes table.column%TYPE.
func (a *analyser) columnTypeValue(names []*pg.Node) value {
	schema, table := splitName(names[:len(names)-1])
	_, name := splitName(names)
	rel, err := a.relation(&pg.RangeVar{Schemaname: schema, Relname: table})
	if err != nil {
		a.fail(err)
		return value{}
	}
	if c := rel.Column(name); c != nil {
		return storedValue(c)
	}
	return value{}
}

func hasSealed(rel *catalog.Relation) bool { return slices.ContainsFunc(rel.Columns, isProtected) }

func isProtected(c *catalog.Column) bool { return c != nil && (c.Sealed != nil || c.Holder) }

// isString leaves out char(n), whose padding makes it another thing.
func isString(t sqltype.Type) bool { return t.OID == sqltype.Text.OID || t.OID == sqltype.Varchar.OID }

// sameForm reports whether the two types have the same values, sent in the same way.
func sameForm(t, u sqltype.Type) bool { return t.OID == u.OID || isString(t) && isString(u) }

// widens reports whether every value of from is exactly a value of to.
func widens(from, to sqltype.Type) bool {
	order := []uint32{sqltype.Int2.OID, sqltype.Int4.OID, sqltype.Int8.OID, sqltype.Numeric.OID}
	i := slices.Index(order, from.OID)
	return i >= 0 && i < slices.Index(order, to.OID)
}

// promotes reports whether PostgreSQL converts a t to compare it with a u, for want of an operator for the two.
func promotes(t, u sqltype.Type) bool {
	if t.OID == sqltype.Char.OID {
		return u.OID == sqltype.Text.OID
	}
	return t.IsExact() && t.OID != u.OID && !widens(u, sqltype.Numeric)
}

// keeps reports whether a cast to typ leaves each of the entry's values as it is.
func keeps(entry *config.Column, typ sqltype.Type) bool {
	stored := entry.Type
	switch {
	case typ.Typmod < 0:
		return sameForm(stored, typ) || widens(stored, typ)
	case isString(stored) && isString(typ):
		return stored.Typmod >= 0 && stored.Typmod <= typ.Typmod
	}
	return stored == typ
}

// comparedAs is the type of an untyped constant that is compared with a t.
// varchar has no operators of its own.
func comparedAs(t sqltype.Type) sqltype.Type {
	if t.OID == 0 || isString(t) {
		return sqltype.Text
	}
	return t.Base()
}

// commonType picks the type of a CASE, a UNION or the like as PostgreSQL does.
// Failing that, it returns the two values that clash.
func commonType(values []value) (common value, clash []value) {
	common = values[0]
	for _, v := range values[1:] {
		typmod := common.typ.Typmod
		if v.typ != common.typ {
			typmod = -1
		}
		switch {
		case v.typ.OID == 0:
		case common.typ.OID == 0:
			common = v
		case v.array != common.array:
			return value{}, []value{common, v}
		case v.typ.OID == common.typ.OID || sqltype.CanCast(v.typ, common.typ, sqltype.Implicit):
		case sqltype.CanCast(common.typ, v.typ, sqltype.Implicit):
			common = v
		default:
			return value{}, []value{common, v}
		}
		common.typ.Typmod = typmod
	}
	if common.typ.OID == 0 {
		return value{typ: sqltype.Text}, nil
	}
	return value{typ: common.typ, array: common.array}, nil
}

func (v value) typeString() string {
	if v.array {
		return v.typ.Base().String() + "[]"
	}
	return v.typ.Base().String()
}
