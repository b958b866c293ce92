// Package scrub removes the members of sealed values from text that the
// server writes for people: errors, notices and query plans.
package scrub

import "regexp"

const placeholder = "[sealed]"

var (
	member    = regexp.MustCompile(`\\+x[0-9a-f]{56,}`)
	escaped   = regexp.MustCompile(`'(?:[^']|'')*\\[0-3][0-7]{2}(?:[^']|'')*'::(bytea|pgseal)`) // under bytea_output = escape
	hashKey   = regexp.MustCompile(`\(\(("(?:[^"]|"")+"|[^()".]+)\)\.(?:next_)?hash\)`)
	keyValues = regexp.MustCompile(`(?s)\)=\(.*\)`)
)

// Message returns the text of an error or notice as the application's own
// table would have produced it, short of the values.
func Message(text string) string {
	if hashes := len(hashKey.FindAllStringIndex(text, -1)); hashes > 0 {
		text = hashKey.ReplaceAllString(text, "$1")
		if len(member.FindAllStringIndex(text, -1)) < hashes {
			// In escape form a hash cannot be told from the values beside it.
			return keyValues.ReplaceAllLiteralString(text, ")=("+placeholder+")")
		}
		return Plan(text)
	}
	return withoutComposites(text)
}

// Plan returns a line of EXPLAIN's output without ciphertext or hashes.
func Plan(text string) string {
	text = escaped.ReplaceAllString(text, "'"+placeholder+"'::$1")
	return member.ReplaceAllLiteralString(text, placeholder)
}
