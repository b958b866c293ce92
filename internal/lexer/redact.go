package lexer

import (
	"bytes"
	"strings"
	"unicode/utf8"
)

const (
	maxRedactedBytes = 2000
	ellipsis         = " ..."
)

// Redacted returns the statement for a log: no comments, and ? for every
// literal and for every word that could be a value with wrong or missing
// quotes. It stops early where the quotes stop making sense, and at a fixed length.
func (s *Statement) Redacted() string {
	r := redactor{sc: scanner{src: s.SQL, standardStrings: s.standardStrings}, valueDepth: noValue}
	out := make([]byte, 0, min(len(s.SQL), maxRedactedBytes)+len(ellipsis))
	for r.next = r.sc.next(); r.next.Class != endOfText; {
		r.previous, r.current, r.next = r.current, r.next, r.sc.next()
		if len(out) > 0 && r.current.Start > r.previous.End {
			out = append(out, ' ')
		}
		shown := r.shown()
		if len(out)+len(shown) > maxRedactedBytes {
			return string(bytes.TrimRight(out, " ")) + ellipsis
		}
		out = append(out, shown...)
		if r.next.Class != endOfText && r.losesTrack(s.Broken) {
			return string(out) + ellipsis
		}
	}
	return string(out)
}

const noValue = -1

type redactor struct {
	sc                      scanner
	previous, current, next Token
	depth                   int
	// valueDepth is the bracket depth at which a place for values began, such
	// as the right side of a comparison or a VALUES list.
	valueDepth int
	valueList  bool // commas do not end that place
	nameList   bool // in the column list of an INSERT or a table definition
}

func (r *redactor) text(t Token) []byte { return r.sc.src[t.Start:t.End] }

func (r *redactor) is(t Token, text string) bool { return isWord(r.text(t), text) }

func (r *redactor) role(t Token) wordRole {
	var buf [16]byte
	if t.Class != Word || t.End-t.Start > len(buf) {
		return 0
	}
	return keywords[string(appendFolded(buf[:0], r.text(t)))]
}

// losesTrack reports a point after which the inside of a string may be read as SQL.
func (r *redactor) losesTrack(broken bool) bool {
	if r.current.Kind != String && r.current.Class != QuotedName {
		return r.current.broken
	}
	touches := r.next.Start == r.current.End && r.next.Class < Operator
	stray := r.next.Class < Operator && r.role(r.next) == 0
	meantAsEscape := bytes.HasSuffix(r.text(r.current), []byte(`\'`))
	return broken || touches || meantAsEscape || stray && r.current.Kind == String
}

func (r *redactor) shown() []byte {
	t, hidden := r.current, []byte("?")
	switch {
	case t.broken, t.Class == Constant:
		return hidden
	case t.Class == Operator:
		if !r.is(t, "*") && !r.is(t, "::") {
			r.beginValue(false)
		}
	case t.Class == Punctuation:
		r.punctuation(r.text(t)[0])
		if c := r.text(t)[0]; c < ' ' || c > '~' {
			return hidden
		}
	case t.Class == Parameter:
		if t.End-t.Start > len("$999") && r.valueDepth != noValue && !r.valueList {
			return []byte("$?") // could be an amount of money
		}
	case r.role(t) != 0 && !r.is(r.previous, "."):
		r.keyword(r.role(t))
	case !r.isName():
		return hidden
	}
	return r.text(t)
}

func (r *redactor) beginValue(list bool) {
	if r.valueDepth == noValue {
		r.valueDepth, r.valueList = r.depth, list
	}
}

func (r *redactor) punctuation(c byte) {
	switch c {
	case '(', '[':
		r.depth++
	case ')', ']':
		r.depth, r.nameList = max(r.depth-1, 0), r.nameList && r.depth > 1
	}
	if r.depth < r.valueDepth || r.depth == r.valueDepth && c == ',' && !r.valueList {
		r.valueDepth = noValue
	}
}

func (r *redactor) keyword(role wordRole) {
	distinctFrom := r.is(r.previous, "distinct") && r.is(r.current, "from")
	switch {
	case role&takesValues != 0 || distinctFrom:
		r.nameList = false
		r.beginValue(r.is(r.current, "values"))
	case role&startsClause != 0:
		r.nameList = role&takesColumns != 0
		if r.depth == r.valueDepth {
			r.valueDepth = noValue
		}
	}
}

// isName reports whether the current word can only be the name of something.
func (r *redactor) isName() bool {
	text := r.text(r.current)
	if looksLikeValue(text) || r.is(r.next, "@") {
		return false
	}
	called := r.is(r.next, "(") && r.next.Start == r.current.End
	if r.current.Class == Word && (called || r.is(r.previous, "::")) {
		return true
	}
	qualified := r.is(r.previous, ".") || r.is(r.next, ".")
	if r.current.Class == QuotedName && qualified {
		return true
	}
	if r.valueDepth != noValue {
		return false
	}
	return r.current.Class == Word || r.nameList || r.role(r.previous)&takesName != 0
}

// looksLikeValue reports a word with several digits, or with characters that names seldom have.
func looksLikeValue(text []byte) bool {
	digits := 0
	for _, c := range bytes.Trim(text, `"`) {
		if traits[c]&isDigit != 0 {
			digits++
		} else if traits[c]&inName == 0 {
			return true
		}
	}
	return digits > 2 || len(text) > maxNameBytes+len(`""`) || !utf8.Valid(text)
}

// wordRole says what may follow a keyword.
type wordRole uint8

const (
	plainKeyword wordRole = 1 << iota
	startsClause
	takesValues
	takesName
	takesColumns
)

var keywords = func() map[string]wordRole {
	roles := map[string]wordRole{}
	for role, words := range map[wordRole]string{
		plainKeyword: "all any array asc by cast collate conflict cross desc distinct end escape except exists false " +
			"full inner intersect is left limit natural not nothing null offset outer right some true union unique",
		startsClause: "and or select where having on group order returning when for with using do " +
			"from join update set into table copy add",
		takesValues:  "values in like ilike similar between then else default case password execute call",
		takesName:    "from join update set into table copy as column index view constraint add",
		takesColumns: "into table copy",
	} {
		for word := range strings.FieldsSeq(words) {
			roles[word] |= role
		}
	}
	return roles
}()
