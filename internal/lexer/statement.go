// Package lexer finds the names and literals of a statement without parsing
// it. It must agree with PostgreSQL's own lexer: a name that it misses is a
// statement that goes to the server unread.
package lexer

// Statement is one statement of a message. Its slices belong to the Lexer and
// are valid until the next Scan.
type Statement struct {
	SQL      []byte    // a slice of the scanned text, without the semicolon
	Shape    []byte    // equal for statements that differ only in comments, spacing and literals of one kind
	Names    [][]byte  // every identifier and keyword in order, folded, unescaped and truncated as the server does
	Literals []Literal // in order
	Params   int       // the highest $n
	Broken   bool      // a token is unterminated or invalid; the server would reject the message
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
