// Package lexer finds the names and literals of a statement without parsing
// it. It must agree with PostgreSQL's own lexer: a name that it misses is a
// statement that goes to the server unread.
package lexer

import "iter"

// Statement is one statement of a message. Its slices belong to the Lexer and
// are valid until the next Scan.
type Statement struct {
	SQL      []byte    // a slice of the scanned text, from its leading comments to its last token
	Offset   int       // where SQL starts in the scanned text
	Shape    []byte    // equal for statements that differ only in comments, spacing and literals of one kind
	Names    [][]byte  // every identifier and keyword in order, folded, unescaped and truncated as the server does
	Literals []Literal // in order
	Params   int       // the highest $n
	Broken   bool      // a token is unterminated or invalid; the server would reject the message

	// LegacyEscapes is set when a plain string holds a backslash while
	// standard_conforming_strings is off. The parser, which always has that
	// setting on, would read SQL differently from the server.
	LegacyEscapes bool

	standardStrings bool
}

// StandardStrings reports the standard_conforming_strings that the statement was scanned under.
func (s *Statement) StandardStrings() bool { return s.standardStrings }

// Tokens yields the statement's tokens, without its comments.
func (s *Statement) Tokens() iter.Seq[Token] {
	return func(yield func(Token) bool) {
		sc := scanner{src: s.SQL, standardStrings: s.standardStrings}
		for t := sc.next(); t.Class != endOfText && yield(t); t = sc.next() {
		}
	}
}

// Name returns what a Word or QuotedName token names, and "" for any other token.
func (s *Statement) Name(t Token) string {
	switch t.Class {
	case Word:
		return string(truncateName(appendFolded(nil, s.SQL[t.Start:t.End])))
	case QuotedName:
		name, _ := appendQuotedName(nil, s.SQL, t) // an invalid name has already made the statement Broken
		return string(truncateName(name))
	default:
		return ""
	}
}

// Kind is the sort of a literal, which decides the type that PostgreSQL gives it.
type Kind uint8

// Int4 and Int8 are integers that fit those types, without a sign. Numeric is every other number.
const (
	String Kind = iota + 1
	BitString
	Int4
	Int8
	Numeric
)

// Literal is a constant, at SQL[Start:End] of its statement. A Unicode
// string's span includes its UESCAPE clause.
type Literal struct {
	Kind       Kind
	Start, End int
}
