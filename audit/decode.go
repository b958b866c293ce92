package audit

import (
	"encoding/json"
	"strconv"
	"strings"
	"unicode/utf8"
)

// Parse reads one line, without its newline. It checks the MAC unless key is nil.
func Parse(line, key []byte) (*Record, error) {
	var r Record
	if err := r.parse(line, optionalSigner(key)); err != nil {
		return nil, err
	}
	return &r, nil
}

func optionalSigner(key []byte) *signer {
	if key == nil {
		return nil
	}
	return newSigner(key)
}

func (r *Record) parse(line []byte, s *signer) error {
	k, err := s.check(line)
	if err != nil {
		return err
	}
	text := string(line)
	trailer := len(text) - trailerLen
	*r = Record{Seq: k.seq, Chain: text[trailer+len(chainKey):][:chainLen]}
	d := decoder{rest: text[:trailer]}
	if _, d.rest, _ = strings.Cut(d.rest, ","); utf8.ValidString(text) && d.event(&r.Event) {
		return nil
	}
	// Another version's members, or no record at all: the library decides.
	var other Record
	if json.Unmarshal(line, &other) != nil || other.Seq != k.seq {
		return errMalformed
	}
	*r = other
	return nil
}

// decoder reads members exactly as appendEvent writes them, several times
// faster than encoding/json. What it does not understand stays in rest.
type decoder struct {
	rest   string
	failed bool
}

func (d *decoder) event(e *Event) bool {
	err := e.Time.UnmarshalText([]byte(d.text(`"time":`)))
	e.Kind = d.text(`,"kind":`)
	e.Outcome = d.text(`,"outcome":`)
	e.Role = d.text(`,"role":`)
	e.Actor = d.text(`,"actor":`)
	e.Address = d.text(`,"address":`)
	e.Application = d.text(`,"application":`)
	e.Purpose = d.text(`,"purpose":`)
	e.Columns = d.list(`,"columns":[`)
	e.Revealed = d.list(`,"revealed":[`)
	e.Masked = d.list(`,"masked":[`)
	e.Searched = d.list(`,"searched":[`)
	e.Written = d.list(`,"written":[`)
	e.Rows = d.number(`,"rows":`)
	e.PrimaryKeys = d.list(`,"primary_keys":[`)
	e.DurationUS = d.number(`,"duration_us":`)
	e.Statement = d.text(`,"statement":`)
	e.SQLState = d.text(`,"sqlstate":`)
	e.Rule = d.text(`,"rule":`)
	e.Message = d.text(`,"message":`)
	e.Hint = d.text(`,"hint":`)
	e.Action = d.text(`,"action":`)
	e.KeyVersion = d.text(`,"key_version":`)
	e.Reason = d.text(`,"reason":`)
	return err == nil && !d.failed && d.rest == ""
}

func (d *decoder) take(prefix string) (found bool) {
	d.rest, found = strings.CutPrefix(d.rest, prefix)
	return found
}

func (d *decoder) text(key string) string {
	if !d.take(key) {
		return ""
	}
	return d.quoted()
}

func (d *decoder) list(key string) (items []string) {
	if !d.take(key) {
		return nil
	}
	for more := true; more; more = d.take(",") {
		items = append(items, d.quoted())
	}
	d.failed = d.failed || !d.take("]")
	return items
}

func (d *decoder) number(key string) int64 {
	if !d.take(key) {
		return 0
	}
	digits, _, _ := strings.Cut(d.rest, ",")
	d.rest = d.rest[len(digits):]
	n, err := strconv.ParseInt(digits, 10, 64)
	d.failed = d.failed || err != nil || digits[0] < '1'
	return n
}

func (d *decoder) quoted() string {
	s, escaped := d.rest, false
	for i := 1; i < len(s) && s[0] == '"' && s[i] >= ' '; i++ {
		switch s[i] {
		case '\\':
			escaped = true
			i++
		case '"':
			d.rest = s[i+1:]
			if escaped {
				return d.unescape(s[:i+1])
			}
			return s[1:i]
		}
	}
	d.failed = true
	return ""
}

func (d *decoder) unescape(quoted string) string {
	var s string
	d.failed = d.failed || json.Unmarshal([]byte(quoted), &s) != nil
	return s
}
