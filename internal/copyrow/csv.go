package copyrow

import "bytes"

// escapesNext reports whether text, inside quotes, starts with an escape and the byte that it protects.
func (s *Stream) escapesNext(text []byte) bool {
	return text[0] == s.spec.Escape && len(text) > 1 && (text[1] == s.spec.Escape || text[1] == s.spec.Quote)
}

// firstCSVField lets quotes open and close anywhere in a field, as the server does.
func (s *Stream) firstCSVField(line []byte) (f field, closed bool) {
	delimiter, quote, escape := s.spec.Delimiter, s.spec.Quote, s.spec.Escape
	encoded, inQuote := false, false
	for i := 0; i < len(line); i++ {
		switch c := line[i]; {
		case c == escape && inQuote && s.escapesNext(line[i:]):
			i++
		case c == quote:
			encoded, inQuote = true, !inQuote
		case c == delimiter && !inQuote:
			return field{line[:i], encoded}, true
		}
	}
	return field{line, encoded}, !inQuote
}

func (s *Stream) appendUnquoted(dst, raw []byte) []byte {
	inQuote := false
	for i := 0; i < len(raw); i++ {
		switch {
		case inQuote && s.escapesNext(raw[i:]):
			i++
			dst = append(dst, raw[i])
		case raw[i] == s.spec.Quote:
			inQuote = !inQuote
		default:
			dst = append(dst, raw[i])
		}
	}
	return dst
}

func (s *Stream) needsQuotes(value []byte) bool {
	return string(value) == s.spec.Null ||
		len(s.spec.Columns) == 1 && string(value) == endMarker ||
		s.needsEscape.index(value) < len(value)
}

// lostLines counts the line breaks in text that the server will not see.
func (s *Stream) lostLines(replaced []byte) int {
	if !s.spec.In || s.scan.quotedLines == 0 {
		return 0
	}
	return bytes.Count(replaced, []byte{s.scan.counted})
}

// appendQuoted ends the field with the line breaks of the one that it
// replaces, so that the server gives later rows their true numbers. It ignores
// white space after a composite or an array.
func (s *Stream) appendQuoted(dst, value []byte, lineBreaks int) []byte {
	dst = append(dst, s.spec.Quote)
	start := 0
	for i, c := range value {
		if c == s.spec.Quote || c == s.spec.Escape {
			dst = append(append(dst, value[start:i]...), s.spec.Escape)
			start = i
		}
	}
	dst = append(dst, value[start:]...)
	for range lineBreaks {
		dst = append(dst, s.scan.counted)
	}
	return append(dst, s.spec.Quote)
}
