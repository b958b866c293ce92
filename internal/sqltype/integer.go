package sqltype

import (
	"encoding/binary"
	"strconv"
)

// integerOf reads a signed big-endian number of 2, 4 or 8 bytes.
func integerOf(v []byte) int64 {
	switch len(v) {
	case 2:
		return int64(int16(binary.BigEndian.Uint16(v)))
	case 4:
		return int64(int32(binary.BigEndian.Uint32(v)))
	}
	return int64(binary.BigEndian.Uint64(v))
}

// packInteger is the inverse of integerOf, for an n that fits t's size.
func (t Type) packInteger(n int64) []byte {
	return binary.BigEndian.AppendUint64(make([]byte, 0, 8), uint64(n))[8-t.Size():]
}

func (t Type) integerValue(n int64) ([]byte, error) {
	v := t.packInteger(n)
	if integerOf(v) != n {
		return nil, outOfRange(t)
	}
	return v, nil
}

func appendInteger(dst, v []byte) []byte { return strconv.AppendInt(dst, integerOf(v), 10) }

func (t Type) parseInteger(text []byte, s Settings) ([]byte, error) {
	in := cursor{text: text}
	in.span(isSpace)
	negative := in.sign()
	modern := s.atLeast(16)
	base := uint64(in.radix(modern))
	digits, wellFormed := in.digits(byte(base), modern)

	// Text that is both too long and malformed gets the error that the server
	// meets first. From 16 on it looks for overflow only before each digit.
	limit := uint64(1) << (8*t.Size() - 1)
	var n uint64
	for _, c := range digits {
		if n > limit/base {
			return nil, outOfRange(t)
		}
		if n = n*base + uint64(digitValue(c)); !modern && n > limit {
			return nil, outOfRange(t)
		}
	}
	switch {
	case !wellFormed || len(digits) == 0 || !in.onlySpaceLeft():
		return nil, badSyntax(t)
	case n > limit || n == limit && !negative:
		return nil, outOfRange(t)
	case negative:
		n = -n
	}
	return t.packInteger(int64(n)), nil
}

// radix consumes a prefix such as 0x, which PostgreSQL reads from 16 on.
func (c *cursor) radix(modern bool) byte {
	if !modern || c.peek() != '0' {
		return 10
	}
	var base byte
	switch c.ahead(1) | 0x20 {
	case 'x':
		base = 16
	case 'o':
		base = 8
	case 'b':
		base = 2
	default:
		return 10
	}
	c.pos += 2
	return base
}

// digits consumes a run of digits and returns it without the underscores that
// may group it. An underscore needs a digit after it, and a digit or a radix prefix before it.
func (c *cursor) digits(base byte, underscores bool) (digits []byte, wellFormed bool) {
	inBase := func(b byte) bool { return digitValue(b) < base }
	digits = c.span(inBase)
	digits = digits[:len(digits):len(digits)]
	for underscores && c.accept('_') {
		group := c.span(inBase)
		if len(group) == 0 || len(digits) == 0 && base == 10 {
			return digits, false
		}
		digits = append(digits, group...)
	}
	return digits, true
}
