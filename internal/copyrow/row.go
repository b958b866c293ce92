package copyrow

import (
	"pgseal/internal/plan"
	"pgseal/internal/sqltype"
)

// field is one field of a text or CSV row, as it was written.
type field struct {
	raw []byte
	// encoded is set when raw holds a quote (CSV) or a backslash (text).
	encoded bool
}

// split fills s.fields. It stops at one field too many.
func (s *Stream) split(line []byte) error {
	s.fields = s.fields[:0]
	for len(s.fields) <= len(s.spec.Columns) {
		f, closed := s.firstField(line)
		if !closed {
			return s.badRow("unterminated CSV quoted field")
		}
		s.fields = append(s.fields, f)
		if len(f.raw) == len(line) {
			break
		}
		line = line[len(f.raw)+1:]
	}
	return nil
}

func (s *Stream) firstField(line []byte) (f field, closed bool) {
	if s.csv {
		return s.firstCSVField(line)
	}
	return s.firstTextField(line), true
}

// decode gives a field's value, valid until the next call.
func (s *Stream) decode(f field) []byte {
	switch {
	case !f.encoded:
		return f.raw
	case s.csv:
		s.decoded = s.appendUnquoted(s.decoded[:0], f.raw)
	default:
		s.decoded = appendUnescaped(s.decoded[:0], f.raw)
	}
	return s.decoded
}

// spells reports whether a field is the NULL or DEFAULT string, which counts only as written.
func (s *Stream) spells(f field, marker string) bool {
	if !f.encoded {
		return string(f.raw) == marker
	}
	return !s.csv && string(withoutDanglingBackslash(f.raw)) == marker
}

func (s *Stream) appendRow(dst, line []byte) ([]byte, error) {
	if err := s.split(line); err != nil {
		return nil, err
	}
	if len(s.fields) > len(s.spec.Columns) {
		return nil, s.badRow("extra data after last expected column")
	}
	for i, f := range s.fields {
		if i > 0 {
			dst = append(dst, s.spec.Delimiter)
		}
		var err error
		if dst, err = s.appendField(dst, i, f); err != nil {
			return nil, err
		}
	}
	if len(s.fields) < len(s.spec.Columns) {
		return nil, s.badRow(`missing data for column "%s"`, s.spec.Columns[len(s.fields)].Name)
	}
	return dst, nil
}

func (s *Stream) appendField(dst []byte, i int, f field) ([]byte, error) {
	column := &s.spec.Columns[i]
	if column.Column == nil {
		return append(dst, f.raw...), nil
	}
	value, present := s.valueOf(f, column)
	if !present {
		return append(dst, f.raw...), nil
	}
	if f.encoded && s.spec.In { // decoding could mend a character that a quote or backslash breaks
		if err := sqltype.CheckEncoding(f.raw); err != nil {
			return nil, s.atLine(err)
		}
	}
	out, null, err := s.convertField(i, value)
	switch {
	case err != nil:
		return nil, err
	case null:
		return append(dst, s.spec.Null...), nil
	case !s.csv:
		return s.appendEscaped(dst, out), nil
	}
	if lost := s.lostLines(f.raw); lost > 0 || column.ForceQuote || s.needsQuotes(out) {
		return s.appendQuoted(dst, out, lost), nil
	}
	return append(dst, out...), nil
}

// valueOf reports false for a field that stands for NULL or for the column's default.
func (s *Stream) valueOf(f field, column *plan.CopyColumn) (value []byte, present bool) {
	switch {
	case s.spells(f, s.spec.Null):
		return f.raw, column.ForceNotNull
	case s.spec.Default != nil && s.spells(f, *s.spec.Default):
		return nil, false
	}
	value = s.decode(f)
	return value, !column.ForceNull || string(value) != s.spec.Null
}

// appendHeader keeps a header line from the server unless it is known to hold
// only column names: in a file that has no header, it is a row of values.
func (s *Stream) appendHeader(dst, line []byte) ([]byte, error) {
	if !s.spec.In {
		return append(dst, line...), nil
	}
	if s.spec.HeaderMatch {
		return append(dst, line...), s.matchHeader(line)
	}
	if err := sqltype.CheckEncoding(line); err != nil {
		return nil, s.atLine(err)
	}
	if lost := s.lostLines(line); lost > 0 {
		return s.appendQuoted(dst, nil, lost), nil
	}
	return dst, nil
}

func (s *Stream) matchHeader(line []byte) error {
	if err := s.split(line); err != nil {
		return err
	}
	if len(s.fields) != len(s.spec.Columns) {
		return s.badRow("wrong number of fields in header line: expected %d", len(s.spec.Columns))
	}
	for i, f := range s.fields {
		if name := s.spec.Columns[i].Name; s.spells(f, s.spec.Null) || string(s.decode(f)) != name {
			return s.badRow(`column name mismatch in header line field %d: expected "%s"`, i+1, name)
		}
	}
	return nil
}
