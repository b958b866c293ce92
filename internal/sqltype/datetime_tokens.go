package sqltype

import (
	"slices"
	"strings"
	"time"
)

type tokenKind uint8

const (
	numberToken tokenKind = iota // 12, 20200102, 1.5
	dateToken                    // 2020-01-02, 2-Jan-2020, and also Europe/Berlin
	clockToken                   // 03:04:05.6
	offsetToken                  // +01:00
	wordToken                    // Jan, BC, UTC, -infinity
)

type dateTimeToken struct {
	kind tokenKind
	text string
}

// The words that PostgreSQL knows in a date, besides months, weekdays and zones.
var (
	handledWords = []string{"ad", "bc", "am", "pm", "at", "on", "t"}
	movingWords  = []string{"now", "today", "tomorrow", "yesterday"}
	exoticWords  = []string{
		"allballs", "d", "dow", "doy", "dst", "epoch", "h", "infinity", "-infinity", "+infinity",
		"isodow", "isoyear", "j", "jd", "julian", "m", "mm", "s", "y",
	}
	weekdayWords = []string{
		"sun", "sunday", "mon", "monday", "tue", "tues", "tuesday", "wed", "weds", "wednesday",
		"thu", "thur", "thurs", "thursday", "fri", "friday", "sat", "saturday",
	}
)

// monthNumber returns 0 for a word that names no month.
func monthNumber(word string) int {
	for month := time.January; month <= time.December; month++ {
		name := month.String()
		if strings.EqualFold(word, name) || strings.EqualFold(word, name[:3]) || month == time.September && word == "sept" {
			return int(month)
		}
	}
	return 0
}

func isDateWord(word string) bool {
	return slices.Contains(handledWords, word) || slices.Contains(movingWords, word) ||
		slices.Contains(exoticWords, word) || slices.Contains(weekdayWords, word) || monthNumber(word) != 0
}

// dateTimeTokens splits text where PostgreSQL does. It reports false for a byte that no date holds.
func dateTimeTokens(text []byte, tokens []dateTimeToken) ([]dateTimeToken, bool) {
	source := string(text)
	for in := (cursor{text: text}); !in.done(); {
		start := in.pos
		var kind tokenKind
		switch c := in.peek(); {
		case isDigit(c):
			kind = in.digitToken()
		case isLetter(c):
			kind = in.letterToken()
		case in.accept('.'):
			in.span(isDigit)
		case c == '+' || c == '-':
			token, ok := in.signedToken()
			if !ok {
				return nil, false
			}
			tokens = append(tokens, token)
			continue
		case isSpace(c) || c > ' ' && c <= '~':
			in.pos++
			continue
		default:
			return nil, false
		}
		tokens = append(tokens, dateTimeToken{kind, source[start:in.pos]})
	}
	return tokens, true
}

func (c *cursor) digitToken() tokenKind {
	c.span(isDigit)
	separator := c.peek()
	if separator == ':' {
		c.span(func(b byte) bool { return isDigit(b) || b == ':' || b == '.' })
		return clockToken
	}
	if !isDateSeparator(separator) {
		return numberToken
	}
	c.pos++
	switch {
	case len(c.span(isDigit)) == 0:
		c.span(func(b byte) bool { return isAlnum(b) || b == separator })
	case c.peek() == separator:
		c.span(func(b byte) bool { return isDigit(b) || b == separator })
	case separator == '.':
		return numberToken
	}
	return dateToken
}

func (c *cursor) letterToken() tokenKind {
	word := asciiLower(c.span(isLetter))
	if next := c.peek(); isDateSeparator(next) || (next == '+' || isDigit(next)) && !isDateWord(word) {
		c.span(func(b byte) bool { return isAlnum(b) || strings.IndexByte("+-/_.:", b) >= 0 })
		return dateToken
	}
	return wordToken
}

func (c *cursor) signedToken() (dateTimeToken, bool) {
	sign := string(rune(c.peek()))
	c.pos++
	c.span(isSpace)
	if isDigit(c.peek()) {
		rest := c.span(func(b byte) bool { return isDigit(b) || b == ':' || b == '.' || b == '-' })
		return dateTimeToken{offsetToken, sign + string(rest)}, true
	}
	word := c.span(isLetter)
	return dateTimeToken{wordToken, sign + string(word)}, len(word) > 0
}

func isDateSeparator(c byte) bool { return c == '-' || c == '/' || c == '.' }
