package lexer

import (
	"bytes"
	"math"
)

// maxKeptText bounds the text whose buffers a Lexer keeps for smaller ones, so
// that one bulk insert does not pin memory for the life of a connection.
const maxKeptText = 256 << 10

// Lexer splits messages into statements. The zero value is ready. It is not
// safe for concurrent use, and allocates nothing once its buffers have grown.
type Lexer struct {
	// These only grow during a Scan, so slices of them stay valid.
	statements []Statement
	shape      []byte
	nameText   []byte
	names      [][]byte
	literals   []Literal

	scratch []byte
	large   bool
}

// Scan splits sql where the server would, and drops empty statements.
// standardStrings is the session's standard_conforming_strings.
func (l *Lexer) Scan(sql []byte, standardStrings bool) []Statement {
	large := len(sql) > maxKeptText
	if l.large && !large {
		*l = Lexer{}
	}
	l.large = large
	l.statements, l.shape, l.nameText = l.statements[:0], l.shape[:0], l.nameText[:0]
	l.names, l.literals = l.names[:0], l.literals[:0]
	for sc := (scanner{src: sql, standardStrings: standardStrings}); sc.pos < len(sql); {
		l.scanStatement(&sc)
	}
	return l.statements
}

func (l *Lexer) scanStatement(sc *scanner) {
	st := Statement{Offset: sc.span(sc.pos, isSpace), standardStrings: sc.standardStrings}
	shape, names, literals := len(l.shape), len(l.names), len(l.literals)
	var nest nesting
	end := st.Offset
	for t := sc.next(); t.Class != endOfText && !nest.ends(t, sc.src[t.Start:t.End]); t = sc.next() {
		l.add(&st, sc, t)
		end = t.End
	}
	if end == st.Offset {
		return
	}
	st.SQL = sc.src[st.Offset:end:end]
	st.Shape = l.shape[shape:len(l.shape):len(l.shape)]
	st.Names = l.names[names:len(l.names):len(l.names)]
	st.Literals = l.literals[literals:len(l.literals):len(l.literals)]
	// The parser would stop at a NUL, and a shape uses NUL to mark a literal.
	st.Broken = st.Broken || bytes.IndexByte(st.SQL, 0) >= 0
	if st.Broken {
		l.shape = append(l.shape, 0, 0)
		st.Shape = l.shape[shape:len(l.shape):len(l.shape)]
	}
	l.statements = append(l.statements, st)
}

func (l *Lexer) add(st *Statement, sc *scanner, t Token) {
	text := sc.src[t.Start:t.End]
	st.Broken = st.Broken || t.broken
	switch t.Class {
	case Word:
		start := len(l.shape)
		if isWord(text, "n") && sc.at(t.End) == '\'' {
			text = []byte("nchar")
		}
		l.shape = appendFolded(l.shape, text)
		l.names = append(l.names, truncateName(l.shape[start:]))
	case QuotedName:
		start := len(l.nameText)
		var err error
		if l.nameText, err = appendQuotedName(l.nameText, sc.src, t); err != nil {
			st.Broken = true
		} else {
			l.names = append(l.names, truncateName(l.nameText[start:]))
		}
		l.shape = append(l.shape, text...)
	case Constant:
		l.addLiteral(st, sc.src, t)
	case Parameter:
		n, fits := integerValue(text[1:])
		if fits && n <= math.MaxInt32 {
			st.Params = max(st.Params, int(n))
		} else {
			st.Broken = true
		}
		l.shape = append(l.shape, text...)
	default:
		l.shape = append(l.shape, text...)
	}
	l.shape = append(l.shape, ' ')
}

func (l *Lexer) addLiteral(st *Statement, src []byte, t Token) {
	l.literals = append(l.literals, Literal{Kind: t.Kind, Start: t.Start - st.Offset, End: t.End - st.Offset})
	l.shape = append(l.shape, 0, byte(t.Kind))
	backslash := t.quoting == backslashEscapes && bytes.IndexByte(src[t.Start:t.End], '\\') >= 0
	if backslash && src[t.Start] == '\'' {
		st.LegacyEscapes = true
		l.shape = append(l.shape, '\\')
	}
	if !t.broken && (backslash || t.quoting == unicodeEscapes) {
		var err error
		l.scratch, err = appendString(l.scratch[:0], src, t)
		clear(l.scratch)
		st.Broken = st.Broken || err != nil
	}
}

// nesting knows the two places where a semicolon does not end a statement:
// the bracketed actions of a rule, and a routine's BEGIN ATOMIC ... END.
type nesting struct {
	brackets int
	bodies   int
	phase    phase
}

// phase is how much of CREATE FUNCTION ... BEGIN the innermost statement has matched.
type phase uint8

const (
	atStart phase = iota
	afterCreate
	inRoutine
	afterBegin
	inOther
)

// ends takes each token in turn, and reports the semicolon that ends the statement.
func (n *nesting) ends(t Token, text []byte) bool {
	if t.Class == Punctuation {
		switch text[0] {
		case '(':
			n.brackets++
		case ')':
			n.brackets = max(n.brackets-1, 0)
		case ';':
			n.phase = atStart
			return n.brackets == 0 && n.bodies == 0
		}
	}
	if n.phase != inOther {
		n.advance(text)
	}
	return false
}

func (n *nesting) advance(text []byte) {
	switch {
	case n.phase == atStart && isWord(text, "create"):
		n.phase = afterCreate
	case n.phase == atStart:
		// Every statement of a body has its semicolon, so no CASE ends here.
		if n.bodies > 0 && isWord(text, "end") {
			n.bodies--
		}
		n.phase = inOther
	case n.phase == afterCreate && (isWord(text, "function") || isWord(text, "procedure")):
		n.phase = inRoutine
	case n.phase == afterCreate:
		if !isWord(text, "or") && !isWord(text, "replace") {
			n.phase = inOther
		}
	case n.phase == afterBegin && isWord(text, "atomic"):
		n.bodies++
		n.phase = atStart
	case n.brackets == 0 && isWord(text, "begin"):
		n.phase = afterBegin
	default:
		n.phase = inRoutine
	}
}
