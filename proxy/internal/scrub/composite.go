package scrub

import (
	"math/bits"
	"regexp"
	"strings"
)

const (
	// clipBytes is how much of a column the server shows in "Failing row contains".
	clipBytes = 64
	ellipsis  = "..."
	// shortestCiphertext is that of an empty value under a one-byte key version.
	shortestCiphertext = 30
)

// binaryData matches a bytea's text that holds random bytes, under either bytea_output.
var binaryData = regexp.MustCompile(`^\\+x[0-9a-f]{2}|\\[0-3][0-7]{2}`)

// withoutComposites replaces each sealed value in text. Under bytea_output =
// escape the members hold commas, quotes and brackets, so only the quoting shows where one ends.
func withoutComposites(text string) string {
	var out strings.Builder
	for {
		start := strings.IndexByte(text, '(')
		if start < 0 {
			return out.String() + text
		}
		if n := compositeLength(text[start:]); n > 0 {
			out.WriteString(text[:start] + placeholder)
			text = text[start+n:]
		} else {
			out.WriteString(text[:start+1])
			text = text[start+1:]
		}
	}
}

// compositeLength returns the length of the sealed value, whole or clipped, that text starts with, or 0.
func compositeLength(text string) int {
	quote := openingQuote(text[1:])
	if quote == "" {
		return 0
	}
	encrypted := text[1+len(quote):]
	if inner, nested := strings.CutPrefix(encrypted, "("); nested && len(openingQuote(inner)) > len(quote) {
		return 0 // a row whose first field holds one
	}
	if n := wholeLength(text, quote); n > 0 {
		if end := fieldLength(text[1:], quote); end >= shortestCiphertext && binaryData.MatchString(encrypted[:end-len(quote)]) {
			return n
		}
		return 0
	}
	clip := strings.LastIndex(text[:min(len(text), clipBytes+len(ellipsis))], ellipsis)
	if clip < 0 || !binaryData.MatchString(encrypted[:max(0, clip-1-len(quote))]) {
		return 0
	}
	return clip + len(ellipsis)
}

// openingQuote returns the double quote that text starts with, as the rows and
// arrays around it have escaped it: each doubles it or adds backslashes.
func openingQuote(text string) string {
	run := text[:len(text)-len(strings.TrimLeft(text, `\"`))]
	count := strings.Count(run, `"`)
	if count == 0 {
		return ""
	}
	// A field that starts with a quote has it twice more.
	first := strings.IndexByte(run, '"') + 1
	for want := 1 << bits.TrailingZeros(uint(count)); want > 1; want-- {
		first += strings.IndexByte(run[first:], '"') + 1
	}
	return run[:first]
}

// wholeLength returns the length of the four-member composite that text starts
// with, or 0. The server quotes each bytea, for its backslashes or for being empty.
func wholeLength(text, quote string) int {
	at := 1
	for _, delimiter := range ",,,)" {
		if delimiter == ',' && !strings.HasPrefix(text[at:], quote) {
			return 0
		}
		at += fieldLength(text[at:], quote)
		if at == len(text) || text[at] != byte(delimiter) {
			return 0
		}
		at++
	}
	return at
}

func fieldLength(text, quote string) int {
	if !strings.HasPrefix(text, quote) {
		if end := strings.IndexAny(text, ",)"); end >= 0 {
			return end
		}
		return len(text)
	}
	for at := len(quote); ; at += len(quote) {
		next := strings.Index(text[at:], quote)
		if next < 0 {
			return len(text)
		}
		if at += next + len(quote); !strings.HasPrefix(text[at:], quote) {
			return at
		}
	}
}
