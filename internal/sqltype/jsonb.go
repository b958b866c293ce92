package sqltype

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"slices"
	"strings"

	"pgseal/internal/pgerr"
)

const (
	jsonbVersion = 1
	// maxJSONGrowth bounds what a small document can cost: 1e100000 prints every zero.
	maxJSONGrowth = 16 << 20
	// maxJSONBNodes bounds the tree, which takes about 100 bytes for an item written in two.
	maxJSONBNodes = 1_000_000
)

func receiveJSONB(b []byte) ([]byte, error) {
	if len(b) == 0 {
		return nil, shortBinary()
	}
	if b[0] != jsonbVersion {
		return nil, invalid(pgerr.CodeInternal, "unsupported jsonb version number")
	}
	return JSONB.FromText(b[1:], Settings{})
}

func normalizeJSONB(text []byte) ([]byte, error) { return printJSONB(text, false) }

// jsonbKey is the binary form with every number in its shortest spelling.
func jsonbKey(v []byte) []byte {
	key, err := printJSONB(v[1:], true)
	if err != nil {
		return v // not a jsonb, so equal to none
	}
	return key
}

func printJSONB(text []byte, trimZeros bool) ([]byte, error) {
	p := jsonParser{cursor: cursor{text: text}, build: true, trimZeros: trimZeros}
	root, err := p.document()
	if err != nil {
		return nil, err
	}
	return root.appendText(append(make([]byte, 0, len(text)+len(text)/4+1), jsonbVersion)), nil
}

func (p *jsonParser) normalizeNumber(text []byte) ([]byte, error) {
	d, err := parseDecimal(text, Settings{})
	if err != nil {
		return nil, err
	}
	if p.trimZeros {
		d.scale = d.exactScale()
	}
	plain := d.appendText(nil)
	if p.growth += len(plain) - len(text); p.growth > maxJSONGrowth {
		return nil, invalid(pgerr.CodeLimit, "the exponents in a jsonb value add more than %d digits", maxJSONGrowth)
	}
	return plain, nil
}

func (n *jsonNode) appendText(dst []byte) []byte {
	if n.opener == 0 {
		return append(dst, n.scalar...)
	}
	closer := byte(']')
	if n.opener == '{' {
		n.sortMembers()
		closer = '}'
	}
	dst = append(dst, n.opener)
	for i := range n.children {
		if i > 0 {
			dst = append(dst, ", "...)
		}
		if n.opener == '{' {
			dst = append(appendJSONString(dst, n.children[i].key), ": "...)
		}
		dst = n.children[i].appendText(dst)
	}
	return append(dst, closer)
}

// sortMembers puts shorter keys first, and keeps the last value of a repeated key.
func (n *jsonNode) sortMembers() {
	slices.Reverse(n.children)
	slices.SortStableFunc(n.children, func(a, b jsonNode) int {
		return cmp.Or(cmp.Compare(len(a.key), len(b.key)), bytes.Compare(a.key, b.key))
	})
	n.children = slices.CompactFunc(n.children, func(a, b jsonNode) bool { return bytes.Equal(a.key, b.key) })
}

func appendJSONString(dst, text []byte) []byte {
	dst = append(dst, '"')
	for _, c := range text {
		if c >= ' ' && c != '"' && c != '\\' {
			dst = append(dst, c)
		} else if i := strings.IndexByte(jsonEscapedBytes, c); i >= 0 {
			dst = append(dst, '\\', jsonEscapeLetters[i])
		} else {
			dst = hex.AppendEncode(append(dst, `\u00`...), []byte{c})
		}
	}
	return append(dst, '"')
}

// scalarFromJSONB casts a jsonb to boolean or to a number.
func scalarFromJSONB(v []byte, to Type) ([]byte, error) {
	switch text := v[1:]; {
	case to.OID == oidBool && (text[0] == 't' || text[0] == 'f'):
		return boolValue(text[0] == 't'), nil
	case to.OID != oidBool && (text[0] == '-' || isDigit(text[0])):
		number, err := Numeric.FromText(text, Settings{})
		if err != nil {
			return nil, err
		}
		return Cast(number, Numeric, to.Base(), Explicit, Settings{})
	case text[0] == 'n': // NULL from PostgreSQL 18 on, an error before
		return nil, unsupported("Send SQL NULL.", "a cast of JSON null to %s is unsupported for a sealed column", to.Base())
	}
	return nil, invalid(codeBadParameter, "cannot cast this jsonb value to type %s", to.Base())
}
