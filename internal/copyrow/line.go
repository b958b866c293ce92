package copyrow

import (
	"bytes"

	"pgseal/internal/sqltype"
)

const (
	endMarker = `\.`
	// From this version on the marker must be alone on its line, and is data in CSV.
	strictMarkerVersion = 180000
)

// lineScan is how far the search for the current line's end has come, so that
// a long row is scanned once however it is cut.
type lineScan struct {
	pos              int
	inQuote, escaped bool
	quotedLines      int64
	counted          byte // what quotedLines counts
}

// lineEnd divides a whole line into content and ending. Its zero value means that the line is not whole.
type lineEnd struct {
	content, size int
	marker        bool
}

type byteSet [256]bool

// index returns the place of the first byte that is in the set, or else len(data).
func (set *byteSet) index(data []byte) int {
	for i, c := range data {
		if set[c] {
			return i
		}
	}
	return len(data)
}

// plainRun returns how many leading bytes cannot matter to a line's end. It
// looks only a little ahead, or each byte that never occurs would cost a whole pass.
func (s *Stream) plainRun(data []byte) int {
	data = data[:min(len(data), 256)]
	for _, c := range s.endsScan {
		if i := bytes.IndexByte(data, c); i >= 0 {
			data = data[:i]
		}
	}
	return len(data)
}

func (s *Stream) markSpecialBytes() {
	s.endsScan = []byte{'\\', '\n', '\r'}
	special := []byte{'\n', '\r', s.spec.Delimiter}
	if s.csv {
		s.endsScan = append(s.endsScan, s.spec.Quote, s.spec.Escape)
		special = append(special, s.spec.Quote)
	} else {
		special = append(append(special, '\\'), controlBytes...)
	}
	for _, c := range special {
		s.needsEscape[c] = true
	}
}

func (s *Stream) nextLine(dst, data []byte, last bool) ([]byte, int, error) {
	end, err := s.findLineEnd(data, last)
	if err != nil {
		return nil, 0, s.blameEncoding(data[:s.scan.pos], err)
	}
	if end.size == 0 {
		return dst, 0, nil
	}
	switch content := data[:end.content]; {
	case s.needsHead:
		dst, err = s.appendHeader(dst, content)
	case !end.marker || len(content) > 0:
		dst, err = s.appendRow(dst, content)
	}
	if err != nil {
		return nil, 0, s.blameEncoding(data[:end.content], err)
	}
	s.line += s.scan.quotedLines + 1
	s.scan, s.needsHead, s.ended = lineScan{}, false, end.marker
	return append(dst, data[end.content:end.size]...), end.size, nil
}

// blameEncoding gives the server's error for a bad line that is not even UTF-8, as in a UTF-16 file.
func (s *Stream) blameEncoding(line []byte, err error) error {
	if badEncoding := sqltype.CheckEncoding(line); badEncoding != nil && s.spec.In {
		return s.atLine(badEncoding)
	}
	return err
}

// findLineEnd must divide lines exactly as the server does, or a field would change its place.
func (s *Stream) findLineEnd(data []byte, last bool) (lineEnd, error) {
	scan := &s.scan
	for ; scan.pos < len(data); scan.pos++ {
		if plain := s.plainRun(data[scan.pos:]); plain > 0 {
			scan.pos, scan.escaped = scan.pos+plain-1, false
			continue
		}
		c, rest := data[scan.pos], data[scan.pos:]
		if c == '\\' && s.mayBeMarker() {
			size, undecided, err := s.markerSize(rest, last)
			if err != nil || undecided {
				return lineEnd{}, err
			}
			if size > 0 {
				return lineEnd{scan.pos, scan.pos + size, true}, nil
			}
		}
		switch {
		case (c == '\n' || c == '\r') && !scan.inQuote:
			return s.endLine(rest, last)
		case s.csv:
			s.trackQuotes(c)
		case c == '\\' && len(rest) > 1:
			scan.pos++
		case c == '\\' && !last:
			return lineEnd{}, nil
		}
	}
	if last {
		return lineEnd{content: len(data), size: len(data)}, nil
	}
	return lineEnd{}, nil
}

func (s *Stream) trackQuotes(c byte) {
	scan := &s.scan
	isEscape := c == s.spec.Escape && c != s.spec.Quote
	if c == s.spec.Quote && !scan.escaped {
		scan.inQuote = !scan.inQuote
	}
	scan.escaped = isEscape && scan.inQuote && !scan.escaped
	if scan.inQuote && c == s.countedByte() {
		scan.quotedLines++
		scan.counted = c
	}
}

// countedByte is the byte that the server counts as a line inside quotes.
func (s *Stream) countedByte() byte {
	if s.newline == "\n" {
		return '\n'
	}
	return '\r'
}

// endLine reads the line ending that rest starts with.
func (s *Stream) endLine(rest []byte, last bool) (lineEnd, error) {
	ending := "\n"
	if rest[0] == '\r' {
		mayBePair := s.newline == "" || s.newline == "\r\n"
		if mayBePair && len(rest) == 1 && !last {
			return lineEnd{}, nil
		}
		if ending = "\r"; mayBePair && len(rest) > 1 && rest[1] == '\n' {
			ending = "\r\n"
		}
	}
	if s.newline != "" && s.newline != ending {
		return lineEnd{}, s.strayLineEnding(rest[0])
	}
	s.newline = ending
	return lineEnd{content: s.scan.pos, size: s.scan.pos + len(ending)}, nil
}

func (s *Stream) strayLineEnding(c byte) error {
	name, escape := "newline", `\n`
	if c == '\r' {
		name, escape = "carriage return", `\r`
	}
	if s.csv {
		return s.atLine(badFormat("unquoted %s found in data", name).WithHint("Use quoted CSV field to represent %s.", name))
	}
	return s.atLine(badFormat("literal %s found in data", name).WithHint(`Use "%s" to represent %s.`, escape, name))
}

func (s *Stream) strictMarker() bool {
	return s.ServerVersion == 0 || s.ServerVersion >= strictMarkerVersion
}

func (s *Stream) mayBeMarker() bool {
	return s.spec.In && (!s.csv || s.scan.pos == 0 && !s.strictMarker())
}

// markerSize measures the end marker and its line ending, if rest starts with them.
func (s *Stream) markerSize(rest []byte, last bool) (size int, undecided bool, err error) {
	if !bytes.HasPrefix(rest, []byte(endMarker)) {
		return 0, len(rest) == 1 && !last, nil
	}
	at := len(endMarker) // of the ending's last byte
	lacksReturn := false
	if s.newline == "\r\n" {
		if lacksReturn = len(rest) > at && rest[at] != '\r'; !lacksReturn {
			at++
		}
	}
	if len(rest) <= at && !last {
		return 0, true, nil
	}
	endsLine := len(rest) > at && (rest[at] == '\n' || rest[at] == '\r') && !lacksReturn
	switch {
	case !endsLine && s.csv:
		return 0, false, nil
	case !endsLine:
		return 0, false, s.badRow("end-of-copy marker corrupt")
	case s.newline != "" && rest[at] != s.newline[len(s.newline)-1]:
		return 0, false, s.badRow("end-of-copy marker does not match previous newline style")
	case s.scan.pos > 0 && s.strictMarker():
		return 0, false, s.badRow("end-of-copy marker is not alone on its line")
	}
	return at + 1, false, nil
}
