package sqltype

import (
	"slices"
	"strings"

	"pgseal/internal/pgerr"
)

// datePart is a set of the things that a date's text may state, each at most once.
type datePart uint16

const (
	yearPart datePart = 1 << iota
	monthPart
	dayPart
	dayOfYearPart
	clockPart
	zonePart
	eraPart
	meridiemPart
	weekdayPart

	wholeDate = yearPart | monthPart | dayPart
)

const (
	// The server's buffers hold more than these, so within them no input fails for its length.
	maxDatetimeBytes  = 100
	maxDatetimeTokens = 24
	// maxZoneWord is the longest zone name without a slash: "Greenwich" and the like.
	maxZoneWord = 10

	isoHint = "Write it as ISO 8601, with a numeric offset or a zone name such as Europe/Berlin: 2020-01-02 03:04:05+01."
)

// dateReader gathers a date and time from tokens, by PostgreSQL's rules.
type dateReader struct {
	target Type
	order  string
	seen   datePart

	year, month, day, dayOfYear int
	hour, minute, second        int
	micros                      int64
	zone                        *zone
	utcWord                     string // how the text names UTC, if it does
	// doubtfulZone is set by a word that may be a zone abbreviation. Those
	// depend on a setting that the server does not report.
	doubtfulZone bool

	shortYear, namedMonth bool
	bc, pm                bool
	afterT                bool // the token before this one was ISO 8601's T
}

func (t Type) parseDatetime(text []byte, s Settings) ([]byte, error) {
	r := dateReader{target: t, order: s.dateStyle().order}
	if len(text) > maxDatetimeBytes {
		return nil, r.unsupportedForm()
	}
	tokens, ok := dateTimeTokens(text, make([]dateTimeToken, 0, 8))
	switch {
	case !ok:
		return nil, r.badFormat()
	case len(tokens) > maxDatetimeTokens:
		return nil, r.unsupportedForm()
	case len(tokens) == 1 && tokens[0].kind == wordToken:
		if n, ok := t.namedInstant(strings.ToLower(tokens[0].text), s); ok {
			return t.packInteger(n), nil
		}
	}
	err := r.readAll(tokens)
	// A bad format is bad whether or not a doubtful word is a zone. Any other outcome depends on it.
	if r.doubtfulZone && (err == nil || pgerr.From(err).Code != codeBadDatetime) {
		return nil, r.unsupportedForm()
	}
	if err != nil {
		return nil, err
	}
	return r.value(s)
}

func (r *dateReader) readAll(tokens []dateTimeToken) error {
	for i, token := range tokens {
		if err := r.read(token, tokens[i+1:]); err != nil {
			return err
		}
	}
	return r.check()
}

func (t Type) namedInstant(word string, s Settings) (int64, bool) {
	switch {
	case word == "infinity", word == "-infinity", word == "+infinity" && s.atLeast(16):
		return t.infinity(word[0] == '-'), true
	case word == "epoch" && t.OID == oidDate:
		return -epochUnix / secondsPerDay, true
	case word == "epoch":
		return -epochUnix * microsPerSecond, true
	}
	return 0, false
}

func (r *dateReader) badFormat() error {
	name := r.target.info().sqlName
	return invalid(codeBadDatetime, "invalid input syntax for type %s", strings.TrimSuffix(name, " without time zone"))
}

func (r *dateReader) unsupportedForm() error {
	return unsupported(isoHint, "this form of %s is unsupported for a sealed column", r.target.Base())
}

func fieldOverflow() error { return invalid(codeDatetimeRange, "date/time field value out of range") }

func (r *dateReader) has(parts datePart) bool { return r.seen&parts == parts }

func (r *dateReader) note(parts datePart) error {
	if r.seen&parts != 0 {
		return r.badFormat()
	}
	r.seen |= parts
	return nil
}

func (r *dateReader) read(token dateTimeToken, following []dateTimeToken) error {
	afterT := r.afterT
	r.afterT = false
	switch {
	case token.kind == clockToken:
		return r.readClock(token.text)
	case token.kind == offsetToken:
		return r.readOffset(token.text)
	case token.kind == wordToken:
		return r.readWord(token.text, following)
	case token.kind == numberToken && afterT:
		return r.readCompact(token.text)
	case token.kind == numberToken:
		return r.readLoneNumber(token.text)
	case !r.has(monthPart | dayPart):
		return r.readDate(token.text)
	case afterT || isDigit(token.text[0]):
		return r.readCompactClockAndOffset(token.text)
	}
	// The server's error for a zone that it does not know depends on its zone files.
	if r.zone = namedZone(token.text); r.zone == nil {
		return r.unsupportedForm()
	}
	return r.note(zonePart)
}

// namedZone finds the zones whose names cannot be an abbreviation, and offsets from UTC such as GMT+1.
func namedZone(name string) *zone {
	if strings.Contains(name, "/") || utcOffsetName.MatchString(name) {
		return findZone(name)
	}
	return nil
}

func (r *dateReader) readWord(text string, following []dateTimeToken) error {
	word := strings.ToLower(text)
	switch word {
	case "z", "zulu", "utc", "gmt":
		r.zone, r.utcWord = utc, word
		return r.note(zonePart)
	case "ad", "bc":
		r.bc = word == "bc"
		return r.note(eraPart)
	case "am", "pm":
		r.pm = word == "pm"
		return r.note(meridiemPart)
	case "at", "on":
		return nil
	case "t":
		return r.readT(following)
	}
	switch month := monthNumber(word); {
	case month != 0:
		return r.readMonthName(month)
	case slices.Contains(weekdayWords, word):
		return r.note(weekdayPart)
	case slices.Contains(movingWords, word):
		return unsupported("Compute the value in the application and send that.",
			"a %s that depends on the server's clock is unsupported for a sealed column", r.target.Base())
	case slices.Contains(exoticWords, word):
		return r.unsupportedForm()
	case len(word) > maxZoneWord || !isLetter(word[0]):
		return r.badFormat()
	}
	r.doubtfulZone = true
	return r.note(zonePart)
}

func (r *dateReader) readT(following []dateTimeToken) error {
	if !r.has(wholeDate) {
		return r.badFormat()
	}
	if len(following) == 0 || following[0].kind == wordToken || following[0].kind == offsetToken {
		return r.unsupportedForm() // versions differ
	}
	r.afterT = true
	return nil
}

func (r *dateReader) readMonthName(month int) error {
	part := monthPart
	if r.has(monthPart) && !r.has(dayPart) && !r.namedMonth && r.month >= 1 && r.month <= 31 {
		r.day, part = r.month, dayPart // "2 Jan": the number was not the month after all
	}
	r.month, r.namedMonth = month, true
	return r.note(part)
}

// check settles the year and the hour, and checks the fields against the calendar.
func (r *dateReader) check() error {
	if r.has(yearPart) {
		if err := r.settleYear(); err != nil {
			return err
		}
	}
	if r.has(dayOfYearPart) {
		if r.year > 9999 || r.year < 1 {
			return r.unsupportedForm()
		}
		at := calendarTime(dayNumber(r.year, 1, r.dayOfYear) * secondsPerDay)
		r.year, r.month, r.day = at.Year(), int(at.Month()), at.Day()
	}
	switch {
	case r.has(monthPart) && (r.month < 1 || r.month > 12),
		r.has(dayPart) && (r.day < 1 || r.day > 31),
		r.has(wholeDate) && dayNumber(r.year, r.month, r.day) >= dayNumber(r.year, r.month+1, 1),
		r.has(meridiemPart) && r.hour > 12:
		return fieldOverflow()
	case !r.has(wholeDate):
		return r.badFormat()
	}
	if r.has(meridiemPart) {
		if r.hour %= 12; r.pm {
			r.hour += 12
		}
	}
	return nil
}

func (r *dateReader) settleYear() error {
	switch {
	case r.shortYear && !r.bc && r.year < 70:
		r.year += 2000
	case r.shortYear && !r.bc:
		r.year += 1900
	case r.year == 0:
		return fieldOverflow()
	case r.bc:
		r.year = 1 - r.year
	}
	return nil
}

func (r *dateReader) value(s Settings) ([]byte, error) {
	t, day := r.target, dayNumber(r.year, r.month, r.day)
	if t.OID == oidDate {
		return t.finiteTime(day)
	}
	if day < firstDay-1 || day > endOfTimestamps {
		return nil, t.timeOutOfRange()
	}
	reading := day*microsPerDay + int64((r.hour*60+r.minute)*60+r.second)*microsPerSecond + r.micros
	if t.OID == oidTimestamp {
		return t.finiteTime(reading)
	}
	// From 18 on the session's own abbreviation comes first: under TimeZone GMT+1, "GMT" is not UTC.
	if r.zone == nil || r.utcWord != "" && s.atLeast(18) {
		session, err := s.zone()
		if err != nil {
			return nil, err
		}
		if name, _ := session.at(reading); r.zone == nil || session.posix() && strings.EqualFold(name, r.utcWord) {
			r.zone = session
		}
	}
	return t.finiteTime(r.zone.instant(reading))
}
