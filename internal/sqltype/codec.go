package sqltype

import (
	"bytes"
	"unicode/utf8"
)

// FromText is the type's input function. It ignores the modifier, which Cast
// applies. The result may alias text.
func (t Type) FromText(text []byte, s Settings) ([]byte, error) {
	if err := CheckEncoding(text); err != nil {
		return nil, err
	}
	switch t.OID {
	case oidText, oidVarchar, oidChar:
		return nonNil(text), nil
	case oidName:
		return clipName(nonNil(text)), nil
	case oidBytea:
		return parseBytea(text)
	case oidBool:
		return parseBool(text)
	case oidInt2, oidInt4, oidInt8:
		return t.parseInteger(text, s)
	case oidNumeric:
		d, err := parseDecimal(text, s)
		if err != nil {
			return nil, err
		}
		return d.encode()
	case oidFloat4, oidFloat8:
		return t.parseFloat(text)
	case oidDate, oidTimestamp, oidTimestamptz:
		return t.parseDatetime(text, s)
	case oidUUID:
		return parseUUID(text)
	case oidJSON:
		return checkJSON(text)
	case oidJSONB:
		return normalizeJSONB(text)
	}
	return nil, t.noCodec()
}

// FromBinary is the type's receive function: it checks b and gives its
// canonical form. It ignores the modifier. The result may alias b.
func (t Type) FromBinary(b []byte) ([]byte, error) {
	switch t.OID {
	case oidText, oidVarchar, oidChar, oidJSON:
		return t.FromText(b, Settings{})
	case oidName:
		if len(b) > maxNameBytes && CheckEncoding(b) == nil {
			return nil, invalid(codeNameTooLong, "identifier too long")
		}
		return t.FromText(b, Settings{})
	case oidBytea:
		return nonNil(b), nil
	case oidNumeric:
		d, err := decodeDecimal(b)
		if err != nil {
			return nil, err
		}
		return d.encode()
	case oidJSONB:
		return receiveJSONB(b)
	}
	return t.receiveFixed(b)
}

func (t Type) receiveFixed(b []byte) ([]byte, error) {
	size := int(t.Size())
	switch {
	case size < 0:
		return nil, t.noCodec()
	case len(b) < size:
		return nil, shortBinary()
	case t.info().family == timeFamily && !t.inTimeRange(integerOf(b[:size])):
		return nil, t.timeOutOfRange()
	case len(b) > size:
		return nil, badBinary(t)
	case t.OID == oidBool:
		return boolValue(b[0] != 0), nil
	}
	return b, nil
}

// AppendText is the type's output function.
func (t Type) AppendText(dst, v []byte, s Settings) ([]byte, error) {
	if t.IsText() || t.OID == oidJSON {
		return append(dst, v...), nil
	}
	if !t.wellFormed(v) {
		return dst, notOfType(t)
	}
	switch t.OID {
	case oidBytea:
		return appendBytea(dst, v, s.ByteaEscape), nil
	case oidBool:
		return append(dst, boolWord(v)[0]), nil
	case oidInt2, oidInt4, oidInt8:
		return appendInteger(dst, v), nil
	case oidNumeric:
		return appendNumeric(dst, v), nil
	case oidFloat4, oidFloat8:
		return appendFloat(dst, v), nil
	case oidDate, oidTimestamp, oidTimestamptz:
		return t.appendDatetime(dst, integerOf(v), s)
	case oidUUID:
		return appendUUID(dst, v), nil
	case oidJSONB:
		return append(dst, v[1:]...), nil
	}
	return dst, t.noCodec()
}

// AppendBinary is the type's send function.
func (t Type) AppendBinary(dst, v []byte) []byte { return append(dst, v...) }

// EqualityKey gives the same bytes exactly for values that PostgreSQL calls
// equal. It may alias v. Blind indexes hold hashes of these bytes, so they
// must never change.
func (t Type) EqualityKey(v []byte) []byte {
	switch {
	case t.OID == oidChar:
		return trimPadding(v)
	case t.OID == oidNumeric && t.wellFormed(v):
		return numericKey(v)
	case t.OID == oidJSONB && t.wellFormed(v):
		return jsonbKey(v)
	}
	return v
}

// wellFormed reports whether v can be read as a t. An opened value is not
// when it was sealed under another type in the column map.
func (t Type) wellFormed(v []byte) bool {
	switch t.OID {
	case oidNumeric:
		return checkNumeric(v) == nil
	case oidJSONB:
		return len(v) > 1 && v[0] == jsonbVersion
	case oidName:
		return true
	}
	return t.Size() < 0 || int(t.Size()) == len(v)
}

func (t Type) noCodec() error {
	return unsupported("Send the value as the column's own type.", "a value of the type with OID %d cannot be sealed", t.OID)
}

// CheckEncoding rejects what PostgreSQL accepts in no text: invalid UTF-8 and NUL.
func CheckEncoding(text []byte) error {
	if !utf8.Valid(text) || bytes.IndexByte(text, 0) >= 0 {
		return invalid(codeBadEncoding, `invalid byte sequence for encoding "UTF8"`)
	}
	return nil
}

// nonNil keeps an empty value apart from NULL.
func nonNil(b []byte) []byte {
	if b == nil {
		return []byte{}
	}
	return b
}
