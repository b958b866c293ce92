package stored

import (
	"bytes"
	"encoding/hex"
)

// byteaField decodes one of the three leading fields into the empty buf.
func byteaField(buf, b []byte) (value, rest []byte, err error) {
	if digits, ok := bytes.CutPrefix(b, []byte(`"\\x`)); ok {
		end := bytes.IndexByte(digits, '"')
		if end < 0 || !bytes.HasPrefix(digits[end:], []byte(`",`)) {
			return nil, nil, errMalformed
		}
		if buf, err = hex.AppendDecode(buf, digits[:end]); err != nil {
			return nil, nil, errMalformed
		}
		return buf, digits[end+2:], nil
	}
	if buf, rest, err = field(buf, b, ','); err != nil {
		return nil, nil, err
	}
	// Decoding in place is safe, because it never writes ahead of what it has read.
	value, _, err = DecodeBytea(buf[:0], buf)
	return value, rest, err
}

// field unquotes one field of a record, up to the given delimiter.
func field(dst, b []byte, delimiter byte) (value, rest []byte, err error) {
	quoted := false
	for i := 0; i < len(b); i++ {
		c := b[i]
		switch {
		case !quoted && (c == ',' || c == ')'):
			if c != delimiter || i == 0 { // an empty field is NULL
				return nil, nil, errMalformed
			}
			return dst, b[i+1:], nil
		case i+1 < len(b) && (c == '\\' || quoted && c == '"' && b[i+1] == '"'):
			i++
			dst = append(dst, b[i])
		case c == '"':
			quoted = !quoted
		default:
			dst = append(dst, c)
		}
	}
	return nil, nil, errMalformed
}

// DecodeBytea appends the bytes of a bytea in text form, and says whether the
// server wrote it under bytea_output = escape.
func DecodeBytea(dst, text []byte) (out []byte, escapeForm bool, err error) {
	if digits, ok := bytes.CutPrefix(text, []byte(`\x`)); ok {
		if dst, err = hex.AppendDecode(dst, digits); err != nil {
			return nil, false, errMalformed
		}
		return dst, false, nil
	}
	for len(text) > 0 {
		switch {
		case text[0] != '\\':
			dst, text = append(dst, text[0]), text[1:]
		case len(text) >= 2 && text[1] == '\\':
			dst, text = append(dst, '\\'), text[2:]
		case len(text) >= 4 && text[1]-'0' < 4 && text[2]-'0' < 8 && text[3]-'0' < 8:
			dst, text = append(dst, (text[1]-'0')<<6|(text[2]-'0')<<3|(text[3]-'0')), text[4:]
		default:
			return nil, true, errMalformed
		}
	}
	return dst, true, nil
}
