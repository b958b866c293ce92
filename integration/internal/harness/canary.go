package harness

import (
	"bytes"
	"encoding/hex"
	"strings"
)

// A shape matches text in any letter case, with '#' for any digit. Shapes are
// many times faster than a regular expression, which bulk tests would feel.
type shape struct {
	pattern []byte
	anchor  []byte // the longest run without '#'
	offset  int    // of anchor in pattern
}

var canaryText = []string{
	"9##-##-####",      // a social security number
	"@canary.example",  // an email address
	"4000001#########", // a card number
	"hush-",            // any other text, bytea or JSON
	"193#-##-##",       // a date or time
	"76543210.#",       // a numeric
	"87654321098#",     // a bigint
	"5ec2e7ed-",        // a uuid
}

// The forms that the last three take in PostgreSQL's binary format.
var canaryBinary = []string{
	"\x00\x02\x1d\xe6\x0c\x8a",
	"\x00\x00\x00\xcc\x16\x0b\xf5",
	"\x5e\xc2\xe7\xed\x00\x00",
}

var canaries = canaryShapes()

func canaryShapes() []shape {
	var shapes []shape
	for _, text := range canaryText {
		var inHex strings.Builder // as in a bytea literal
		for _, c := range []byte(text) {
			if c == '#' {
				inHex.WriteString("3#")
			} else {
				inHex.WriteString(hex.EncodeToString([]byte{c}))
			}
		}
		shapes = append(shapes, newShape(text), newShape(inHex.String()))
	}
	for _, form := range canaryBinary {
		shapes = append(shapes, exactShape(form))
	}
	return shapes
}

func exactShape(value string) shape {
	folded := appendFolded(nil, []byte(value))
	return shape{pattern: folded, anchor: folded}
}

func newShape(text string) shape {
	s := shape{pattern: []byte(text)}
	at := 0
	for run := range bytes.SplitSeq(s.pattern, []byte("#")) {
		if len(run) >= len(s.anchor) {
			s.anchor, s.offset = run, at
		}
		at += len(run) + 1
	}
	return s
}

// find returns the first match that ends after folded[:seen], or nil.
func (s shape) find(folded []byte, seen int) []byte {
	for from := max(0, seen-len(s.pattern)+1); from+len(s.pattern) <= len(folded); from++ {
		skipped := bytes.Index(folded[from+s.offset:], s.anchor)
		if from += skipped; skipped < 0 || from+len(s.pattern) > len(folded) {
			break
		}
		if candidate := folded[from : from+len(s.pattern)]; s.matches(candidate) {
			return candidate
		}
	}
	return nil
}

func (s shape) matches(candidate []byte) bool {
	for i, want := range s.pattern {
		got := candidate[i]
		if got != want && (want != '#' || got < '0' || got > '9') {
			return false
		}
	}
	return true
}

func appendFolded(dst, text []byte) []byte {
	for _, c := range text {
		if 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		dst = append(dst, c)
	}
	return dst
}

func firstMatch(shapes []shape, folded []byte, seen int) string {
	for _, s := range shapes {
		if match := s.find(folded, seen); match != nil {
			return string(match)
		}
	}
	return ""
}

// FindCanary returns a canary that data holds, or "". Tests give sealed
// columns, and only those, values with one of the shapes in canaryText.
func FindCanary(data []byte) string {
	return firstMatch(canaries, appendFolded(nil, data), 0)
}
