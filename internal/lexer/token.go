package lexer

import "bytes"

// Class is the sort of a token.
type Class uint8

// The classes of token.
const (
	endOfText   Class = iota
	Word              // a keyword or an unquoted identifier
	QuotedName        // "name" or U&"name"
	Constant          // a literal; Token.Kind says which
	Parameter         // $1
	Operator          // also ::, := and =>
	Punctuation       // brackets, comma, dot, colon, semicolon and any stray byte
)

// Token is SQL[Start:End] of its statement.
type Token struct {
	Start, End int
	Class      Class
	Kind       Kind // of a Constant

	broken  bool
	quoting quoting
	escape  byte // of a Unicode string or name
}

// scanner cuts text into tokens. It carries on after an invalid token, so that
// the names in a broken statement are still found.
type scanner struct {
	src             []byte
	pos             int
	standardStrings bool
}

const (
	isSpace = 1 << iota
	isDigit
	isLetter // may start a name
	isDollar
	isOperator
	isExoticOperator // lets an operator end in + or -

	inName = isLetter | isDigit | isDollar
)

var traits = func() (t [256]uint8) {
	for trait, members := range map[uint8]string{
		isSpace:          " \t\n\r\f\v",
		isDigit:          "0123456789",
		isLetter:         "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ_",
		isDollar:         "$",
		isOperator:       "~!@#^&|`?%+-*/<>=",
		isExoticOperator: "~!@#^&|`?%",
	} {
		for _, c := range []byte(members) {
			t[c] |= trait
		}
	}
	for c := 0x80; c < len(t); c++ {
		t[c] = isLetter
	}
	return t
}()

// at returns the byte at i, or 0 past the end.
func (s *scanner) at(i int) byte {
	if i < len(s.src) {
		return s.src[i]
	}
	return 0
}

// span returns the end of the run of bytes from i that have one of the traits.
func (s *scanner) span(i int, trait uint8) int {
	for i < len(s.src) && traits[s.src[i]]&trait != 0 {
		i++
	}
	return i
}

func (s *scanner) next() Token {
	t := s.nextBare()
	if t.quoting == unicodeEscapes && !t.broken {
		s.takeEscapeClause(&t)
	}
	return t
}

// nextBare is next without the look-ahead for UESCAPE.
func (s *scanner) nextBare() Token {
	start, closed := s.skipBlanks(s.pos)
	t := Token{Start: start, End: start + 1, Class: Punctuation}
	switch c := s.at(start); {
	case !closed:
		t.End, t.broken = len(s.src), true
	case start == len(s.src):
		t.End, t.Class = start, endOfText
	case traits[c]&isLetter != 0:
		s.word(&t)
	case traits[c]&isDigit != 0, c == '.' && traits[s.at(start+1)]&isDigit != 0:
		s.number(&t)
	case c == '\'':
		s.quotedString(&t, start, s.plainQuoting())
	case c == '"':
		s.quotedName(&t, start, doubledQuotes)
	case c == '$':
		s.dollar(&t)
	case traits[c]&isOperator != 0:
		s.operator(&t)
	case c == ':' && (s.at(start+1) == ':' || s.at(start+1) == '='):
		t.End, t.Class = start+2, Operator
	case c == '.' && s.at(start+1) == '.':
		t.End = start + 2
	}
	s.pos = t.End
	return t
}

// skipBlanks passes white space and comments. It stops before a comment that never closes.
func (s *scanner) skipBlanks(i int) (end int, closed bool) {
	for {
		i = s.span(i, isSpace)
		switch c := s.at(i); {
		case c == '-' && s.at(i+1) == '-':
			i = s.lineEnd(i)
		case c == '/' && s.at(i+1) == '*':
			after := s.commentEnd(i)
			if after < 0 {
				return i, false
			}
			i = after
		default:
			return i, true
		}
	}
}

func (s *scanner) lineEnd(i int) int {
	if n := bytes.IndexAny(s.src[i:], "\n\r"); n >= 0 {
		return i + n
	}
	return len(s.src)
}

// commentEnd returns the end of the block comment at i, which may nest, or -1.
func (s *scanner) commentEnd(i int) int {
	for depth := 0; i+1 < len(s.src); {
		switch {
		case s.src[i] == '/' && s.src[i+1] == '*':
			depth++
			i += 2
		case s.src[i] == '*' && s.src[i+1] == '/':
			i += 2
			if depth--; depth == 0 {
				return i
			}
		default:
			i++
		}
	}
	return -1
}

// word reads a name, or a string or quoted name with a letter for a prefix.
// The N of N'text' is a word, as it is to the server.
func (s *scanner) word(t *Token) {
	first, second := s.src[t.Start]|0x20, s.at(t.Start+1)
	switch {
	case second == '\'' && first == 'e':
		s.quotedString(t, t.Start+1, backslashEscapes)
	case second == '\'' && (first == 'b' || first == 'x'):
		s.quotedString(t, t.Start+1, bitDigits)
	case second == '&' && first == 'u' && s.at(t.Start+2) == '\'':
		s.quotedString(t, t.Start+2, unicodeEscapes)
		t.broken = t.broken || !s.standardStrings
	case second == '&' && first == 'u' && s.at(t.Start+2) == '"':
		s.quotedName(t, t.Start+2, unicodeEscapes)
	default:
		t.Class, t.End = Word, s.span(t.Start, inName)
	}
}

// dollar reads a parameter, a dollar-quoted string or a stray dollar sign.
func (s *scanner) dollar(t *Token) {
	if end := s.span(t.Start+1, isDigit); end > t.Start+1 {
		t.Class, t.End = Parameter, end
		return
	}
	tagEnd := s.span(t.Start+1, isLetter|isDigit)
	if s.at(tagEnd) != '$' {
		return
	}
	t.Class, t.Kind, t.quoting = Constant, String, dollarQuotes
	tag := s.src[t.Start : tagEnd+1]
	if n := bytes.Index(s.src[tagEnd+1:], tag); n >= 0 {
		t.End = tagEnd + 1 + n + len(tag)
	} else {
		t.End, t.broken = len(s.src), true
	}
}

func (s *scanner) operator(t *Token) {
	t.Class = Operator
	// One byte past the limit proves an operator too long. Looking no further
	// keeps a long run of signs, each a token, from taking quadratic time.
	end, seen := t.Start, uint8(0)
	for end-t.Start <= maxNameBytes && traits[s.at(end)]&isOperator != 0 && !s.opensComment(end) {
		seen |= traits[s.src[end]]
		end++
	}
	if seen&isExoticOperator == 0 {
		for end > t.Start+1 && (s.src[end-1] == '+' || s.src[end-1] == '-') {
			end--
		}
	}
	t.End, t.broken = end, end-t.Start > maxNameBytes
}

func (s *scanner) opensComment(i int) bool {
	return s.src[i] == '-' && s.at(i+1) == '-' || s.src[i] == '/' && s.at(i+1) == '*'
}

// isWord reports whether text is the given lower-case word, in any case.
func isWord(text []byte, word string) bool {
	if len(text) != len(word) {
		return false
	}
	for i, c := range text {
		if fold(c) != word[i] {
			return false
		}
	}
	return true
}

// fold lowers ASCII letters only, as the server does in a UTF-8 database.
func fold(c byte) byte {
	if 'A' <= c && c <= 'Z' {
		return c + 'a' - 'A'
	}
	return c
}

func appendFolded(dst, word []byte) []byte {
	start := len(dst)
	dst = append(dst, word...)
	for i, c := range dst[start:] {
		dst[start+i] = fold(c)
	}
	return dst
}
