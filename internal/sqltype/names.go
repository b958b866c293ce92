package sqltype

import (
	"cmp"
	"regexp"
	"strconv"
	"strings"

	"pgseal/internal/pgerr"
)

// The bounds that PostgreSQL puts on modifiers.
const (
	maxCharLength       = 10 << 20
	maxNumericPrecision = 1000
	maxTimePrecision    = 6
)

var (
	typeSpelling = regexp.MustCompile(`^([a-z0-9 ]+?) ?(?:\( ?(\d{1,9}) ?(?:, ?(-?\d{1,9}) ?)?\) ?(with(?:out)? time zone)?)?$`)
	typeAliases  = map[string]string{"char": "bpchar", "char varying": "varchar", "int": "int4", "decimal": "numeric", "dec": "numeric"}
)

// Parse reads the name of a sealable type as SQL spells it.
func Parse(name string) (Type, error) {
	parts := typeSpelling.FindStringSubmatch(strings.Join(strings.Fields(strings.ToLower(name)), " "))
	if parts == nil {
		return Type{}, notSealable(name)
	}
	words := strings.TrimSpace(parts[1] + " " + parts[4])
	base := spelled(words)
	if !base.Sealable() {
		return Type{}, notSealable(name)
	}
	var mods []int32
	for _, text := range parts[2:4] {
		if n, err := strconv.ParseInt(text, 10, 32); err == nil {
			mods = append(mods, int32(n))
		}
	}
	if mods == nil && (words == "char" || words == "character") {
		mods = []int32{1}
	}
	t, ok := base.withModifiers(mods)
	if !ok {
		return Type{}, pgerr.New(codeBadParameter, "type %q has a length or precision that PostgreSQL does not allow", name)
	}
	return t, nil
}

func notSealable(name string) error {
	return pgerr.New(pgerr.CodeUnsupported, "type %q cannot be sealed; use text, varchar, char, bytea, smallint, integer, "+
		"bigint, numeric, boolean, date, timestamp, timestamptz, uuid, json or jsonb", name)
}

func spelled(words string) Type {
	words = cmp.Or(typeAliases[words], words)
	for _, info := range &typeTable {
		if words == info.pgName || words == info.sqlName {
			return Type{info.oid, -1}
		}
	}
	return Type{}
}

// Named returns the type that a parse tree names, such as "varchar" with
// [12]. It reports false for any other type, and for invalid modifiers.
func Named(pgName string, mods []int32) (Type, bool) {
	for _, info := range &typeTable {
		if info.pgName == pgName {
			return Type{info.oid, -1}.withModifiers(mods)
		}
	}
	return Type{}, false
}

func (t Type) withModifiers(mods []int32) (Type, bool) {
	if len(mods) == 0 {
		return t, true
	}
	n := mods[0]
	switch t.OID {
	case oidVarchar, oidChar:
		return Type{t.OID, n + typmodBias}, len(mods) == 1 && n >= 1 && n <= maxCharLength
	case oidTimestamp, oidTimestamptz:
		return Type{t.OID, min(n, maxTimePrecision)}, len(mods) == 1 && n >= 0
	case oidNumeric:
		var scale int32
		if len(mods) > 1 {
			scale = mods[1]
		}
		ok := len(mods) <= 2 && n >= 1 && n <= maxNumericPrecision && scale >= -maxNumericPrecision && scale <= maxNumericPrecision
		return Type{t.OID, (n<<16 | scale&0x7ff) + typmodBias}, ok
	}
	return Type{}, false
}
