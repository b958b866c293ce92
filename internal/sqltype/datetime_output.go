package sqltype

import (
	"strconv"
	"strings"
	"time"
)

// dateStyle is the DateStyle setting: a format, and the order of an ambiguous date's fields.
type dateStyle struct {
	format string // "ISO", "SQL", "Postgres" or "German"
	order  string // "MDY", "DMY" or "YMD"
}

const maxZoneAbbreviation = 10

func (s Settings) dateStyle() dateStyle {
	format, order, _ := strings.Cut(s.DateStyle, ", ")
	if format == "" {
		format = "ISO"
	}
	return dateStyle{format, order}
}

func (t Type) appendDatetime(dst []byte, n int64, s Settings) ([]byte, error) {
	style := s.dateStyle()
	switch {
	case t.infinite(n) && n < 0:
		return append(dst, "-infinity"...), nil
	case t.infinite(n):
		return append(dst, "infinity"...), nil
	case t.OID == oidDate:
		day := calendarTime(n * secondsPerDay)
		return appendEra(style.appendDate(dst, day), day), nil
	}
	z := utc
	if t.OID == oidTimestamptz {
		var err error
		if z, err = s.zone(); err != nil {
			return dst, err
		}
	}
	zoneName, offset := z.at(n)
	second := floorDiv(n, microsPerSecond)
	clock := calendarTime(second + offset/microsPerSecond)
	dst = style.appendTimestamp(dst, clock, int(n-second*microsPerSecond))
	switch {
	case t.OID == oidTimestamp:
	case style.format == "ISO":
		dst = appendOffset(dst, int(offset/microsPerSecond))
	default:
		dst = append(append(dst, ' '), zoneName[:min(len(zoneName), maxZoneAbbreviation)]...)
	}
	return appendEra(dst, clock), nil
}

func (style dateStyle) appendDate(dst []byte, at time.Time) []byte {
	year, month, day := at.Date()
	if style.format == "ISO" {
		dst = append(appendYear(dst, year), '-')
		dst = append(appendPadded(dst, int(month), 2), '-')
		return appendPadded(dst, day, 2)
	}
	first, second := int(month), day
	if style.order == "DMY" || style.format == "German" {
		first, second = second, first
	}
	separator := byte('-')
	switch style.format {
	case "SQL":
		separator = '/'
	case "German":
		separator = '.'
	}
	dst = append(appendPadded(dst, first, 2), separator)
	dst = append(appendPadded(dst, second, 2), separator)
	return appendYear(dst, year)
}

func (style dateStyle) appendTimestamp(dst []byte, at time.Time, micros int) []byte {
	if style.format != "Postgres" {
		return appendClock(append(style.appendDate(dst, at), ' '), at, micros)
	}
	layout := "Mon Jan 02 "
	if style.order == "DMY" {
		layout = "Mon 02 Jan "
	}
	dst = appendClock(at.AppendFormat(dst, layout), at, micros)
	return appendYear(append(dst, ' '), at.Year())
}

func appendClock(dst []byte, at time.Time, micros int) []byte {
	hour, minute, second := at.Clock()
	dst = append(appendPadded(dst, hour, 2), ':')
	dst = append(appendPadded(dst, minute, 2), ':')
	dst = appendPadded(dst, second, 2)
	if micros == 0 {
		return dst
	}
	width := maxTimePrecision
	for ; micros%10 == 0; micros /= 10 {
		width--
	}
	return appendPadded(append(dst, '.'), micros, width)
}

func appendOffset(dst []byte, seconds int) []byte {
	sign := byte('+')
	if seconds < 0 {
		sign, seconds = '-', -seconds
	}
	dst = appendPadded(append(dst, sign), seconds/3600, 2)
	if seconds%3600 != 0 {
		dst = appendPadded(append(dst, ':'), seconds/60%60, 2)
	}
	if seconds%60 != 0 {
		dst = appendPadded(append(dst, ':'), seconds%60, 2)
	}
	return dst
}

func appendYear(dst []byte, year int) []byte {
	if year <= 0 {
		year = 1 - year
	}
	return appendPadded(dst, year, 4)
}

func appendEra(dst []byte, at time.Time) []byte {
	if at.Year() <= 0 {
		return append(dst, " BC"...)
	}
	return dst
}

func appendPadded(dst []byte, n, width int) []byte {
	for bound := 10; width > 1; width, bound = width-1, bound*10 {
		if n < bound {
			dst = append(dst, '0')
		}
	}
	return strconv.AppendInt(dst, int64(n), 10)
}
