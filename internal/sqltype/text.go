package sqltype

import (
	"bytes"
	"slices"
	"unicode/utf8"
)

const (
	maxNameBytes = 63
	spaces       = " \t\n\r\v\f"
)

// Lower is lower() in a UTF-8 locale.
func Lower(v []byte) []byte { return nonNil(bytes.ToLower(v)) }

// Upper is upper() in a UTF-8 locale.
func Upper(v []byte) []byte { return nonNil(bytes.ToUpper(v)) }

func trimPadding(v []byte) []byte { return nonNil(bytes.TrimRight(v, " ")) }

func clipName(v []byte) []byte {
	if len(v) <= maxNameBytes {
		return v
	}
	end := maxNameBytes
	for end > 0 && !utf8.RuneStart(v[end]) {
		end--
	}
	return v[:end]
}

// fitLength applies the length of a char or varchar. Only an explicit cast
// may cut off anything but spaces.
func (t Type) fitLength(v []byte, c Coercion) ([]byte, error) {
	end, missing := 0, t.length()
	for ; end < len(v) && missing > 0; missing-- {
		_, size := utf8.DecodeRune(v[end:])
		end += size
	}
	if c != Explicit && len(trimPadding(v[end:])) > 0 {
		return nil, invalid(codeTooLong, "value too long for type %s", t)
	}
	if t.OID == oidChar && missing > 0 {
		return slices.Concat(v, bytes.Repeat([]byte{' '}, missing)), nil
	}
	return v[:end], nil
}

func isSpace(c byte) bool  { return c == ' ' || c >= '\t' && c <= '\r' }
func isDigit(c byte) bool  { return c >= '0' && c <= '9' }
func isLetter(c byte) bool { return c|0x20 >= 'a' && c|0x20 <= 'z' }
func isAlnum(c byte) bool  { return isDigit(c) || isLetter(c) }

// digitValue is the value of a digit in a base up to 16, and 16 for any other byte.
func digitValue(c byte) byte {
	switch {
	case isDigit(c):
		return c - '0'
	case c|0x20 >= 'a' && c|0x20 <= 'f':
		return c | 0x20 - 'a' + 10
	}
	return 16
}

// asciiLower folds as PostgreSQL's keyword lookups do, leaving other letters alone.
func asciiLower(text []byte) string {
	folded := slices.Clone(text)
	for i, c := range folded {
		if isLetter(c) {
			folded[i] = c | 0x20
		}
	}
	return string(folded)
}

// cursor reads text from left to right. Past the end it yields NUL, which valid text never holds.
type cursor struct {
	text []byte
	pos  int
}

func (c *cursor) done() bool { return c.pos >= len(c.text) }

func (c *cursor) peek() byte { return c.ahead(0) }

func (c *cursor) ahead(n int) byte {
	if c.pos+n >= len(c.text) {
		return 0
	}
	return c.text[c.pos+n]
}

func (c *cursor) accept(b byte) bool {
	if c.done() || c.text[c.pos] != b {
		return false
	}
	c.pos++
	return true
}

// span consumes and returns the bytes that match.
func (c *cursor) span(match func(byte) bool) []byte {
	start := c.pos
	for !c.done() && match(c.text[c.pos]) {
		c.pos++
	}
	return c.text[start:c.pos]
}

// sign consumes an optional sign and reports whether it is a minus.
func (c *cursor) sign() (negative bool) { return !c.accept('+') && c.accept('-') }

// onlySpaceLeft consumes trailing white space and reports whether that ends the text.
func (c *cursor) onlySpaceLeft() bool {
	c.span(isSpace)
	return c.done()
}
