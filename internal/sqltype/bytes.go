package sqltype

import (
	"bytes"
	"encoding/hex"
	"strings"
)

func boolValue(b bool) []byte {
	if b {
		return []byte{1}
	}
	return []byte{0}
}

func boolWord(v []byte) string {
	if v[0] != 0 {
		return "true"
	}
	return "false"
}

func parseBool(text []byte) ([]byte, error) {
	word := asciiLower(bytes.Trim(text, spaces))
	switch {
	case word == "":
	case word == "1", word == "on", strings.HasPrefix("true", word), strings.HasPrefix("yes", word):
		return boolValue(true), nil
	case word == "0", word == "of", word == "off", strings.HasPrefix("false", word), strings.HasPrefix("no", word):
		return boolValue(false), nil
	}
	return nil, badSyntax(Bool)
}

func parseBytea(text []byte) ([]byte, error) {
	if digits, ok := bytes.CutPrefix(text, []byte(`\x`)); ok {
		return parseHexBytea(digits)
	}
	v := make([]byte, 0, len(text))
	for in := (cursor{text: text}); !in.done(); in.pos++ {
		switch a, b, c := in.ahead(1)-'0', in.ahead(2)-'0', in.ahead(3)-'0'; {
		case in.peek() != '\\':
			v = append(v, in.peek())
		case a < 4 && b < 8 && c < 8:
			v = append(v, a<<6|b<<3|c)
			in.pos += 3
		case in.ahead(1) == '\\':
			v = append(v, '\\')
			in.pos++
		default:
			return nil, badSyntax(Bytea)
		}
	}
	return v, nil
}

func parseHexBytea(digits []byte) ([]byte, error) {
	v := make([]byte, 0, len(digits)/2)
	for in := (cursor{text: digits}); !in.done(); {
		if isJSONSpace(in.peek()) { // the same four bytes may stand between pairs
			in.pos++
			continue
		}
		b, ok := in.hexPair()
		if !ok {
			return nil, invalid(codeBadParameter, "invalid hexadecimal data for type bytea")
		}
		v = append(v, b)
	}
	return v, nil
}

func (c *cursor) hexPair() (byte, bool) {
	high, low := digitValue(c.peek()), digitValue(c.ahead(1))
	if high > 15 || low > 15 {
		return 0, false
	}
	c.pos += 2
	return high<<4 | low, true
}

func appendBytea(dst, v []byte, escape bool) []byte {
	if !escape {
		return hex.AppendEncode(append(dst, `\x`...), v)
	}
	for _, b := range v {
		switch {
		case b == '\\':
			dst = append(dst, `\\`...)
		case b < ' ' || b > '~':
			dst = append(dst, '\\', '0'+b>>6, '0'+b>>3&7, '0'+b&7)
		default:
			dst = append(dst, b)
		}
	}
	return dst
}

// parseUUID allows braces, and a hyphen after any group of four digits.
func parseUUID(text []byte) ([]byte, error) {
	in := cursor{text: text}
	braced := in.accept('{')
	v := make([]byte, 16)
	for i := range v {
		if i > 0 && i%2 == 0 {
			in.accept('-')
		}
		var ok bool
		if v[i], ok = in.hexPair(); !ok {
			return nil, badSyntax(UUID)
		}
	}
	if braced && !in.accept('}') || !in.done() {
		return nil, badSyntax(UUID)
	}
	return v, nil
}

func appendUUID(dst, v []byte) []byte {
	for _, group := range [...][]byte{v[:4], v[4:6], v[6:8], v[8:10]} {
		dst = append(hex.AppendEncode(dst, group), '-')
	}
	return hex.AppendEncode(dst, v[10:])
}
