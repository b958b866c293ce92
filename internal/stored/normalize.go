package stored

import (
	"unicode"
	"unicode/utf8"

	"pgseal/internal/config"
)

// Everything in this file is part of the stored format.

// unnormalized starts the hashed form of a value that normalizes to nothing.
// No UTF-8 holds this byte, so that form equals no normalized value.
const unnormalized = 0xff

// minForLast4 keeps last4 from giving away most of a short value.
const minForLast4 = 8

// Normalized returns a value as the entry's blind index and masks see it. The result may alias value.
func Normalized(entry *config.Column, value []byte) []byte {
	value = entry.Type.EqualityKey(value)
	if entry.Normalize == "" {
		return value
	}
	return appendNormalized(make([]byte, 0, len(value)), entry.Normalize, value)
}

// AppendHashed appends the bytes that the blind index is computed from.
func AppendHashed(dst []byte, entry *config.Column, value []byte) []byte {
	value = entry.Type.EqualityKey(value)
	out := appendNormalized(dst, entry.Normalize, value)
	if len(out) == len(dst) && len(value) > 0 {
		return append(append(out, unnormalized), value...)
	}
	return out
}

// Last4 returns the last4 member, as a part of what AppendHashed made.
func Last4(entry *config.Column, hashed []byte) []byte {
	if !entry.Type.IsText() || len(hashed) == 0 || hashed[0] == unnormalized || utf8.RuneCount(hashed) < minForLast4 {
		return nil
	}
	start := len(hashed)
	for range 4 {
		_, size := utf8.DecodeLastRune(hashed[:start])
		start -= size
	}
	return hashed[start:]
}

func appendNormalized(dst []byte, how config.Normalize, value []byte) []byte {
	switch how {
	case config.Digits:
		for _, c := range value {
			if '0' <= c && c <= '9' {
				dst = append(dst, c)
			}
		}
	case config.Lowercase:
		for len(value) > 0 {
			r, size := utf8.DecodeRune(value)
			dst, value = utf8.AppendRune(dst, unicode.ToLower(r)), value[size:]
		}
	default:
		dst = append(dst, value...)
	}
	return dst
}
