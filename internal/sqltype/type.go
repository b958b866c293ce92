// Package sqltype reads, converts and prints values as PostgreSQL does, for
// the types that can be sealed. The server never sees those values, so it
// cannot do this itself.
//
// A value is held in PostgreSQL's binary form, which for text and json is
// UTF-8, and for jsonb a version byte and UTF-8. A value is never nil.
//
// Errors are *pgerr.Error with PostgreSQL's SQLSTATE, and never quote the
// value. Input that cannot be reproduced exactly is refused with 0A000.
package sqltype

import "fmt"

// Type is a PostgreSQL type with its modifier, which is -1 when there is none.
type Type struct {
	OID    uint32
	Typmod int32
}

// Settings are the session settings that shape input and output. The zero
// value means ISO dates, UTC, hex and the newest server.
type Settings struct {
	DateStyle     string // as the server reports it: "ISO, MDY"
	TimeZone      string // as the server reports it
	ByteaEscape   bool
	ServerVersion int // as server_version_num: 150004
}

func (s Settings) atLeast(major int) bool {
	return s.ServerVersion == 0 || s.ServerVersion >= major*10000
}

const (
	oidBool        = 16
	oidBytea       = 17
	oidName        = 19
	oidInt8        = 20
	oidInt2        = 21
	oidInt4        = 23
	oidText        = 25
	oidJSON        = 114
	oidFloat4      = 700
	oidFloat8      = 701
	oidChar        = 1042
	oidVarchar     = 1043
	oidDate        = 1082
	oidTimestamp   = 1114
	oidTimestamptz = 1184
	oidNumeric     = 1700
	oidUUID        = 2950
	oidJSONB       = 3802
)

// The types that can be sealed, without modifiers.
var (
	Text        = Type{oidText, -1}
	Varchar     = Type{oidVarchar, -1}
	Char        = Type{oidChar, -1}
	Bytea       = Type{oidBytea, -1}
	Int2        = Type{oidInt2, -1}
	Int4        = Type{oidInt4, -1}
	Int8        = Type{oidInt8, -1}
	Numeric     = Type{oidNumeric, -1}
	Bool        = Type{oidBool, -1}
	Date        = Type{oidDate, -1}
	Timestamp   = Type{oidTimestamp, -1}
	Timestamptz = Type{oidTimestamptz, -1}
	UUID        = Type{oidUUID, -1}
	JSON        = Type{oidJSON, -1}
	JSONB       = Type{oidJSONB, -1}
)

// The types that a value may arrive in, but that no sealed column has.
var (
	Float4 = Type{oidFloat4, -1}
	Float8 = Type{oidFloat8, -1}
	Name   = Type{oidName, -1}
)

// family groups the types that convert to and compare with each other.
type family uint8

const (
	noFamily family = iota
	textFamily
	numberFamily
	timeFamily
	jsonFamily
)

type typeInfo struct {
	oid, arrayOID uint32
	pgName        string // pg_type.typname
	sqlName       string // as format_type spells it
	size          int16
	family        family
	rank          int // within a family, a cast to an equal or higher rank is implicit
}

var typeTable = [...]typeInfo{
	{oidText, 1009, "text", "text", -1, textFamily, 0},
	{oidVarchar, 1015, "varchar", "character varying", -1, textFamily, 0},
	{oidChar, 1014, "bpchar", "character", -1, textFamily, 0},
	{oidInt2, 1005, "int2", "smallint", 2, numberFamily, 0},
	{oidInt4, 1007, "int4", "integer", 4, numberFamily, 1},
	{oidInt8, 1016, "int8", "bigint", 8, numberFamily, 2},
	{oidNumeric, 1231, "numeric", "numeric", -1, numberFamily, 3},
	{oidDate, 1182, "date", "date", 4, timeFamily, 0},
	{oidTimestamp, 1115, "timestamp", "timestamp without time zone", 8, timeFamily, 1},
	{oidTimestamptz, 1185, "timestamptz", "timestamp with time zone", 8, timeFamily, 2},
	{oidBool, 1000, "bool", "boolean", 1, noFamily, 0},
	{oidBytea, 1001, "bytea", "bytea", -1, noFamily, 0},
	{oidUUID, 2951, "uuid", "uuid", 16, noFamily, 0},
	{oidJSON, 199, "json", "json", -1, jsonFamily, 0},
	{oidJSONB, 3807, "jsonb", "jsonb", -1, jsonFamily, 0},
	{oidFloat4, 1021, "float4", "real", 4, numberFamily, 4},
	{oidFloat8, 1022, "float8", "double precision", 8, numberFamily, 5},
	{oidName, 1003, "name", "name", 64, textFamily, 0},
}

var unknownType = typeInfo{sqlName: "unknown", size: -1}

func (t Type) info() *typeInfo {
	for i := range typeTable {
		if typeTable[i].oid == t.OID {
			return &typeTable[i]
		}
	}
	return &unknownType
}

// ByOID returns the type with this OID, or the element type if the OID is an array's.
func ByOID(oid uint32) (t Type, array, ok bool) {
	for i := range typeTable {
		if info := &typeTable[i]; info.oid == oid || info.arrayOID == oid {
			return Type{info.oid, -1}, info.arrayOID == oid, true
		}
	}
	return Type{}, false, false
}

// String spells the type as format_type does.
func (t Type) String() string {
	name := t.info().sqlName
	switch {
	case t == Char:
		return "bpchar" // a bare "character" would mean character(1)
	case t.Typmod < 0:
		return name
	}
	switch t.OID {
	case oidVarchar, oidChar:
		return fmt.Sprintf("%s(%d)", name, t.length())
	case oidNumeric:
		precision, scale := t.precisionAndScale()
		return fmt.Sprintf("numeric(%d,%d)", precision, scale)
	case oidTimestamp, oidTimestamptz:
		return fmt.Sprintf("timestamp(%d)%s", t.Typmod, name[len("timestamp"):])
	}
	return name
}

// CatalogName is the type's name in pg_type: "int8", "bpchar".
func (t Type) CatalogName() string { return t.info().pgName }

// Size is pg_type.typlen: -1 for a type of variable length.
func (t Type) Size() int16 { return t.info().size }

// ArrayOID is the OID of the array of t.
func (t Type) ArrayOID() uint32 { return t.info().arrayOID }

// IsText reports whether t is a character string type.
func (t Type) IsText() bool { return t.info().family == textFamily }

// HasEquality reports whether PostgreSQL has an = operator for t.
func (t Type) HasEquality() bool { return t.info() != &unknownType && t.OID != oidJSON }

// Sealable reports whether a sealed column can have this type.
func (t Type) Sealable() bool { return t.info() != &unknownType && !t.isFloat() && t.OID != oidName }

// Base returns t without its modifier.
func (t Type) Base() Type { return Type{t.OID, -1} }

// IsExact reports whether t is an integer type or numeric.
func (t Type) IsExact() bool { return t.isInteger() || t.OID == oidNumeric }

func (t Type) isFloat() bool { return t.OID == oidFloat4 || t.OID == oidFloat8 }

func (t Type) isInteger() bool { return t.OID == oidInt2 || t.OID == oidInt4 || t.OID == oidInt8 }

// typmodBias is what PostgreSQL adds to the modifiers of char, varchar and numeric.
const typmodBias = 4

func (t Type) length() int { return int(t.Typmod - typmodBias) }

func (t Type) precisionAndScale() (precision, scale int) {
	packed := int(t.Typmod - typmodBias)
	return packed >> 16, (packed&0x7ff ^ 0x400) - 0x400 // the scale is 11 bits, signed
}
