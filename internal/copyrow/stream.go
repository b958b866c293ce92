// Package copyrow converts the sealed fields of a COPY stream, in either
// direction and in all three formats.
//
// Plain fields and line endings pass byte for byte, so the server treats and
// numbers the rows as it would without pgseal. A row passes only once it is
// whole and has the right number of fields: in any other, a protected value
// could stand in a plain field's place.
package copyrow

import (
	"fmt"

	"pgseal/internal/pgerr"
	"pgseal/internal/plan"
)

const codeBadFormat = "22P04"

// Convert appends to dst what replaces a sealed field that is not NULL. Both
// value and the result are free of COPY's escapes, and in binary form for
// FORMAT binary. The value is valid only during the call.
type Convert func(dst []byte, field int, value []byte) (out []byte, null bool, err error)

// Stream converts one COPY. It is not safe for concurrent use.
type Stream struct {
	// ServerVersion, as server_version_num, decides what ends the data. Set
	// it before the first Feed. Zero means the newest server.
	ServerVersion int

	spec        *plan.Copy
	maxRow      int
	convert     Convert
	binary, csv bool

	pending   []byte // the start of a row that is not whole yet
	line      int64  // the line being read, as the server counts
	needsHead bool   // the header line or the binary file header is still to come
	ended     bool   // the end marker or the binary trailer has passed
	err       error

	scan    lineScan
	newline string // the first line's ending, which every line must have
	fields  []field
	// Bytes that matter when finding the end of a line, and when writing a field.
	endsScan           []byte
	needsEscape        byteSet
	decoded, converted []byte
}

// New returns a stream that refuses rows longer than maxRow bytes.
func New(spec *plan.Copy, maxRow int, convert Convert) *Stream {
	s := &Stream{
		spec: spec, maxRow: maxRow, convert: convert, line: 1,
		binary: spec.Format == "binary", csv: spec.Format == "csv",
		decoded: make([]byte, 0, 128),
	}
	s.needsHead = s.binary || spec.Header || spec.HeaderMatch
	s.markSpecialBytes()
	return s
}

// Feed takes the next piece of the stream, cut anywhere, and appends the
// whole rows that it completes. With an error, which is final, it still
// returns the rows before the bad one.
func (s *Stream) Feed(dst, chunk []byte) ([]byte, error) { return s.run(dst, chunk, false) }

// Close ends the stream, and appends a last row that had no line ending.
func (s *Stream) Close(dst []byte) ([]byte, error) { return s.run(dst, nil, true) }

func (s *Stream) run(dst, data []byte, last bool) ([]byte, error) {
	if s.err != nil {
		return dst, s.err
	}
	resumed := len(s.pending) > 0
	if resumed {
		s.pending = append(s.pending, data...)
		data = s.pending
	}
	for len(data) > 0 {
		out, used, err := s.next(dst, data, last)
		if err != nil {
			s.err = err
			return dst, err
		}
		if used == 0 {
			break
		}
		dst, data, resumed = out, data[used:], false
	}
	if !resumed {
		s.pending = append(s.pending[:0], data...)
	}
	if last && s.binary {
		s.err = s.checkBinaryEnd()
	}
	return dst, s.err
}

// next converts the row that data starts with. It uses no bytes if the row is not whole.
func (s *Stream) next(dst, data []byte, last bool) (out []byte, used int, err error) {
	// Looking no further than the limit makes the outcome independent of how the stream is cut.
	window := data[:min(len(data), s.maxRow)]
	cut := len(window) < len(data)
	switch {
	case s.ended && s.binary:
		return nil, 0, s.badRow("received copy data after EOF marker")
	case s.ended:
		return dst, len(data), nil // the server would ignore it, so it need not see it
	case s.binary:
		out, used, err = s.nextBinary(dst, window)
	default:
		out, used, err = s.nextLine(dst, window, last && !cut)
	}
	if err == nil && used == 0 && cut {
		tooLong := pgerr.New(pgerr.CodeLimit, "a COPY row is longer than %d bytes", s.maxRow).WithRule("limit.row").
			WithHint("Look for a quote that is never closed, or raise the limit on message size in the column map.")
		err = s.atLine(tooLong)
	}
	return out, used, err
}

// convertField gives a result that is valid until the next call.
func (s *Stream) convertField(i int, value []byte) (out []byte, null bool, err error) {
	out, null, err = s.convert(s.converted[:0], i, value)
	if err != nil {
		located := s.atLine(err)
		located.Where += ", column " + s.spec.Columns[i].Name
		return nil, false, located
	}
	if cap(out) > cap(s.converted) {
		s.converted = out
	}
	return out, null, nil
}

func (s *Stream) atLine(err error) *pgerr.Error {
	located := *pgerr.From(err)
	located.Where = fmt.Sprintf("COPY %s, line %d", s.spec.Table, s.line+s.scan.quotedLines)
	return &located
}

func badFormat(format string, args ...any) *pgerr.Error {
	return pgerr.New(codeBadFormat, format, args...).WithRule("copy.format")
}

func (s *Stream) badRow(format string, args ...any) error {
	return s.atLine(badFormat(format, args...))
}
