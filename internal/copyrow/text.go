package copyrow

import (
	"bytes"
	"strings"
)

// The control characters that the text format writes as a backslash and a letter.
const (
	controlBytes   = "\b\f\n\r\t\v"
	controlLetters = "bfnrtv"
)

func (s *Stream) firstTextField(line []byte) field {
	raw := line
	for from := 0; ; {
		i := bytes.IndexByte(line[from:], s.spec.Delimiter)
		if i < 0 {
			break
		}
		if from += i + 1; len(withoutDanglingBackslash(line[:from-1])) == from-1 {
			raw = line[:from-1]
			break
		}
	}
	return field{raw, bytes.IndexByte(raw, '\\') >= 0}
}

// withoutDanglingBackslash drops a backslash that ends the data and so escapes nothing.
func withoutDanglingBackslash(raw []byte) []byte {
	if run := len(raw) - len(bytes.TrimRight(raw, `\`)); run%2 == 1 {
		return raw[:len(raw)-1]
	}
	return raw
}

func appendUnescaped(dst, raw []byte) []byte {
	for {
		plain, rest, _ := bytes.Cut(raw, []byte{'\\'})
		if dst = append(dst, plain...); len(rest) == 0 {
			return dst
		}
		c, size := unescape(rest)
		dst, raw = append(dst, c), rest[size:]
	}
}

// unescape reads what follows a backslash.
func unescape(text []byte) (c byte, size int) {
	if c, size = leadingNumber(text, 8, 3); size > 0 {
		return c, size
	}
	if text[0] == 'x' {
		if c, size = leadingNumber(text[1:], 16, 2); size > 0 {
			return c, size + 1
		}
	}
	if i := strings.IndexByte(controlLetters, text[0]); i >= 0 {
		return controlBytes[i], 1
	}
	return text[0], 1
}

func leadingNumber(text []byte, base, maxDigits int) (n byte, size int) {
	for ; size < min(len(text), maxDigits); size++ {
		digit := max(strings.IndexByte("0123456789abcdef", text[size]), strings.IndexByte("0123456789ABCDEF", text[size]))
		if digit < 0 || digit >= base {
			break
		}
		n = n*byte(base) + byte(digit)
	}
	return n, size
}

func (s *Stream) appendEscaped(dst, value []byte) []byte {
	start := 0
	for i, c := range value {
		if !s.needsEscape[c] {
			continue
		}
		if control := strings.IndexByte(controlBytes, c); control >= 0 {
			c = controlLetters[control]
		}
		dst = append(append(dst, value[start:i]...), '\\', c)
		start = i + 1
	}
	return append(dst, value[start:]...)
}
