package proxy

import (
	"bytes"
	"regexp"
	"strings"

	"pgseal/internal/pgerr"
	"pgseal/proxy/internal/scrub"
	"pgseal/proxy/internal/wire"
)

var stackArguments = regexp.MustCompile(`(?m)\([^()]*\)$`)

// errResultChanged is PostgreSQL's own error. Drivers know it, and prepare the statement again.
var errResultChanged = pgerr.New(pgerr.CodeUnsupported, "cached plan must not change result type")

// appendError appends an ErrorResponse.
func appendError(dst []byte, severity string, e *pgerr.Error) []byte {
	dst, at := wire.Begin(dst, 'E')
	field := func(code byte, text string) {
		if text != "" {
			dst = append(append(append(dst, code), strings.ReplaceAll(text, "\x00", "")...), 0)
		}
	}
	field('S', severity)
	field('V', severity)
	field('C', e.Code)
	field('M', e.Message)
	field('H', e.Hint)
	field('W', e.Where)
	if e.Message == errResultChanged.Message {
		field('R', "RevalidateCachedQuery")
	}
	return wire.End(append(dst, 0), at)
}

// errorField returns one field of an ErrorResponse or NoticeResponse.
func errorField(body []byte, code byte) string {
	for field := range bytes.SplitSeq(body, []byte{0}) {
		if len(field) > 0 && field[0] == code {
			return string(field[1:])
		}
	}
	return ""
}

// appendScrubbed appends the server's error or notice without the members of
// sealed values, and without the fields whose codes are in omitted.
func appendScrubbed(dst []byte, frame wire.Frame, omitted string) []byte {
	dst, at := wire.Begin(dst, frame.Type())
	for field := range bytes.SplitSeq(frame.Body(), []byte{0}) {
		if len(field) == 0 || strings.IndexByte(omitted, field[0]) >= 0 {
			continue
		}
		dst = append(append(append(dst, field[0]), scrub.Message(string(field[1:]))...), 0)
	}
	return wire.End(append(dst, 0), at)
}
