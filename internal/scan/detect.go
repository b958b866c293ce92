package scan

import (
	"regexp"
	"strings"
)

// Kind is a sort of sensitive value.
type Kind string

// The kinds that are recognised by their form.
const (
	Card          Kind = "card number"
	IBAN          Kind = "IBAN"
	SSN           Kind = "SSN"
	Email         Kind = "e-mail address"
	Fodselsnummer Kind = "fødselsnummer"
	JMBG          Kind = "JMBG"
	OIB           Kind = "OIB"
)

// detector finds what has a kind's shape, and checks it with its separators removed.
type detector struct {
	kind  Kind
	shape *regexp.Regexp
	valid func(string) bool
	// checksum means that one in ten numbers of the right shape is valid by chance.
	checksum bool
}

// Where two kinds match equally often, the earlier wins.
var detectors = []detector{
	{IBAN, regexp.MustCompile(`\b[A-Z]{2}\d\d(?:[A-Z0-9]{11,30}|(?: [A-Z0-9]{4}){2,7}(?: [A-Z0-9]{1,3})?)\b`), validIBAN, true},
	{Fodselsnummer, regexp.MustCompile(`\b\d{6}[ -]?\d{5}\b`), validFodselsnummer, true},
	{JMBG, regexp.MustCompile(`\b\d{13}\b`), validJMBG, true},
	{Card, regexp.MustCompile(`\b(?:\d{13,19}|\d{4}(?:[ -]\d{4}){3}|\d{4}[ -]\d{6}[ -]\d{4,5})\b`), validCard, true},
	{OIB, regexp.MustCompile(`\b(?:HR)?\d{11}\b`), validOIB, true},
	{SSN, regexp.MustCompile(`\b\d{3}-\d\d-\d{4}\b|\b\d{3} \d\d \d{4}\b`), validSSN, false},
	{Email, regexp.MustCompile(`[\pL\pN._%+'-]+@[\pL\pN-]+(?:\.[\pL\pN-]+)*\.\pL{2,}`), func(string) bool { return true }, false},
}

var separators = strings.NewReplacer(" ", "", "-", "")

func digit(s string, i int) int { return int(s[i] - '0') }

func twoDigits(s string, i int) int { return 10*digit(s, i) + digit(s, i+1) }

func weighted(s string, weights ...int) (sum int) {
	for i, weight := range weights {
		sum += weight * digit(s, i)
	}
	return sum
}

// validCard checks the Luhn digit, and that the number is in the range of the card networks.
func validCard(s string) bool {
	sum := 0
	for i := range len(s) {
		d := digit(s, len(s)-1-i)
		if i%2 == 1 {
			d = d*2%10 + d/5
		}
		sum += d
	}
	return sum%10 == 0 && s[0] >= '2' && s[0] <= '6'
}

// validIBAN checks ISO 7064 mod 97-10.
func validIBAN(s string) bool {
	rest := 0
	for _, c := range s[4:] + s[:4] {
		if c >= 'A' {
			rest = (rest*100 + int(c-'A') + 10) % 97
		} else {
			rest = (rest*10 + int(c-'0')) % 97
		}
	}
	return rest == 1 && len(s) >= 15
}

// validSSN accepts areas from 900, which taxpayer identification numbers use.
func validSSN(s string) bool {
	return s[:3] != "000" && s[:3] != "666" && s[3:5] != "00" && s[5:] != "0000"
}

func plausibleDate(day, month int) bool { return day >= 1 && day <= 31 && month >= 1 && month <= 12 }

// validFodselsnummer accepts D-numbers too, which add 40 to the day, and the numbers that add 40 or 80 to the month.
func validFodselsnummer(s string) bool {
	return plausibleDate(twoDigits(s, 0)%40, twoDigits(s, 2)%40) &&
		weighted(s, 3, 7, 6, 1, 8, 9, 4, 5, 2, 1)%11 == 0 && weighted(s, 5, 4, 3, 2, 7, 6, 5, 4, 3, 2, 1)%11 == 0
}

func validJMBG(s string) bool {
	check := 11 - weighted(s, 7, 6, 5, 4, 3, 2, 7, 6, 5, 4, 3, 2)%11
	if check > 9 {
		check = 0
	}
	return plausibleDate(twoDigits(s, 0), twoDigits(s, 2)) && check == digit(s, 12)
}

// validOIB checks ISO 7064 mod 11-10.
func validOIB(s string) bool {
	s = strings.TrimPrefix(s, "HR")
	carry := 10
	for i := range 10 {
		carry = ((carry+digit(s, i)+9)%10 + 1) * 2 % 11
	}
	return (11-carry)%10 == digit(s, 10)
}

// evidence counts the sampled values that have a kind's shape, those that are
// valid too, and those that are nothing but the valid thing.
type evidence struct{ shaped, valid, whole int }

func (e *evidence) add(d detector, value string) {
	matches := d.shape.FindAllString(value, -1)
	if len(matches) > 0 {
		e.shaped++
	}
	for _, match := range matches {
		if d.valid(separators.Replace(match)) {
			e.valid++
			if match == strings.TrimSpace(value) {
				e.whole++
			}
			return
		}
	}
}

// convinces weighs the evidence against chance: a column of order numbers has some that pass any checksum.
func (e evidence) convinces(d detector, sampled int) bool {
	switch {
	case e.valid == 0:
		return false
	case d.kind == Email:
		return 20*e.valid >= sampled
	case d.checksum && e.valid < 3:
		return e.valid == e.shaped
	}
	return 2*e.valid >= e.shaped
}

// detect returns the kind that distinct values show best, or "".
func detect(values []string) (kind Kind, best evidence) {
	for _, d := range detectors {
		var e evidence
		for _, value := range values {
			e.add(d, value)
		}
		if e.convinces(d, len(values)) && e.valid > best.valid {
			kind, best = d.kind, e
		}
	}
	return kind, best
}
