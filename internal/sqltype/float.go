package sqltype

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/big"
	"regexp"
	"strconv"
	"strings"
)

// The decimal digits that always survive a trip through each float type.
const (
	float4Digits = 6
	float8Digits = 15
)

var floatPrefix = regexp.MustCompile(`^[+-]?(\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?`)

func floatOf(v []byte) float64 {
	if len(v) == 4 {
		return float64(math.Float32frombits(binary.BigEndian.Uint32(v)))
	}
	return math.Float64frombits(binary.BigEndian.Uint64(v))
}

func safeDigits(v []byte) int {
	if len(v) == 4 {
		return float4Digits
	}
	return float8Digits
}

func (t Type) floatValue(f float64) ([]byte, error) {
	if t.OID == oidFloat8 {
		return binary.BigEndian.AppendUint64(nil, math.Float64bits(f)), nil
	}
	narrow := float32(f)
	if narrow == 0 && f != 0 || math.IsInf(float64(narrow), 0) && !math.IsInf(f, 0) {
		return nil, outOfRange(t)
	}
	return binary.BigEndian.AppendUint32(nil, math.Float32bits(narrow)), nil
}

func (t Type) parseFloat(text []byte) ([]byte, error) {
	number := asciiLower(bytes.Trim(text, spaces))
	switch number {
	case "nan", "+nan":
		return t.floatValue(math.Float64frombits(0x7ff8 << 48))
	case "-nan":
		return t.floatValue(math.Float64frombits(0xfff8 << 48))
	case "inf", "+inf", "infinity", "+infinity":
		return t.floatValue(math.Inf(1))
	case "-inf", "-infinity":
		return t.floatValue(math.Inf(-1))
	}
	if unsigned := strings.TrimLeft(number, "+-"); strings.HasPrefix(unsigned, "0x") || strings.HasPrefix(unsigned, "nan(") {
		return nil, unsupported("Write the number in decimal.", "this form of %s is unsupported for a sealed column", t)
	}
	match := floatPrefix.FindStringSubmatch(number)
	if match == nil {
		return nil, badSyntax(t)
	}
	f, err := strconv.ParseFloat(match[0], 8*int(t.Size()))
	if err != nil || f == 0 && strings.ContainsAny(match[1], "123456789") {
		return nil, outOfRange(t)
	}
	if len(match[0]) < len(number) {
		return nil, badSyntax(t)
	}
	return t.floatValue(f)
}

// appendFloat prints as the server does with the default extra_float_digits.
func appendFloat(dst, v []byte) []byte {
	f := floatOf(v)
	switch {
	case math.IsNaN(f):
		return append(dst, "NaN"...)
	case math.IsInf(f, 1):
		return append(dst, "Infinity"...)
	case math.IsInf(f, -1):
		return append(dst, "-Infinity"...)
	}
	text := shortestFloat(f, 8*len(v))
	exponent, _ := strconv.Atoi(text[strings.IndexByte(text, 'e')+1:])
	if exponent < -4 || exponent >= safeDigits(v) {
		return append(dst, text...)
	}
	if f == 0 && math.Signbit(f) {
		dst = append(dst, '-') // a decimal zero has no sign
	}
	plain, _ := parseDecimal([]byte(text), Settings{})
	return plain.appendText(dst)
}

// shortestFloat gives the fewest digits that are nearer to f than to its
// neighbours. Go also settles for digits that lie halfway, such as 1e23, and
// breaks a tie in the last digit differently.
func shortestFloat(f float64, bits int) string {
	shortest := strconv.FormatFloat(f, 'e', -1, bits)
	mantissa, _, _ := strings.Cut(shortest, "e")
	_, fraction, _ := strings.Cut(mantissa, ".")
	if even := strconv.FormatFloat(f, 'e', len(fraction), bits); identifies(even, f, bits) {
		return even
	}
	for digits := len(fraction) + 1; !identifies(shortest, f, bits); digits++ {
		shortest = strconv.FormatFloat(f, 'e', digits, bits)
	}
	return shortest
}

// identifies reports whether text reads back as f without the help of a tie-break.
func identifies(text string, f float64, bits int) bool {
	if back, _ := strconv.ParseFloat(text, bits); back != f {
		return false
	}
	mirror, _ := new(big.Rat).SetString(text)
	exact := new(big.Rat).SetFloat64(f)
	if mirror.Cmp(exact) == 0 {
		return true
	}
	// If text is halfway, then f mirrored in it is the neighbouring float.
	mirror.Sub(mirror.Add(mirror, mirror), exact)
	if bits == 32 {
		neighbour, isFloat := mirror.Float32()
		return !isFloat || float64(neighbour) == f
	}
	neighbour, isFloat := mirror.Float64()
	return !isFloat || neighbour == f
}

func numericFromFloat(v []byte) ([]byte, error) {
	return Numeric.FromText(strconv.AppendFloat(nil, floatOf(v), 'g', safeDigits(v), 64), Settings{})
}

func (t Type) integerFromFloat(f float64) ([]byte, error) {
	f = math.RoundToEven(f)
	if math.IsNaN(f) || f < math.MinInt64 || f >= -math.MinInt64 {
		return nil, outOfRange(t)
	}
	return t.integerValue(int64(f))
}
