package crypto

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
)

const makeOne = "; make one with `openssl rand -hex 32`"

// parseKey reads a root key, written as 64 hex digits or as base64 of 32
// bytes, or given as the 32 bytes themselves. It refuses keys that can be guessed.
func parseKey(secret []byte) ([]byte, error) {
	key, err := DecodeKey(secret)
	if err != nil {
		return nil, fmt.Errorf("%w%s", err, makeOne)
	}
	switch {
	case len(key) < KeySize:
		err = fmt.Errorf("the key is too short: it has %d bytes and needs %d", len(key), KeySize)
	case len(key) > KeySize:
		err = fmt.Errorf("the key is too long: it has %d bytes and needs %d", len(key), KeySize)
	case bytes.Count(key, []byte{0}) == KeySize:
		err = errors.New("the key is all zeros")
	case published(key):
		err = errors.New("the key is a well-known example")
	case patterned(key):
		err = errors.New("the key is not random: like a well-known example, it is text or follows a pattern")
	default:
		return key, nil
	}
	clear(key)
	return nil, fmt.Errorf("%w%s", err, makeOne)
}

// DecodeKey reads a key of any length from hex or base64, or takes 32 bytes
// that are not text as they are. The result is a copy.
func DecodeKey(secret []byte) ([]byte, error) {
	if len(secret) == KeySize && !isText(secret) {
		return bytes.Clone(secret), nil
	}
	text := bytes.TrimSpace(bytes.TrimPrefix(secret, []byte("\ufeff")))
	if len(text) == 0 {
		return nil, errors.New("the key is empty")
	}
	if key, err := hex.AppendDecode(nil, text); err == nil {
		return key, nil
	}
	for _, encoding := range []*base64.Encoding{base64.RawStdEncoding, base64.RawURLEncoding} {
		if key, err := encoding.AppendDecode(nil, bytes.TrimRight(text, "=")); err == nil {
			return key, nil
		}
	}
	if len(text) < base64.RawStdEncoding.EncodedLen(KeySize) {
		return nil, errors.New("the key is too short, and is neither hex nor base64")
	}
	return nil, errors.New("the key is neither hex nor base64")
}

func isText(b []byte) bool {
	return !slices.ContainsFunc(b, func(c byte) bool { return c > '~' || c < ' ' && c != '\n' && c != '\r' })
}

// published recognises the AES-256 keys of the standards' examples, and hashes of placeholder words.
func published(key []byte) bool {
	switch hex.EncodeToString(key[:8]) {
	case "603deb1015ca71be", "feffe9928665731c":
		return true
	}
	words := []string{"", "abc", "test", "key", "secret", "password", "changeme", "example", "hello", "pgseal"}
	return slices.ContainsFunc(words, func(word string) bool {
		return [KeySize]byte(key) == sha256.Sum256([]byte(word)) || [KeySize]byte(key) == sha256.Sum256([]byte(word+"\n"))
	})
}

// patterned recognises typed text, repeats and counting. A random key does any
// of these less than once in 10^10.
func patterned(key []byte) bool {
	values, steps := map[byte]bool{}, map[byte]bool{}
	for i, c := range key {
		values[c] = true
		steps[c-key[max(i-1, 0)]] = true
	}
	return isText(key) || len(values) <= KeySize/2 || len(steps) <= KeySize/2
}
