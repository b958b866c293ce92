package sqltype

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"pgregory.net/rapid"
)

var allTypes = []Type{
	Timestamptz, Numeric, Timestamp, Date, JSONB, Text, Varchar, Char, Int2, Int4, Int8,
	Float8, Float4, Bytea, Bool, UUID, JSON, Name,
}

func oneOf[T any](t *rapid.T, choices ...T) T { return rapid.SampledFrom(choices).Draw(t, "choice") }

// pick chooses among alternatives that are divided by |.
func pick(t *rapid.T, choices string) string { return oneOf(t, strings.Split(choices, "|")...) }

func between(t *rapid.T, low, high int) int { return rapid.IntRange(low, high).Draw(t, "n") }

func repeat(t *rapid.T, most int, separator string, part func() string) string {
	parts := make([]string, between(t, 0, most))
	for i := range parts {
		parts[i] = part()
	}
	return strings.Join(parts, separator)
}

func someDigits(t *rapid.T, most int) string {
	return pick(t, "1|0|9|5|4") + repeat(t, most, "", func() string { return pick(t, "0|9|5|4|1|7|00|999") })
}

func drawSettings(t *rapid.T) (dateStyle, timeZone, byteaOutput string) {
	return pick(t, "ISO|SQL|Postgres|German") + ", " + pick(t, "MDY|DMY|YMD"),
		pick(t, "America/New_York|UTC|Europe/London|Asia/Kolkata|Australia/Lord_Howe|Pacific/Apia|America/Sao_Paulo|"+
			"Etc/GMT+5|-7|5.5|+05:30|GMT+01:00|utc-3|<+03>-3|FOO3BAR|CET-1CEST,M3.5.0,M10.5.0/3"),
		pick(t, "hex|escape")
}

func drawModifier(t *rapid.T, base Type) Type {
	mods := []int32{int32(between(t, 0, 6))}
	if base == Numeric {
		mods[0] = int32(between(t, 1, 20))
		mods = append(mods, int32(between(t, 0, int(mods[0]))))
	}
	if modified, ok := base.withModifiers(mods); ok && between(t, 0, 2) > 0 {
		return modified
	}
	return base
}

// drawText gives text that is mostly valid for the type.
func drawText(t *rapid.T, of Type) string {
	switch {
	case of.info().family == timeFamily:
		return drawDatetime(t)
	case of.info().family == jsonFamily:
		return drawJSON(t, 3)
	case of.isFloat() && between(t, 0, 2) == 0:
		return strconv.FormatFloat(math.Ldexp(float64(between(t, 1, 1<<24)), between(t, -40, 70)), 'g', -1, 64)
	case of.isInteger():
		return pick(t, "|-|+| ") + pick(t, someDigits(t, 3)+"|0|1|32767|32768|2147483647|2147483648|9223372036854775807|"+
			"9223372036854775808|9007199254740993|0x7f|0o17|0b101|1_000")
	case of.info().family == numberFamily:
		return drawNumber(t)
	case of == Bool:
		return pick(t, "t|TRUE|ye|on|1|f|False|n|of|off|0|o| t ")
	case of == UUID:
		return pick(t, "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11|{A0EEBC999C0B4EF8BB6D6BB9BD380A11}|a0ee-bc99-9c0b-4ef8-bb6d-6bb9-bd38-0a12")
	case of == Bytea && between(t, 0, 1) == 0:
		return `\x` + repeat(t, 4, "", func() string { return pick(t, "00|5c|Ff|41|7f| |27") })
	case of == Bytea:
		return repeat(t, 4, "", func() string { return pick(t, `a|\\|\000|\377|é|\400`) })
	}
	return repeat(t, 5, "", func() string { return pick(t, "a| |é|1|😀|\t|"+strings.Repeat("é", 31)) })
}

func drawNumber(t *rapid.T) string {
	if between(t, 0, 9) == 9 {
		return pick(t, "NaN|inf|-Infinity|1e131071|1e131072|1e-16383|1e-16384|0e200000|1e9999999999|1e23|0x1F|1_0.0_1|.5|5.|-0|1e308|1e-320")
	}
	return pick(t, "|-|+") + someDigits(t, 6) + pick(t, "|.0|.5|."+someDigits(t, 8)) + pick(t, "|||e2|E-3|e+10|e-20")
}

func drawDatetime(t *rapid.T) string {
	if between(t, 0, 19) == 19 {
		return pick(t, "infinity|-Infinity|+infinity|epoch|4714-11-24 BC|4714-11-23 23:00 BC|294276-12-31 23:59:59.999999|294277-01-01|"+
			"5874897-12-31|5874898-01-01|2020-060|Thu Jan 02 03:04:05 2020 UTC|20200102T030405Z|2020-01-02 030405-08|Jan 2 03:04 2020")
	}
	year := pick(t, "2021|1999|2000|1931|0001|0099|20|70|1883|2400|12345|0000")
	month, day := between(t, 1, 13), between(t, 1, 31)
	name := pick(t, "Jan|february|SEPT|dec")
	date := oneOf(t,
		fmt.Sprintf("%s-%02d-%02d", year, month, day), fmt.Sprintf("%s-%d-%d", year, month, day),
		pick(t, "2021-03-14|2021-11-07|2021-03-28|2021-10-31|2021-10-03|2011-12-30|2011-12-31|2017-10-15|1965-03-14"),
		fmt.Sprintf("%s%02d%02d", year, month, day), fmt.Sprintf("%s/%d/%d", year, month, day),
		fmt.Sprintf("%d/%d/%s", month, day, year), fmt.Sprintf("%02d.%02d.%s", day, month, year),
		fmt.Sprintf("%s %d, %s", name, day, year), fmt.Sprintf("%d %s %s", day, name, year), fmt.Sprintf("%d-%s-%s", day, name, year))
	separator := pick(t, " |T")
	if strings.Contains(date, name) {
		separator = " "
	}
	clock := separator + pick(t, "00:00|02:30|01:30|03:30|23:59|12:00|24:00|9:5|00:60") +
		pick(t, ":00||:59|:60|:59.9999995|:05."+someDigits(t, 5)) + pick(t, "|||| PM | am ")
	if separator == " " {
		date += " "
	}
	return date + oneOf(t, clock, "", clock) +
		pick(t, "|||Z|+00| +01|-08:00|+0530|-04:56:02|+16| UTC| Europe/Berlin| GMT+1") + pick(t, "|||| BC| AD")
}

func drawJSON(t *rapid.T, depth int) string {
	text := func() string {
		return `"` + repeat(t, 2, "", func() string {
			return pick(t, `a|b|é|\u0061|\n|\/|\"|\\|\u001f|\u007f|\ud83d\ude00|aa|\ud83d|\ude00|\u0000`)
		}) + `"`
	}
	switch between(t, 0, 2+min(depth, 1)*4) {
	case 0:
		return pick(t, "1|1.0|1.00|-0|0.0|10e-1|1E2|100|-1.5|0.001|1e-3|12345678901234567890.5")
	case 1:
		return text()
	case 2:
		return pick(t, "true|false|null")
	case 3, 4:
		return "[" + repeat(t, 3, pick(t, ",| ,\n"), func() string { return drawJSON(t, depth-1) }) + "]"
	}
	return "{" + repeat(t, 4, ",", func() string { return text() + pick(t, ":| : ") + drawJSON(t, depth-1) }) + "}"
}

func drawArray(t *rapid.T) string {
	row := func() string {
		return "{" + repeat(t, 2, pick(t, ",| , "), func() string { return pick(t, `a|NULL|"NULL"|""|"a b"|a b|"\"\\"|\,|nu\ll|"{}"|é|a\ `) }) + "}"
	}
	return pick(t, "|||[0:1]=|[2]=|[1:2][-1:0] = |[2:1]=| ") + oneOf(t, row(), "{"+row()+","+row()+"}")
}

// damage makes up to two small edits to text.
func damage(t *rapid.T, text string, insertions string) []byte {
	b := []byte(text)
	for range between(t, 0, 2) {
		at := between(t, 0, len(b))
		b = slices.Replace(b, at, min(len(b), at+between(t, 0, 2)), []byte(pick(t, insertions))...)
	}
	return b
}
