package sqltype

import (
	"math"
	"time"
)

// A date counts days, and a timestamp microseconds, from 2000-01-01. The
// largest and smallest numbers of each size stand for the infinities.
const (
	microsPerSecond = 1_000_000
	secondsPerDay   = 86_400
	microsPerDay    = secondsPerDay * microsPerSecond
	epochUnix       = 946_684_800

	firstDay        = -2_451_545    // 4714-11-24 BC
	endOfDates      = 2_145_031_949 // 5874898-01-01
	endOfTimestamps = 106_751_983   // 294277-01-01
)

func (t Type) infinity(negative bool) int64 {
	n := int64(math.MaxInt64)
	if t.OID == oidDate {
		n = math.MaxInt32
	}
	if negative {
		return -n - 1
	}
	return n
}

func (t Type) infinite(n int64) bool { return n == t.infinity(n < 0) }

func (t Type) inTimeRange(n int64) bool {
	if t.OID == oidDate {
		return t.infinite(n) || n >= firstDay && n < endOfDates
	}
	return t.infinite(n) || n >= firstDay*microsPerDay && n < endOfTimestamps*microsPerDay
}

func (t Type) timeOutOfRange() error {
	return invalid(codeDatetimeRange, "%s out of range", t.CatalogName())
}

// finiteTime packs a date or timestamp that was computed, and so must be in range.
func (t Type) finiteTime(n int64) ([]byte, error) {
	if t.infinite(n) || !t.inTimeRange(n) {
		return nil, t.timeOutOfRange()
	}
	return t.packInteger(n), nil
}

func floorDiv(n, by int64) int64 {
	if n%by < 0 {
		return n/by - 1
	}
	return n / by
}

// dayNumber takes an astronomical year, in which 1 BC is 0.
func dayNumber(year, month, day int) int64 {
	return (time.Date(year, time.Month(month), day, 0, 0, 0, 0, time.UTC).Unix() - epochUnix) / secondsPerDay
}

func calendarTime(seconds int64) time.Time { return time.Unix(seconds+epochUnix, 0).UTC() }

// roundMicros keeps this many fractional digits. Halves round away from the year 2000.
func roundMicros(n int64, digits int32) int64 {
	if Timestamp.infinite(n) {
		return n
	}
	unit := int64(math.Pow10(maxTimePrecision - int(digits)))
	if n < 0 {
		return (n - unit/2) / unit * unit
	}
	return (n + unit/2) / unit * unit
}

func convertDatetime(n int64, from, to Type, s Settings) ([]byte, error) {
	if from.infinite(n) {
		return to.packInteger(to.infinity(n < 0)), nil
	}
	if from.OID == oidDate {
		if n >= endOfTimestamps {
			return nil, to.timeOutOfRange()
		}
		n *= microsPerDay
	}
	if from.OID == oidTimestamptz || to.OID == oidTimestamptz {
		z, err := s.zone()
		if err != nil {
			return nil, err
		}
		if to.OID == oidTimestamptz {
			n = z.instant(n)
		} else {
			_, offset := z.at(n)
			n += offset
		}
	}
	if to.OID == oidDate {
		return to.packInteger(floorDiv(n, microsPerDay)), nil
	}
	return to.finiteTime(n)
}
