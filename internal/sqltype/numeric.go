package sqltype

import (
	"encoding/binary"
	"slices"
	"strconv"

	"pgseal/internal/pgerr"
)

// The binary form of a numeric is four 16-bit words (count, weight, sign,
// scale) and then count groups of four digits, the first worth 10000^weight.
const (
	numericHeader = 8
	groupDigits   = 4

	signPlus          = 0x0000
	signMinus         = 0x4000
	signNaN           = 0xC000
	signInfinity      = 0xD000
	signMinusInfinity = 0xF000

	// infinityScale is what the server happens to send in the scale of an infinity.
	infinityScale = 32
)

func word(b []byte, i int) uint16 { return binary.BigEndian.Uint16(b[2*i:]) }

func checkNumeric(b []byte) error {
	if len(b) >= 6 && !slices.Contains([]uint16{signPlus, signMinus, signNaN, signInfinity, signMinusInfinity}, word(b, 2)) {
		return badBinary(Numeric)
	}
	if len(b) < numericHeader {
		return shortBinary()
	}
	if word(b, 3) > maxScale {
		return badBinary(Numeric)
	}
	groups := b[numericHeader:]
	for range word(b, 0) {
		if len(groups) < 2 {
			return shortBinary()
		}
		if word(groups, 0) > 9999 {
			return badBinary(Numeric)
		}
		groups = groups[2:]
	}
	if len(groups) > 0 {
		return badBinary(Numeric)
	}
	return nil
}

func decodeDecimal(b []byte) (decimal, error) {
	if err := checkNumeric(b); err != nil {
		return decimal{}, err
	}
	return decimalOf(b, nil), nil
}

// decimalOf reads a well-formed numeric, keeping its digits in room if they fit.
func decimalOf(v, room []byte) decimal {
	d := decimal{sign: word(v, 2)}
	if !d.finite() {
		return d
	}
	for groups := v[numericHeader:]; len(groups) > 0; groups = groups[2:] {
		n := word(groups, 0)
		room = append(room, '0'+byte(n/1000), '0'+byte(n/100%10), '0'+byte(n/10%10), '0'+byte(n%10))
	}
	d.digits = room
	d.point = (int(int16(word(v, 1))) + 1) * groupDigits
	return d.truncated(int(word(v, 3)))
}

func (d decimal) encode() ([]byte, error) {
	if !d.fits() {
		return nil, numericOverflow()
	}
	if d.sign == signInfinity || d.sign == signMinusInfinity {
		d.scale = infinityScale
	}
	var count, weight, first int
	if len(d.digits) > 0 {
		weight = (d.point - 1) >> 2 // rounds down, as division would not
		first = d.point - (weight+1)*groupDigits
		count = (len(d.digits) - first + groupDigits - 1) / groupDigits
	}
	v := make([]byte, 0, numericHeader+2*count)
	for _, n := range [...]int{count, weight, int(d.sign), d.scale} {
		v = binary.BigEndian.AppendUint16(v, uint16(n))
	}
	for i := first; i < len(d.digits); i += groupDigits {
		var group uint16
		for j := range groupDigits {
			group = group*10 + uint16(d.digit(i+j)-'0')
		}
		v = binary.BigEndian.AppendUint16(v, group)
	}
	return v, nil
}

func appendNumeric(dst, v []byte) []byte {
	var room [64]byte
	return decimalOf(v, room[:0]).appendText(dst)
}

// numericKey is the binary form with a scale of zero: the groups alone hold the value.
func numericKey(v []byte) []byte {
	key := slices.Clone(v)
	key[6], key[7] = 0, 0
	return key
}

// fitPrecision applies the precision and scale of a numeric.
func (t Type) fitPrecision(v []byte) ([]byte, error) {
	d := decimalOf(v, nil)
	if d.sign == signNaN {
		return v, nil
	}
	precision, scale := t.precisionAndScale()
	if d.finite() {
		if d = d.rounded(scale); len(d.digits) == 0 || d.point <= precision-scale {
			return d.encode()
		}
	}
	return nil, invalid(codeOutOfRange, "numeric field overflow")
}

func (t Type) integerFromDecimal(d decimal) ([]byte, error) {
	if !d.finite() {
		return nil, invalid(pgerr.CodeUnsupported, "cannot convert NaN or infinity to %s", t)
	}
	n, err := strconv.ParseInt(string(d.rounded(0).appendText(nil)), 10, 64)
	if err != nil {
		return nil, outOfRange(t)
	}
	return t.integerValue(n)
}
