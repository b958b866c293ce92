package lexer

import "pgseal/internal/pgerr"

// The parser walks its tree recursively in C, where running out of stack ends
// the process. CheckDepth bounds the height of that tree from the tokens alone.
const (
	maxDepth = 2000
	// bracketDepth pays for the nodes that one bracket can add without any
	// operator: a subquery, its target, an OR, an AND.
	bracketDepth = 4
)

var errTooDeep = pgerr.New(pgerr.CodeTooDeep, "statement is nested too deeply for pgseal").
	WithRule("sql.depth").
	WithHint("The limit is about %d chained operators, joins or set operations, or %d levels of brackets. "+
		"Lists (IN, VALUES, AND, OR) may be of any length.", maxDepth, maxDepth/bracketDepth)

// CheckDepth refuses a statement that is too deep to hand to the parser.
func (s *Statement) CheckDepth() error {
	if len(s.SQL) < maxDepth/bracketDepth-1 {
		return nil
	}
	// The strings are read as the parser reads them, whatever the session's setting.
	if err := checkDepth(s.SQL, true); err != nil || !s.LegacyEscapes {
		return err
	}
	return checkDepth(s.SQL, false)
}

func checkDepth(sql []byte, standardStrings bool) error {
	sc := scanner{src: sql, standardStrings: standardStrings}
	levels := append(make(levels, 0, 16), level{})
	label := false // any keyword is a mere name after a dot or AS
	for t := sc.next(); t.Class != endOfText; t = sc.next() {
		text := sql[t.Start:t.End]
		switch {
		case t.Class == Operator:
			levels.top().links++
		case t.Class == Punctuation:
			levels = levels.punctuation(text[0])
		case t.Class == Word && !label && len(text) <= len("intersect"):
			var buf [len("intersect")]byte
			levels = levels.keyword(appendFolded(buf[:0], text))
		}
		label = isWord(text, ".") || !label && isWord(text, "as")
		if (len(levels)-1)*bracketDepth+levels.top().height() > maxDepth {
			return errTooDeep
		}
	}
	for len(levels) > 1 {
		levels = levels.pop()
	}
	if levels.top().height() > maxDepth {
		return errTooDeep
	}
	return nil
}

// level is the inside of a bracket or a CASE. It is a list of items; an item
// is a chain of operators, at the bottom of which its tallest operand may lie.
type level struct {
	isCase   bool
	links    int // operators in this item
	operand  int // the tallest bracket in this item
	between  int // BETWEENs that wait for their AND
	tallest  int // of the finished items
	joins    int // in this arm of a set operation
	maxJoins int // in any arm
	arms     int // set operations and routine bodies, which reach across items
}

func (l *level) height() int {
	return l.arms + l.maxJoins + max(l.tallest, l.links+l.operand)
}

func (l *level) endItem() {
	l.tallest = max(l.tallest, l.links+l.operand)
	l.links, l.operand, l.between = 0, 0, 0
}

type levels []level

func (ls levels) top() *level { return &ls[len(ls)-1] }

func (ls levels) pop() levels {
	height := ls.top().height() + bracketDepth
	ls = ls[:len(ls)-1]
	ls.top().operand = max(ls.top().operand, height)
	return ls
}

// leaveCases closes each CASE that turns out to have been a column label.
func (ls levels) leaveCases() levels {
	for ls.top().isCase {
		ls = ls.pop()
	}
	return ls
}

func (ls levels) punctuation(c byte) levels {
	switch c {
	case '[':
		ls.top().links++
		return append(ls, level{})
	case '(':
		return append(ls, level{})
	case ')', ']':
		if ls = ls.leaveCases(); len(ls) > 1 {
			return ls.pop()
		}
	case ',', ';':
		ls = ls.leaveCases()
		ls.top().endItem()
	}
	return ls
}

func (ls levels) keyword(word []byte) levels {
	top := ls.top()
	switch string(word) {
	case "not", "collate", "at", "is", "isnull", "notnull", "in", "like", "ilike", "similar", "escape", "operator":
		top.links++
	case "between":
		top.links++
		top.between++
	case "and":
		if top.between > 0 {
			top.between--
		} else {
			top.endItem()
		}
	case "or", "when", "then", "else":
		top.endItem()
	case "case":
		return append(ls, level{isCase: true})
	case "end":
		if top.isCase {
			return ls.pop()
		}
	case "union", "intersect", "except":
		ls = ls.leaveCases()
		ls.top().endItem()
		ls.top().arms++
		ls.top().joins = 0
	case "join":
		// JOIN can also name a function or a type, so it must not end the item.
		top.joins++
		top.maxJoins = max(top.maxJoins, top.joins)
	case "atomic":
		top.arms += bracketDepth
	}
	return ls
}
