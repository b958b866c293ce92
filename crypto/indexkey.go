package crypto

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"hash"
	"sync"
)

// minIndexKey admits keys that other systems made, down to 128 bits.
const minIndexKey = 16

// IndexKey computes blind indexes. It is safe for concurrent use.
type IndexKey struct {
	macs sync.Pool
}

// NewIndexKey copies key, which the caller may then clear.
func NewIndexKey(key []byte) (*IndexKey, error) {
	if len(key) < minIndexKey {
		return nil, fmt.Errorf("the index key has %d bytes, and needs at least %d", len(key), minIndexKey)
	}
	key = bytes.Clone(key)
	return &IndexKey{macs: sync.Pool{New: func() any { return hmac.New(sha256.New, key) }}}, nil
}

// Hash appends the HMAC-SHA-256 of message to dst. The message may lie in dst's spare capacity.
func (k *IndexKey) Hash(dst, message []byte) []byte {
	mac := k.macs.Get().(hash.Hash)
	mac.Reset()
	mac.Write(message)
	dst = mac.Sum(dst)
	k.macs.Put(mac)
	return dst
}
