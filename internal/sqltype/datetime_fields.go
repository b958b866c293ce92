package sqltype

import (
	"math"
	"regexp"
	"strconv"
	"strings"
)

const maxOffsetHours = 15

var (
	utcOffsetName = regexp.MustCompile(`^(?i:gmt|utc)[+-]\d{1,2}(?::[0-5]\d)?$`)
	// Other runs of the bytes that a token may hold are accepted by some versions of the server only.
	clockForm  = regexp.MustCompile(`^(\d+):(\d+)(?::(\d+)(\.\d+)?)?$`)
	offsetForm = regexp.MustCompile(`^[+-](\d+)(?::(\d+)(?::(\d+))?)?$`)
	dateForm   = regexp.MustCompile(`^(?:\d+|[a-zA-Z]+)(?:[^\da-zA-Z](?:\d+|[a-zA-Z]+))*$`)
)

// fieldValue reads a run of digits. One too large for any field comes back as -1, and an empty one as 0.
func fieldValue(digits string) int {
	n := 0
	for i := range len(digits) {
		if n = n*10 + int(digits[i]-'0'); n > math.MaxInt32 {
			return -1
		}
	}
	return n
}

// fractionMicros rounds ".1234567" as the server does, by way of a float.
func fractionMicros(fraction string) int64 {
	f, _ := strconv.ParseFloat("0"+fraction, 64)
	return int64(math.RoundToEven(f * microsPerSecond))
}

func (r *dateReader) readClock(text string) error {
	parts := clockForm.FindStringSubmatch(text)
	if parts == nil {
		return r.unsupportedForm()
	}
	r.hour, r.minute, r.second, r.micros = fieldValue(parts[1]), fieldValue(parts[2]), fieldValue(parts[3]), fractionMicros(parts[4])
	if r.clockOverflows() {
		return fieldOverflow()
	}
	return r.note(clockPart)
}

// clockOverflows allows a leap second, and 24:00:00.
func (r *dateReader) clockOverflows() bool {
	return min(r.hour, r.minute, r.second) < 0 || r.hour > 24 || r.minute > 59 || r.second > 60 ||
		int64((r.hour*60+r.minute)*60+r.second)*microsPerSecond+r.micros > microsPerDay
}

func (r *dateReader) readOffset(text string) error {
	parts := offsetForm.FindStringSubmatch(text)
	if parts == nil {
		return r.unsupportedForm()
	}
	hours, minutes, seconds := fieldValue(parts[1]), fieldValue(parts[2]), fieldValue(parts[3])
	if parts[2] == "" && len(parts[1]) > 2 {
		hours, minutes = hours/100, hours%100
	}
	if min(hours, minutes, seconds) < 0 || hours > maxOffsetHours || minutes > 59 || seconds > 59 {
		return invalid(codeZoneRange, "time zone displacement out of range")
	}
	r.zone = &zone{offset: int64((hours*60+minutes)*60+seconds) * microsPerSecond}
	if text[0] == '-' {
		r.zone.offset = -r.zone.offset
	}
	return r.note(zonePart)
}

// readDate reads fields joined by punctuation. They must complete the date,
// and only a zone may have come before.
func (r *dateReader) readDate(text string) error {
	fields := strings.FieldsFunc(text, func(c rune) bool { return !isAlnum(byte(c)) })
	if !dateForm.MatchString(text) {
		if first := strings.ToLower(fields[0]); !strings.ContainsAny(first, "0123456789") && !isDateWord(first) {
			return r.badFormat()
		}
		return r.unsupportedForm()
	}
	namedMonth := false
	for _, field := range fields {
		if isDigit(field[0]) {
			continue
		}
		word := strings.ToLower(field)
		if word == "at" || word == "on" {
			return r.unsupportedForm()
		}
		if r.month, namedMonth = monthNumber(word), true; r.month == 0 || r.note(monthPart) != nil {
			return r.badFormat()
		}
	}
	for _, field := range fields {
		if isDigit(field[0]) {
			if err := r.readDateField(field, namedMonth); err != nil {
				return err
			}
		}
	}
	if r.seen&^(dayOfYearPart|zonePart) != wholeDate {
		return r.badFormat()
	}
	return nil
}

func (r *dateReader) readLoneNumber(text string) error {
	whole, _, fractional := strings.Cut(text, ".")
	switch {
	case fractional && whole != "" && r.seen&wholeDate == 0:
		return r.readDate(text)
	case fractional && len(whole) <= 2:
		return r.unsupportedForm()
	case fractional, len(text) >= 6 && (r.seen&wholeDate == 0 || !r.has(clockPart)):
		return r.readCompact(text)
	}
	return r.readDateField(text, r.namedMonth)
}

// readDateField takes a number for the next field of the date. Which that is
// depends on the fields so far, the number's length and DateStyle.
func (r *dateReader) readDateField(digits string, namedMonth bool) error {
	n, known, long := fieldValue(digits), r.seen&wholeDate, len(digits) >= 3
	switch {
	case n < 0:
		return fieldOverflow()
	case known == wholeDate:
		return r.readCompact(digits)
	case known == yearPart && len(digits) == 3 && n >= 1 && n <= 366:
		r.dayOfYear = n
		return r.note(dayOfYearPart | monthPart | dayPart)
	case known == yearPart|monthPart && namedMonth && long && r.shortYear:
		r.day, r.year, r.shortYear = r.year, n, false // "02-Jan-2020" under YMD
		return r.note(dayPart)
	case known == monthPart|dayPart, (known == 0 || known == monthPart && namedMonth) && (long || r.order == "YMD"):
		r.year, r.shortYear = n, !long
		return r.note(yearPart)
	case known == monthPart, known == yearPart|monthPart, known == 0 && r.order == "DMY":
		r.day = n
		return r.note(dayPart)
	}
	r.month = n
	return r.note(monthPart)
}

// readCompact reads digits without separators: 20200102, or after a date 0304 or 030405.6.
func (r *dateReader) readCompact(text string) error {
	digits, fraction, fractional := strings.Cut(text, ".")
	n := len(digits)
	if !fractional && !r.has(wholeDate) && n >= 6 {
		r.year, r.month, r.day = fieldValue(digits[:n-4]), fieldValue(digits[n-4:n-2]), fieldValue(digits[n-2:])
		if r.year < 0 {
			return r.unsupportedForm()
		}
		r.shortYear = n == 6
		return r.note(wholeDate)
	}
	if n != 4 && n != 6 {
		return r.badFormat()
	}
	r.hour, r.minute, r.second = fieldValue(digits[:2]), fieldValue(digits[2:4]), fieldValue(digits[4:])
	if r.micros = fractionMicros("." + fraction); r.clockOverflows() {
		return r.unsupportedForm() // the server does not check these fields
	}
	return r.note(clockPart)
}

// readCompactClockAndOffset reads 030405-08.
func (r *dateReader) readCompactClockAndOffset(text string) error {
	clock, offset, found := strings.Cut(text, "-")
	if r.has(clockPart) || !found {
		return r.badFormat()
	}
	if strings.Trim(clock, "0123456789") != "" {
		return r.unsupportedForm()
	}
	if err := r.readOffset("-" + offset); err != nil {
		return err
	}
	return r.readCompact(clock)
}
