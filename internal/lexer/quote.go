package lexer

import "bytes"

// quoting is how the text between a token's quotes is read.
type quoting uint8

const (
	doubledQuotes    quoting = iota + 1 // 'it''s', "a""b"
	backslashEscapes                    // E'it\'s'
	unicodeEscapes                      // U&'it\0027s', U&"a\0022b"
	bitDigits                           // B'01', X'1F'
	dollarQuotes                        // $tag$it's$tag$
)

func (s *scanner) plainQuoting() quoting {
	if s.standardStrings {
		return doubledQuotes
	}
	return backslashEscapes
}

// quotedString reads the string whose first quote is at open, with its continuations.
func (s *scanner) quotedString(t *Token, open int, q quoting) {
	t.Class, t.Kind, t.quoting, t.escape = Constant, String, q, '\\'
	if q == bitDigits {
		t.Kind = BitString
	}
	for open >= 0 {
		closing := s.closingQuote(open, q)
		if closing < 0 {
			t.End, t.broken = len(s.src), true
			return
		}
		t.End = closing + 1
		open = s.continuation(t.End)
	}
}

func (s *scanner) quotedName(t *Token, open int, q quoting) {
	t.Class, t.quoting, t.escape = QuotedName, q, '\\'
	closing := s.closingQuote(open, q)
	if closing < 0 {
		t.End, t.broken = len(s.src), true
		return
	}
	t.End, t.broken = closing+1, closing == open+1
}

// closingQuote returns the position of the quote that closes the one at open, or -1.
func (s *scanner) closingQuote(open int, q quoting) int {
	quote := s.src[open]
	for i := open + 1; ; {
		n := bytes.IndexByte(s.src[i:], quote)
		if n < 0 {
			return -1
		}
		found := i + n
		switch {
		case q == backslashEscapes && endsInEscape(s.src[i:found]):
			i = found + 1
		case q != bitDigits && s.at(found+1) == quote:
			i = found + 2
		default:
			return found
		}
	}
}

func endsInEscape(text []byte) bool {
	return (len(text)-len(bytes.TrimRight(text, `\`)))%2 == 1
}

// continuation returns the position of a quote that continues the string that
// ended at i, or -1. Only white space with a line break, and line comments, may lie between.
func (s *scanner) continuation(i int) int {
	for newline := false; ; {
		switch c := s.at(i); {
		case c == '\'' && newline:
			return i
		case traits[c]&isSpace != 0:
			newline = newline || c == '\n' || c == '\r'
			i++
		case c == '-' && s.at(i+1) == '-':
			i = s.lineEnd(i)
		default:
			return -1
		}
	}
}

// takeEscapeClause extends a Unicode token over the UESCAPE 'c' that may follow it.
func (s *scanner) takeEscapeClause(t *Token) {
	ahead := *s
	if word := ahead.nextBare(); word.Class != Word || !isWord(s.src[word.Start:word.End], "uescape") {
		return
	}
	choice := ahead.nextBare()
	if choice.Kind != String || choice.quoting == unicodeEscapes || choice.broken {
		t.broken = true
		return
	}
	t.End, s.pos = choice.End, choice.End
	var buf [8]byte
	text, err := appendString(buf[:0], s.src, choice)
	if err != nil || len(text) != 1 || !canEscape(text[0]) {
		t.broken = true
		return
	}
	t.escape = text[0]
}

func canEscape(c byte) bool {
	return digitValue(c) == 16 && c != '+' && c != '\'' && c != '"' && traits[c]&isSpace == 0
}
