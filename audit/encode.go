package audit

import (
	"strconv"
	"time"
	"unicode/utf8"

	"pgseal/internal/printable"
)

// Limits on fields, in bytes before escaping. Together they keep a line well under maxLine.
const (
	maxName      = 256
	maxSentence  = 1024
	maxStatement = 8192
	maxList      = 64 << 10 // after escaping
	maxKeys      = 100
)

const (
	ellipsis  = "…"
	hexDigits = "0123456789abcdef"
)

// appendEvent appends e's JSON members, each after a comma. The result has no newline.
func appendEvent(b []byte, e *Event) []byte {
	when := e.Time
	if when.IsZero() {
		when = time.Now()
	}
	b = append(b, `,"time":"`...)
	b = when.UTC().Truncate(time.Microsecond).AppendFormat(b, time.RFC3339Nano)
	b = appendString(append(b, `","kind":`...), e.Kind, maxName)
	b = appendString(append(b, `,"outcome":`...), e.Outcome, maxName)

	b = appendText(b, `,"role":`, e.Role, maxName)
	b = appendText(b, `,"actor":`, e.Actor, maxName)
	b = appendText(b, `,"address":`, e.Address, maxName)
	b = appendText(b, `,"application":`, e.Application, maxName)
	b = appendText(b, `,"purpose":`, e.Purpose, maxSentence)

	b = appendList(b, `,"columns":`, e.Columns)
	b = appendList(b, `,"revealed":`, e.Revealed)
	b = appendList(b, `,"masked":`, e.Masked)
	b = appendList(b, `,"searched":`, e.Searched)
	b = appendList(b, `,"written":`, e.Written)

	b = appendNumber(b, `,"rows":`, e.Rows)
	b = appendList(b, `,"primary_keys":`, e.PrimaryKeys[:min(len(e.PrimaryKeys), maxKeys)])
	b = appendNumber(b, `,"duration_us":`, e.DurationUS)
	b = appendText(b, `,"statement":`, e.Statement, maxStatement)

	b = appendText(b, `,"sqlstate":`, e.SQLState, maxName)
	b = appendText(b, `,"rule":`, e.Rule, maxName)
	b = appendText(b, `,"message":`, e.Message, maxSentence)
	b = appendText(b, `,"hint":`, e.Hint, maxSentence)

	b = appendText(b, `,"action":`, e.Action, maxName)
	b = appendText(b, `,"key_version":`, e.KeyVersion, maxName)
	return appendText(b, `,"reason":`, e.Reason, maxSentence)
}

func appendText(b []byte, key, text string, limit int) []byte {
	if text == "" {
		return b
	}
	return appendString(append(b, key...), text, limit)
}

func appendNumber(b []byte, key string, n int64) []byte {
	if n == 0 {
		return b
	}
	return strconv.AppendInt(append(b, key...), n, 10)
}

func appendList(b []byte, key string, items []string) []byte {
	if len(items) == 0 {
		return b
	}
	start := len(b)
	b = append(append(b, key...), '[')
	for _, item := range items {
		if len(b)-start > maxList {
			return append(b, `"`+ellipsis+`"]`...)
		}
		b = append(appendString(b, item, maxName), ',')
	}
	b[len(b)-1] = ']'
	return b
}

// verbatim marks the bytes that stand for themselves in a string.
var verbatim = func() (table [256]bool) {
	for c := ' '; c <= '~'; c++ {
		table[c] = c != '"' && c != '\\'
	}
	return table
}()

// appendString quotes s. Whatever s holds, the result is valid UTF-8 that
// cannot end the line or steer a terminal.
func appendString(b []byte, s string, limit int) []byte {
	end := `"`
	if len(s) > limit {
		for back := 1; back < utf8.UTFMax && !utf8.RuneStart(s[limit]); back++ {
			limit--
		}
		s, end = s[:limit], ellipsis+`"`
	}
	b = append(b, '"')
	for {
		n := 0
		for n < len(s) && verbatim[s[n]] {
			n++
		}
		b = append(b, s[:n]...)
		if n == len(s) {
			return append(b, end...)
		}
		r, size := utf8.DecodeRuneInString(s[n:])
		b, s = appendRune(b, r), s[n+size:]
	}
}

func appendRune(b []byte, r rune) []byte {
	switch {
	case r == '"' || r == '\\':
		return append(b, '\\', byte(r))
	case r == '\n':
		return append(b, `\n`...)
	case r == 0: // PostgreSQL's JSON operators reject \u0000
		return utf8.AppendRune(b, utf8.RuneError)
	case printable.Steers(r):
		return append(b, '\\', 'u', hexDigits[r>>12], hexDigits[r>>8&15], hexDigits[r>>4&15], hexDigits[r&15])
	}
	return utf8.AppendRune(b, r)
}
