package sqltype

// Coercion says how freely PostgreSQL converts a value in some position.
type Coercion uint8

// The contexts of pg_cast, from the strictest.
const (
	Implicit Coercion = iota
	Assignment
	Explicit
)

// CanCast reports whether PostgreSQL converts from one type to the other in this context.
func CanCast(from, to Type, c Coercion) bool {
	source, target := from.info(), to.info()
	switch {
	case source == &unknownType || target == &unknownType:
		return false
	case source == target:
		return true
	case from.OID == oidName && target.family == textFamily:
		return to.OID == oidText || c >= Assignment
	case source.family == target.family && source.family != noFamily:
		return c >= Assignment || source.family != jsonFamily && source.rank <= target.rank
	case target.family == textFamily:
		return c >= Assignment
	case source.family == textFamily,
		from.OID == oidInt4 && to.OID == oidBool,
		from.OID == oidBool && to.OID == oidInt4,
		from.OID == oidJSONB && (to.OID == oidBool || target.family == numberFamily):
		return c == Explicit
	}
	return false
}

// CanCompare reports whether PostgreSQL finds an operator for column = other.
func CanCompare(column, other Type) bool {
	if !column.HasEquality() || !other.HasEquality() {
		return false
	}
	kin := column.info().family
	return column.OID == other.OID || kin != noFamily && kin == other.info().family
}
