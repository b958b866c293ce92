package rewrite

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"pgseal/internal/lexer"
)

// maxRepeatedTokens is far above what an UPDATE of a few hundred columns needs.
const maxRepeatedTokens = 1 << 20

// bracket is the state of one level of brackets, for checkBreadth.
type bracket struct {
	assigned bool // it may be the column list of SET (a, b) = ...
	items    int
	outer    int // how often the parser repeats this level
	repeats  int // and its current item
}

// checkBreadth bounds the size of the parse tree. The parser repeats the source
// of SET (a, b) = ... for each column, so a short statement that nests these
// could ask for more memory than there is.
func checkBreadth(st *lexer.Statement) error {
	if !slices.ContainsFunc(st.Names, func(name []byte) bool { return string(name) == "set" }) {
		return nil
	}
	scanned, err := pg.Scan(string(st.SQL))
	if err != nil {
		return syntaxError(0)
	}
	levels := []bracket{{outer: 1, repeats: 1}}
	var closed bracket
	var previous pg.Token
	repeated := 0
	for _, t := range scanned.Tokens {
		switch top := &levels[len(levels)-1]; t.Token {
		case pg.Token_SQL_COMMENT, pg.Token_C_COMMENT:
			continue
		case pg.Token_ASCII_40, pg.Token_ASCII_91: // ( [
			assigned := previous == pg.Token_SET || previous == pg.Token_ASCII_44
			levels = append(levels, bracket{assigned: assigned, items: 1, outer: top.repeats, repeats: top.repeats})
		case pg.Token_ASCII_41, pg.Token_ASCII_93: // ) ]
			closed, levels = *top, levels[:max(len(levels)-1, 1)]
		case pg.Token_ASCII_44: // ,
			top.items, top.repeats = top.items+1, top.outer
		case pg.Token_ASCII_61: // =
			if previous == pg.Token_ASCII_41 && closed.assigned {
				top.repeats *= closed.items
			}
		case pg.Token_WHERE:
			if previous != pg.Token_ASCII_46 { // after a dot it is a name
				top.repeats = top.outer
			}
		}
		if repeated += levels[len(levels)-1].repeats - 1; repeated > maxRepeatedTokens {
			return errTooDeep
		}
		previous = t.Token
	}
	return nil
}
