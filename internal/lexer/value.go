package lexer

import (
	"bytes"
	"unicode/utf16"
	"unicode/utf8"

	"pgseal/internal/pgerr"
)

// maxNameBytes is NAMEDATALEN - 1.
const maxNameBytes = 63

// The server's errors, without the text that it would quote.
var (
	errBadLiteral   = pgerr.New("42601", "unterminated or invalid constant")
	errBadEscape    = pgerr.New("22025", "invalid Unicode escape")
	errBadUnicode   = pgerr.New("42601", "invalid Unicode escape")
	errBadCodePoint = pgerr.New("42601", "invalid Unicode escape value")
	errBadSurrogate = pgerr.New("42601", "invalid Unicode surrogate pair")
	errBadBytes     = pgerr.New("22021", `invalid byte sequence for encoding "UTF8"`)
)

// AppendValue appends the value of Literals[literal]: a string's text, or a
// number without underscores and in decimal. A bit string keeps its b or x.
func (s *Statement) AppendValue(dst []byte, literal int) ([]byte, error) {
	lit := s.Literals[literal]
	if lit.Kind != String && lit.Kind != BitString {
		return appendNumber(dst, s.SQL[lit.Start:lit.End])
	}
	sc := scanner{src: s.SQL, pos: lit.Start, standardStrings: s.standardStrings}
	t := sc.next()
	if t.broken {
		return dst, errBadLiteral
	}
	return appendString(dst, s.SQL, t)
}

// appendString decodes a string token that is not broken.
func appendString(dst, src []byte, t Token) ([]byte, error) {
	text := src[t.Start:t.End]
	if t.quoting == dollarQuotes {
		tag := bytes.IndexByte(text[1:], '$') + 2
		return append(dst, text[tag:len(text)-tag]...), nil
	}
	if t.quoting == bitDigits {
		dst = append(dst, fold(text[0]))
	}
	start, rawBytes := len(dst), false
	sc := scanner{src: text}
	for open := bytes.IndexByte(text, '\''); open >= 0; {
		closing := sc.closingQuote(open, t.quoting)
		piece := text[open+1 : closing]
		if t.quoting == backslashEscapes {
			var raw bool
			var err error
			if dst, raw, err = appendBackslashed(dst, piece); err != nil {
				return dst[:start], err
			}
			rawBytes = rawBytes || raw
		} else {
			dst = appendUndoubled(dst, piece, '\'')
		}
		open = sc.continuation(closing + 1)
	}
	if rawBytes && (!utf8.Valid(dst[start:]) || bytes.IndexByte(dst[start:], 0) >= 0) {
		return dst[:start], errBadBytes
	}
	if t.quoting == unicodeEscapes {
		return resolveUnicode(dst, start, t.escape)
	}
	return dst, nil
}

func appendQuotedName(dst, src []byte, t Token) ([]byte, error) {
	if t.broken {
		return dst, errBadLiteral
	}
	sc := scanner{src: src[t.Start:t.End]}
	start, open := len(dst), bytes.IndexByte(sc.src, '"')
	dst = appendUndoubled(dst, sc.src[open+1:sc.closingQuote(open, t.quoting)], '"')
	if t.quoting == unicodeEscapes {
		return resolveUnicode(dst, start, t.escape)
	}
	return dst, nil
}

// truncateName cuts a name to the server's limit, between two characters.
func truncateName(name []byte) []byte {
	if len(name) <= maxNameBytes {
		return name
	}
	end := maxNameBytes
	for end > maxNameBytes-utf8.UTFMax+1 && !utf8.RuneStart(name[end]) {
		end--
	}
	return name[:end]
}

func appendUndoubled(dst, text []byte, quote byte) []byte {
	for {
		i := bytes.IndexByte(text, quote)
		if i < 0 {
			return append(dst, text...)
		}
		dst, text = append(dst, text[:i+1]...), text[i+2:]
	}
}

// appendBackslashed decodes the text between two quotes of an E string. It
// reports whether an escape gave a raw byte, which may break the encoding.
func appendBackslashed(dst, text []byte) (out []byte, raw bool, err error) {
	for {
		i := bytes.IndexAny(text, `\'`)
		if i < 0 {
			return append(dst, text...), raw, nil
		}
		// A backslash or a quote is never last: the piece would not have ended there.
		dst, text = append(dst, text[:i]...), text[i:]
		c, width := text[1], 2
		switch {
		case c == 'u' || c == 'U':
			var r rune
			if r, width, err = backslashRune(text); err != nil {
				return dst, raw, err
			}
			dst, text = utf8.AppendRune(dst, r), text[width:]
			continue
		case digitValue(c) < 8:
			n, digits := leadingDigits(text[1:], 8, 3)
			c, width = byte(n), 1+digits
		case c == 'x' && len(text) > 2 && digitValue(text[2]) < 16:
			n, digits := leadingDigits(text[2:], 16, 2)
			c, width = byte(n), 2+digits
		default:
			c = controlCharacter(c)
		}
		raw = raw || c == 0 || c >= utf8.RuneSelf
		dst, text = append(dst, c), text[width:]
	}
}

func controlCharacter(c byte) byte {
	if i := bytes.IndexByte([]byte("bfnrtv"), c); i >= 0 {
		return "\b\f\n\r\t\v"[i]
	}
	return c
}

func leadingDigits(text []byte, base, limit int) (n uint32, digits int) {
	for digits < min(limit, len(text)) && digitValue(text[digits]) < base {
		n = n*uint32(base) + uint32(digitValue(text[digits]))
		digits++
	}
	return n, digits
}

// backslashRune reads \uXXXX or \UXXXXXXXX, and the second half of a surrogate pair.
func backslashRune(text []byte) (r rune, width int, err error) {
	first, width := backslashCode(text)
	if width == 0 {
		return 0, 0, errBadEscape
	}
	second, secondWidth := backslashCode(text[width:])
	return codePoint(first, width, second, secondWidth)
}

// backslashCode returns a width of 0 when text does not start with a whole escape.
func backslashCode(text []byte) (code uint32, width int) {
	if len(text) < 2 || text[0] != '\\' || fold(text[1]) != 'u' {
		return 0, 0
	}
	if text[1] == 'U' {
		return hexCode(text, 2, 8)
	}
	return hexCode(text, 2, 4)
}

// unicodeCode is backslashCode for the \XXXX and \+XXXXXX of a U& token.
func unicodeCode(text []byte, escape byte) (code uint32, width int) {
	if len(text) < 2 || text[0] != escape {
		return 0, 0
	}
	if text[1] == '+' {
		return hexCode(text, 2, 6)
	}
	return hexCode(text, 1, 4)
}

func hexCode(text []byte, prefix, digits int) (code uint32, width int) {
	code, found := leadingDigits(text[prefix:], 16, digits)
	if found < digits {
		return 0, 0
	}
	return code, prefix + digits
}

// codePoint makes a character of one code, or of two if the first is a surrogate.
func codePoint(first uint32, firstWidth int, second uint32, secondWidth int) (r rune, width int, err error) {
	if first == 0 || first > utf8.MaxRune {
		return 0, 0, errBadCodePoint
	}
	if !utf16.IsSurrogate(rune(first)) {
		return rune(first), firstWidth, nil
	}
	if r = utf16.DecodeRune(rune(first), rune(second)); r == utf8.RuneError {
		return 0, 0, errBadSurrogate
	}
	return r, firstWidth + secondWidth, nil
}

// resolveUnicode decodes the escapes in buf[start:] in place: a character is shorter than its escape.
func resolveUnicode(buf []byte, start int, escape byte) ([]byte, error) {
	out := buf[:start]
	for text := buf[start:]; len(text) > 0; {
		switch {
		case text[0] != escape:
			out, text = append(out, text[0]), text[1:]
		case len(text) > 1 && text[1] == escape:
			out, text = append(out, escape), text[2:]
		default:
			first, width := unicodeCode(text, escape)
			if width == 0 {
				return buf[:start], errBadUnicode
			}
			second, secondWidth := unicodeCode(text[width:], escape)
			r, width, err := codePoint(first, width, second, secondWidth)
			if err != nil {
				return buf[:start], err
			}
			out, text = utf8.AppendRune(out, r), text[width:]
		}
	}
	return out, nil
}
