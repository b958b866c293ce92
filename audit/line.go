package audit

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"hash"
	"strconv"
)

// A line is
//
//	{"seq":7,<event>,"chain":"<16 hex>","prev":"<32 hex>","mac":"<32 hex>"}
//
// where mac is the first half of the HMAC-SHA-256 of everything before
// `,"mac"`. Because prev is written out, a line can be judged alone, which is
// how an edited record is told from one whose neighbour is gone.
const (
	seqKey   = `{"seq":`
	chainKey = `,"chain":"`
	prevKey  = `","prev":"`
	macKey   = `","mac":"`
	lineEnd  = `"}`

	chainLen   = 16
	macLen     = 32
	unsigned   = len(macKey) - 1 + macLen + len(lineEnd)
	trailerLen = len(chainKey) + chainLen + len(prevKey) + macLen + 1 + unsigned

	maxLine = 1 << 20
	minKey  = 32
)

var (
	errMalformed = errors.New("the line is not an audit record")
	errForged    = errors.New("the record does not match its MAC")
	errShortKey  = errors.New("the audit key must have at least 32 bytes")
)

// link is a record's place in its chain. Its arrays hold hex digits, as in the line.
type link struct {
	chain     [chainLen]byte
	seq       uint64
	prev, mac [macLen]byte
}

// parseLink reads the two ends of a line, which has no newline.
func parseLink(line []byte) (k link, ok bool) {
	seq, ok := parseSeq(line)
	if !ok || len(line) < len(seqKey)+trailerLen {
		return k, false
	}
	rest := line[len(line)-trailerLen:]
	take := func(key string, dst []byte) bool {
		found := string(rest[:len(key)]) == key
		rest = rest[len(key)+copy(dst, rest[len(key):]):]
		return found && isHex(dst)
	}
	k.seq = seq
	ok = take(chainKey, k.chain[:]) && take(prevKey, k.prev[:]) && take(macKey, k.mac[:]) && string(rest) == lineEnd
	return k, ok
}

func parseSeq(line []byte) (uint64, bool) {
	rest, opened := bytes.CutPrefix(line, []byte(seqKey))
	digits, _, closed := bytes.Cut(rest[:min(len(rest), 20)], []byte{','})
	if !opened || !closed {
		return 0, false
	}
	seq, err := strconv.ParseUint(string(digits), 10, 63)
	return seq, err == nil && digits[0] != '0'
}

var hexDigit = func() (table [256]bool) {
	for _, c := range hexDigits {
		table[c] = true
	}
	return table
}()

func isHex(b []byte) bool {
	for _, c := range b {
		if !hexDigit[c] {
			return false
		}
	}
	return true
}

// signer makes and checks lines. It is for one goroutine.
type signer struct {
	hash hash.Hash
	sum  [sha256.Size]byte
}

func newSigner(key []byte) *signer {
	return &signer{hash: hmac.New(sha256.New, key)}
}

func (s *signer) mac(signed []byte) (digits [macLen]byte) {
	s.hash.Reset()
	s.hash.Write(signed)
	hex.Encode(digits[:], s.hash.Sum(s.sum[:0])[:macLen/2])
	return digits
}

// appendLine appends the record that follows head, and moves head to it.
func (s *signer) appendLine(b []byte, head *link, event []byte) []byte {
	start := len(b)
	head.seq++
	head.prev = head.mac
	b = strconv.AppendUint(append(b, seqKey...), head.seq, 10)
	b = append(b, event...)
	b = append(append(b, chainKey...), head.chain[:]...)
	b = append(append(b, prevKey...), head.prev[:]...)
	b = append(b, '"')
	head.mac = s.mac(b[start:])
	b = append(append(b, macKey[1:]...), head.mac[:]...)
	return append(b, lineEnd+"\n"...)
}

// check returns a line's link if the key's holder wrote the line. A nil
// signer checks only its form.
func (s *signer) check(line []byte) (link, error) {
	k, ok := parseLink(line)
	if !ok {
		return k, errMalformed
	}
	if s != nil {
		if want := s.mac(line[:len(line)-unsigned]); !hmac.Equal(want[:], k.mac[:]) {
			return k, errForged
		}
	}
	return k, nil
}
