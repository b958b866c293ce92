package crypto

import (
	"crypto/aes"
	"crypto/cipher"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// KeySize is the length in bytes of root keys and data keys.
const KeySize = 32

// overhead is the IV and the tag.
const overhead = 12 + 16

// DataKey seals and opens values with AES-256-GCM. It is safe for concurrent use.
type DataKey struct {
	header []byte // what precedes the IV in every value of this key
	aead   cipher.AEAD
}

// NewDataKey returns a key whose values carry the given version. It keeps no
// reference to key, which the caller may clear.
func NewDataKey(version string, key []byte) (*DataKey, error) {
	if !validVersion(version) {
		return nil, errors.New("a key version must be 1 to 255 bytes of printable UTF-8")
	}
	return newDataKey(VersionPrefix(version), key)
}

func validVersion(version string) bool {
	return version != "" && len(version) <= 255 && utf8.ValidString(version) &&
		!strings.ContainsFunc(version, func(r rune) bool { return !unicode.IsPrint(r) })
}

func newDataKey(header, key []byte) (*DataKey, error) {
	if len(key) != KeySize {
		return nil, fmt.Errorf("the key has %d bytes, and AES-256 needs %d", len(key), KeySize)
	}
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, err
	}
	aead, err := cipher.NewGCMWithRandomNonce(block)
	if err != nil {
		return nil, err
	}
	return &DataKey{header: header, aead: aead}, nil
}

// Seal appends the container [version length][version][IV][ciphertext and tag]
// to dst, which must not overlap value.
func (k *DataKey) Seal(dst, value, aad []byte) []byte {
	dst = slices.Grow(dst, len(k.header)+overhead+len(value))
	return k.aead.Seal(append(dst, k.header...), nil, value, aad)
}

// Open appends the value in a container to dst, or returns ErrCorrupt. The
// result is never nil, so an empty value cannot be taken for NULL.
func (k *DataKey) Open(dst, sealed, aad []byte) ([]byte, error) {
	n := len(k.header)
	if len(sealed) < n+overhead || string(sealed[:n]) != string(k.header) {
		return nil, ErrCorrupt
	}
	// The cipher would grow dst to the exact size, and so on every call.
	dst = slices.Grow(dst, len(sealed)-n-overhead)
	value, err := k.aead.Open(dst, nil, sealed[n:], aad)
	if err != nil {
		return nil, ErrCorrupt
	}
	if value == nil {
		value = []byte{}
	}
	return value, nil
}

// VersionPrefix returns the bytes that every container of a key version starts with.
func VersionPrefix(version string) []byte {
	return append([]byte{byte(len(version))}, version...)
}

// KeyVersion returns the version that a container names, as a part of sealed.
// It is empty for a per-record envelope.
func KeyVersion(sealed []byte) ([]byte, error) {
	if len(sealed) == 0 {
		return nil, ErrCorrupt
	}
	end := 1 + int(sealed[0])
	if end > 1 && len(sealed) < end+overhead {
		return nil, ErrCorrupt
	}
	return sealed[1:end], nil
}
