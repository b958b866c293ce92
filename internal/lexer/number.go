package lexer

import (
	"bytes"
	"math"
	"math/big"
	"strconv"

	"pgseal/internal/pgerr"
)

// maxRadixDigits is how many binary digits the largest numeric has, rounded up.
const maxRadixDigits = 436_000

func (s *scanner) number(t *Token) {
	t.Class = Constant
	end, integer := s.numberEnd(t.Start, true)
	if s.runsIntoName(t.Start, end) {
		// PostgreSQL 14 accepts "1from t", and knows no underscores or radix
		// prefixes. Resuming where it would finds the names that it sees.
		t.broken = true
		end, integer = s.numberEnd(t.Start, false)
	}
	t.End, t.Kind = end, Numeric
	if !integer {
		return
	}
	switch n, fits := integerValue(s.src[t.Start:end]); {
	case fits && n <= math.MaxInt32:
		t.Kind = Int4
	case fits:
		t.Kind = Int8
	}
}

// numberEnd finds the longest number at i. Modern allows the forms of PostgreSQL 16.
func (s *scanner) numberEnd(i int, modern bool) (end int, integer bool) {
	if base := radix(s.src[i:]); modern && base != 10 {
		if end = s.digitsEnd(i+2, base, true); end > i+2 {
			return end, true
		}
	}
	decimals := func(from int) int {
		if traits[s.at(from)]&isDigit == 0 {
			return from
		}
		return s.digitsEnd(from, 10, modern)
	}
	end, integer = decimals(i), true
	if s.at(end) == '.' {
		if s.at(end+1) == '.' {
			return end, true
		}
		end, integer = decimals(end+1), false
	}
	if s.at(end)|0x20 == 'e' {
		exponent := end + 1
		if c := s.at(exponent); c == '+' || c == '-' {
			exponent++
		}
		if after := decimals(exponent); after > exponent {
			return after, false
		}
	}
	return end, integer
}

func (s *scanner) digitsEnd(i, base int, underscores bool) int {
	for {
		switch {
		case digitValue(s.at(i)) < base:
			i++
		case underscores && s.at(i) == '_' && digitValue(s.at(i+1)) < base:
			i += 2
		default:
			return i
		}
	}
}

// runsIntoName reports the server's "trailing junk": a name that starts at the
// end of the number, or at a letter inside it, reaches past it.
func (s *scanner) runsIntoName(start, end int) bool {
	if traits[s.at(end)]&inName == 0 {
		return false
	}
	for i := end; i >= start && traits[s.src[i]]&inName != 0; i-- {
		if traits[s.src[i]]&isLetter != 0 {
			return true
		}
	}
	return false
}

func radix(number []byte) int {
	if len(number) > 2 && number[0] == '0' {
		switch fold(number[1]) {
		case 'x':
			return 16
		case 'o':
			return 8
		case 'b':
			return 2
		}
	}
	return 10
}

// digitValue returns 16 for a byte that is no digit in any base.
func digitValue(c byte) int {
	switch c = fold(c); {
	case '0' <= c && c <= '9':
		return int(c - '0')
	case 'a' <= c && c <= 'f':
		return int(c-'a') + 10
	default:
		return 16
	}
}

func integerValue(number []byte) (n int64, fits bool) {
	base := int64(radix(number))
	if base != 10 {
		number = number[2:]
	}
	for _, c := range number {
		if c == '_' {
			continue
		}
		digit := int64(digitValue(c))
		if n > math.MaxInt32 && n > (math.MaxInt64-digit)/base {
			return 0, false
		}
		n = n*base + digit
	}
	return n, true
}

func appendNumber(dst, number []byte) ([]byte, error) {
	base := radix(number)
	if base == 10 {
		for _, c := range number {
			if c != '_' {
				dst = append(dst, c)
			}
		}
		return dst, nil
	}
	if n, fits := integerValue(number); fits {
		return strconv.AppendInt(dst, n, 10), nil
	}
	if digits := bytes.ReplaceAll(number[2:], []byte("_"), nil); len(digits) <= maxRadixDigits {
		if n, ok := new(big.Int).SetString(string(digits), base); ok {
			return n.Append(dst, 10), nil
		}
	}
	return dst, pgerr.New("22003", "value overflows numeric format")
}
