package sqltype

import (
	"bytes"
	"math"
	"math/big"
	"slices"
	"strconv"
)

// decimal is a numeric in a form that is easy to round. It is worth
// 0.digits × 10^point, and is shown with scale digits after the point.
type decimal struct {
	sign   uint16 // one of the sign words of the binary form
	digits []byte // ASCII, with no zero at either end; never changed in place
	point  int
	scale  int
}

const (
	maxWholeDigits = 131072
	maxScale       = 16383
	maxExponent    = math.MaxInt32 / 2
)

func numericOverflow() error { return invalid(codeOutOfRange, "value overflows numeric format") }

func (d decimal) finite() bool { return d.sign == signPlus || d.sign == signMinus }

func (d decimal) fits() bool { return d.point <= maxWholeDigits && d.scale <= maxScale }

// exactScale is the fewest digits after the point that lose nothing.
func (d decimal) exactScale() int { return max(0, len(d.digits)-d.point) }

func (d decimal) digit(i int) byte {
	if i < 0 || i >= len(d.digits) {
		return '0'
	}
	return d.digits[i]
}

// trimmed restores the invariants of digits. Zero has no sign.
func (d decimal) trimmed() decimal {
	significant := bytes.TrimLeft(d.digits, "0")
	d.point -= len(d.digits) - len(significant)
	d.digits = bytes.TrimRight(significant, "0")
	if len(d.digits) == 0 {
		d.sign, d.point = signPlus, 0
	}
	return d
}

func (d decimal) truncated(scale int) decimal {
	d.digits = d.digits[:max(0, min(len(d.digits), d.point+scale))]
	d.scale = max(scale, 0)
	return d.trimmed()
}

// rounded rounds halves away from zero.
func (d decimal) rounded(scale int) decimal {
	keep := d.point + scale
	if d.digit(keep) >= '5' {
		// The leading zero takes a carry out of the first digit.
		d.digits = bytes.TrimRight(slices.Concat([]byte{'0'}, d.digits[:keep]), "9")
		d.digits[len(d.digits)-1]++
		d.point++
	}
	return d.truncated(scale)
}

func (d decimal) appendText(dst []byte) []byte {
	if !d.finite() {
		return append(dst, specialNumber(d.sign)...)
	}
	if d.sign == signMinus {
		dst = append(dst, '-')
	}
	for i := min(0, d.point-1); i < d.point+d.scale; i++ {
		if i == d.point {
			dst = append(dst, '.')
		}
		dst = append(dst, d.digit(i))
	}
	return dst
}

func specialNumber(sign uint16) string {
	switch sign {
	case signInfinity:
		return "Infinity"
	case signMinusInfinity:
		return "-Infinity"
	}
	return "NaN"
}

func parseDecimal(text []byte, s Settings) (decimal, error) {
	in := cursor{text: bytes.Trim(text, spaces)}
	var d decimal
	if in.sign() {
		d.sign = signMinus
	}
	if isLetter(in.peek()) {
		return parseSpecialNumber(in.text)
	}
	var err error
	if base := in.radix(s.atLeast(16)); base != 10 {
		err = d.readInBase(&in, base)
	} else {
		err = d.read(&in, s.atLeast(16))
	}
	switch d = d.trimmed(); {
	case err != nil:
		return d, err
	case !in.done():
		return d, badSyntax(Numeric)
	case !d.fits():
		return d, numericOverflow()
	}
	return d, nil
}

func parseSpecialNumber(text []byte) (decimal, error) {
	switch asciiLower(text) {
	case "nan":
		return decimal{sign: signNaN}, nil
	case "inf", "+inf", "infinity", "+infinity":
		return decimal{sign: signInfinity}, nil
	case "-inf", "-infinity":
		return decimal{sign: signMinusInfinity}, nil
	}
	return decimal{}, badSyntax(Numeric)
}

func (d *decimal) read(in *cursor, modern bool) error {
	whole, ok := in.digits(10, modern)
	var fraction []byte
	if ok && in.accept('.') {
		fraction, ok = in.digits(10, modern)
	}
	if !ok || len(whole)+len(fraction) == 0 {
		return badSyntax(Numeric)
	}
	exponent, err := readExponent(in, modern)
	d.digits = slices.Concat(whole, fraction)
	d.point = len(whole) + exponent
	d.scale = max(0, len(fraction)-exponent)
	return err
}

func readExponent(in *cursor, modern bool) (int, error) {
	if !in.accept('e') && !in.accept('E') {
		return 0, nil
	}
	if !modern {
		in.span(isSpace) // older servers leave the exponent to strtol
	}
	negative := in.sign()
	digits, ok := in.digits(10, modern)
	exponent, err := strconv.Atoi(string(digits))
	switch {
	case len(digits) == 0:
		return 0, badSyntax(Numeric)
	case err != nil || exponent >= maxExponent:
		return 0, numericOverflow()
	case !ok:
		return 0, badSyntax(Numeric)
	case negative:
		return -exponent, nil
	}
	return exponent, nil
}

func (d *decimal) readInBase(in *cursor, base byte) error {
	digits, ok := in.digits(base, true)
	if !ok || len(digits) == 0 {
		return badSyntax(Numeric)
	}
	// Even in base 2, this many digits overflow. Converting more would only cost time.
	if len(bytes.TrimLeft(digits, "0")) > 4*maxWholeDigits {
		return numericOverflow()
	}
	n, _ := new(big.Int).SetString(string(digits), int(base))
	d.digits = n.Append(nil, 10)
	d.point = len(d.digits)
	return nil
}
