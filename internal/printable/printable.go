// Package printable makes text from clients safe to show to a person.
package printable

import (
	"fmt"
	"strings"
	"unicode"
)

// Steers reports whether r can end a line, command a terminal or reorder the text around it.
func Steers(r rune) bool {
	return unicode.IsControl(r) || r > unicode.MaxLatin1 && unicode.In(r, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}

// Text writes each rune that Steers as \uXXXX, which also keeps compact JSON
// valid, and replaces invalid UTF-8.
func Text(s string) string {
	s = strings.ToValidUTF8(s, "\uFFFD")
	if !strings.ContainsFunc(s, Steers) {
		return s
	}
	var b []byte
	for _, r := range s {
		if Steers(r) {
			b = fmt.Appendf(b, `\u%04x`, r)
		} else {
			b = append(b, string(r)...)
		}
	}
	return string(b)
}
