package config

import (
	"bytes"
	"errors"
	"strings"
	"unicode/utf8"
)

const (
	defaultMask = "****"
	domainField = "{domain}"

	// A value shows nothing unless this many of its characters stay hidden.
	// With the last four on show, that is the stored format's minimum of eight.
	minHidden = 4
	// The part of an address before the @ is short by nature.
	minHiddenLocal = 2
)

// maskShape is what a pattern shows: so many characters from each end of the
// value or, with a domain, of the part before the @.
type maskShape struct {
	lead, trail int
	domain      bool
	body        string // the pattern without its {domain}
}

func (m Mask) shape() maskShape {
	if m == "" {
		return maskShape{body: defaultMask}
	}
	var s maskShape
	s.body, s.domain = strings.CutSuffix(string(m), domainField)
	if first, last := hiddenSpan(s.body); first >= 0 {
		s.lead = strings.Count(s.body[:first], "#")
		s.trail = strings.Count(s.body[last:], "#")
	}
	return s
}

// hiddenSpan finds the first and last character that stand for the hidden
// part: stars or, in a pattern without any, whatever is no # and no separator.
func hiddenSpan(body string) (first, last int) {
	if first = strings.IndexByte(body, '*'); first >= 0 {
		return first, strings.LastIndexByte(body, '*')
	}
	hides := func(r rune) bool { return r != '#' && r != ' ' && r != '-' && r != '@' }
	return strings.IndexFunc(body, hides), strings.LastIndexFunc(body, hides)
}

func (s maskShape) showsAny() bool { return s.lead > 0 || s.trail > 0 || s.domain }

func (s maskShape) onlyLast4() bool { return s.lead == 0 && s.trail == 4 && !s.domain }

func (m Mask) check() error {
	s := m.shape()
	first, _ := hiddenSpan(s.body)
	switch {
	case strings.ContainsAny(string(m), "“”‘’„"):
		return errors.New(`it has curly quotes; use straight ones, as in "***-**-####"`)
	case strings.ContainsAny(s.body, "{}") || s.domain && !strings.HasSuffix(s.body, "@"):
		return errors.New(`the only field is {domain}, at the end and after an @, as in "#***@{domain}"`)
	case first < 0:
		return errors.New(`it hides nothing; put * where characters are hidden, as in "***-**-####"`)
	case s.lead+s.trail != strings.Count(s.body, "#"):
		return errors.New(`it has a # between hidden characters; a mask shows only the start and the end, as in "######******####"`)
	}
	return nil
}

// ShowsLast4 reports whether the last four characters are on show, and so may be stored in the clear.
func (m Mask) ShowsLast4() bool {
	s := m.shape()
	return s.trail >= 4 && !s.domain
}

// NeedsValue reports whether the mask shows anything but exactly the last
// four characters, so that the value must be opened to compute it.
func (m Mask) NeedsValue() bool {
	s := m.shape()
	return s.showsAny() && !s.onlyLast4()
}

// Append appends the masked form. shown is the normalized value if the mask
// NeedsValue, and otherwise the stored last4, which may be empty.
func (m Mask) Append(dst, shown []byte) []byte {
	s := m.shape()
	head, tail, domain := s.pick(shown)
	for i := range len(s.body) {
		switch c := s.body[i]; {
		case c != '#':
			dst = append(dst, c)
		case len(head) > 0:
			_, n := utf8.DecodeRune(head)
			dst, head = append(dst, head[:n]...), head[n:]
		case len(tail) > 0:
			_, n := utf8.DecodeRune(tail)
			dst, tail = append(dst, tail[:n]...), tail[n:]
		default:
			dst = append(dst, '*')
		}
	}
	if s.domain && len(domain) == 0 {
		return append(dst, "***"...)
	}
	return append(dst, domain...)
}

// pick returns the parts of a value that may be shown: all of them or none.
func (s maskShape) pick(value []byte) (head, tail, domain []byte) {
	if !s.showsAny() || !utf8.Valid(value) {
		return nil, nil, nil
	}
	if s.onlyLast4() {
		// last4 comes from the database, which may hold anything there.
		if utf8.RuneCount(value) != 4 {
			return nil, nil, nil
		}
		return nil, value, nil
	}
	hidden := minHidden
	if s.domain {
		at := bytes.IndexByte(value, '@')
		// With a second @ or a space, what follows is more than a domain.
		if at < 0 || at == len(value)-1 || bytes.ContainsAny(value[at+1:], "@ ,;\t\r\n") {
			return nil, nil, nil
		}
		value, domain, hidden = value[:at], value[at+1:], minHiddenLocal
	}
	count := utf8.RuneCount(value)
	if count < s.lead+s.trail+hidden {
		return nil, nil, nil
	}
	return value[:runeOffset(value, s.lead)], value[runeOffset(value, count-s.trail):], domain
}

func runeOffset(b []byte, runes int) int {
	offset := 0
	for range runes {
		_, n := utf8.DecodeRune(b[offset:])
		offset += n
	}
	return offset
}

// Matches reports whether text could be an output of this mask.
func (m Mask) Matches(text []byte) bool {
	s := m.shape()
	for _, want := range s.body {
		got, n := utf8.DecodeRune(text)
		if n == 0 || want != '#' && got != want {
			return false
		}
		text = text[n:]
	}
	return s.domain == (len(text) > 0)
}
