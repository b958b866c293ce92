package sqltype

import (
	"regexp"
	"strconv"
	"strings"
	"sync"
	"time"
	_ "time/tzdata" // the host may have no zone files
)

// zone is a time zone. Its instants and offsets are in microseconds, and offsets count eastwards.
type zone struct {
	rules *time.Location // nil for a fixed offset
	// cyclic is set for a POSIX rule, which holds for all time. Go applies
	// one wrongly before 1970, so instants are first moved by whole calendar cycles.
	cyclic bool
	name   string
	offset int64
}

const (
	secondsPerCycle = 146_097 * secondsPerDay // 400 years
	maxCachedZones  = 1024
)

var (
	utc       = &zone{name: "UTC"}
	posixZone = regexp.MustCompile(`^(?:<([^>]*)>|([^-+,\d<]*))([-+]?)(\d{1,3})(?::(\d{1,2})(?::(\d{1,2}))?)?(.*)$`)
	// ianaName keeps out the files that stand among the zones but are not portable: localtime, right/UTC.
	ianaName = regexp.MustCompile(`^[A-Z][\w+-]*(?:/[A-Z][\w+-]*)*$`)

	zoneCache struct {
		sync.RWMutex
		byName map[string]*zone
	}
)

func (s Settings) zone() (*zone, error) {
	if s.TimeZone == "" || s.TimeZone == "UTC" {
		return utc, nil
	}
	if z := findZone(strings.TrimPrefix(s.TimeZone, "posix/")); z != nil {
		return z, nil
	}
	return nil, unsupported("Set TimeZone to a name such as UTC or Europe/Berlin.",
		"the session's TimeZone %q is unsupported for a sealed column", s.TimeZone)
}

// findZone returns nil if there is no such zone. It tries the zone files first, as the server does.
func findZone(name string) *zone {
	zoneCache.RLock()
	z := zoneCache.byName[name]
	zoneCache.RUnlock()
	if z != nil {
		return z
	}
	if z = loadZone(name); z == nil {
		return nil
	}
	zoneCache.Lock()
	defer zoneCache.Unlock()
	if zoneCache.byName == nil || len(zoneCache.byName) >= maxCachedZones {
		zoneCache.byName = map[string]*zone{}
	}
	zoneCache.byName[name] = z
	return z
}

func loadZone(name string) *zone {
	if name != "Local" && ianaName.MatchString(name) {
		if rules, err := time.LoadLocation(name); err == nil {
			return &zone{rules: rules}
		}
	}
	parts := posixZone.FindStringSubmatch(strings.ToUpper(name))
	switch {
	case parts == nil || strings.Contains(parts[2], "/"):
		return nil
	case parts[7] != "":
		return zoneWithDaylightRule(parts[0])
	}
	var west int64
	for _, part := range parts[4:7] {
		n, _ := strconv.ParseInt("0"+part, 10, 64)
		west = west*60 + n
	}
	if parts[3] == "-" {
		west = -west
	}
	return &zone{name: parts[1] + parts[2], offset: -west * microsPerSecond}
}

// zoneWithDaylightRule has Go read a POSIX rule, as the footer of an otherwise empty zone file.
func zoneWithDaylightRule(rule string) *zone {
	const placeholder = "?" // the name that Go falls back on if it cannot read the rule
	block := "TZif2" + strings.Repeat("\x00", 15+4*4) + "\x00\x00\x00\x01" + "\x00\x00\x00\x02" +
		strings.Repeat("\x00", 6) + placeholder + "\x00"
	rules, err := time.LoadLocationFromTZData(rule, []byte(block+block+"\n"+rule+"\n"))
	if err != nil {
		return nil
	}
	z := &zone{rules: rules, cyclic: true}
	if name, _ := z.at(0); name == placeholder {
		return nil
	}
	return z
}

func (z *zone) posix() bool { return z.rules == nil || z.cyclic }

// at returns the abbreviation and the offset in force at an instant.
func (z *zone) at(instant int64) (name string, offset int64) {
	return z.atSecond(floorDiv(instant, microsPerSecond))
}

func (z *zone) atSecond(second int64) (name string, offset int64) {
	if z.rules == nil {
		return z.name, z.offset
	}
	if z.cyclic {
		second -= floorDiv(second, secondsPerCycle) * secondsPerCycle
	}
	name, east := calendarTime(second).In(z.rules).Zone()
	return name, int64(east) * microsPerSecond
}

// offsetsAround returns the offsets a day before and a day after an instant.
func (z *zone) offsetsAround(instant int64) (before, after int64) {
	second := floorDiv(instant, microsPerSecond)
	_, before = z.atSecond(second - secondsPerDay)
	_, after = z.atSecond(second + secondsPerDay)
	return before, after
}

// instant says when the clocks show a reading. One that they skip takes the
// offset from before the change, and one that they show twice the offset from after it.
func (z *zone) instant(reading int64) int64 {
	before, after := z.offsetsAround(reading)
	if _, offset := z.at(reading - after); offset == after {
		return reading - after
	}
	return reading - before
}

// readings is the inverse of instant: none, one or two readings lead to an instant.
func (z *zone) readings(instant int64) []int64 {
	before, after := z.offsetsAround(instant)
	var found []int64
	if z.instant(instant+before) == instant {
		found = append(found, instant+before)
	}
	if after != before && z.instant(instant+after) == instant {
		found = append(found, instant+after)
	}
	return found
}
