// Package wire splits the PostgreSQL protocol into frames, and reads and
// builds the few messages that are too frequent to allocate for.
package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"sync"
)

const (
	headerSize = 5
	// An idle connection keeps small buffers, and borrows large ones while it streams.
	smallBuffer = 4 << 10
	largeBuffer = 128 << 10
)

var largeBuffers = sync.Pool{New: func() any { return new([largeBuffer]byte) }}

// ErrMalformed is the cause of every error about bytes that break the protocol.
var ErrMalformed = errors.New("malformed message")

// TooLargeError reports a message past the reader's limit.
type TooLargeError struct{ Size, Limit int }

func (e *TooLargeError) Error() string {
	return fmt.Sprintf("a message of %d bytes is past the limit of %d", e.Size, e.Limit)
}

// Frame is a whole message: type, length and body.
type Frame []byte

// Type returns the message's type byte.
func (f Frame) Type() byte { return f[0] }

// Body returns what follows the length.
func (f Frame) Body() []byte { return f[headerSize:] }

// Reader reads frames. Its buffer grows with the bytes that arrive, never
// with the length that a peer claims.
type Reader struct {
	// Limit bounds a message's length.
	Limit int
	// BeforeRead runs whenever the reader is about to wait for its source,
	// which is the moment to send what the frames so far have produced.
	BeforeRead func() error

	source     io.Reader
	small, buf []byte
	start, end int
	filled     bool // the last read used all the room it had
}

// NewReader returns a Reader of messages up to limit bytes.
func NewReader(source io.Reader, limit int) *Reader {
	small := make([]byte, smallBuffer)
	return &Reader{Limit: limit, source: source, small: small, buf: small}
}

// Next returns the next frame, which is valid until the following call.
func (r *Reader) Next() (Frame, error) {
	for {
		need := headerSize
		if r.end-r.start >= headerSize {
			length := int(int32(binary.BigEndian.Uint32(r.buf[r.start+1:])))
			if length < 4 {
				return nil, fmt.Errorf("%w: invalid length", ErrMalformed)
			}
			if length > r.Limit {
				return nil, &TooLargeError{Size: length, Limit: r.Limit}
			}
			if need = 1 + length; r.end-r.start >= need {
				frame := r.buf[r.start : r.start+need : r.start+need]
				r.start += need
				return frame, nil
			}
		}
		if err := r.fill(need); err != nil {
			return nil, err
		}
	}
}

// Buffered yields the whole frames that have arrived and that Next has not yet returned.
func (r *Reader) Buffered(yield func(Frame) bool) {
	for rest := r.buf[r.start:r.end]; len(rest) >= headerSize; {
		size := 1 + int(binary.BigEndian.Uint32(rest[1:]))
		if size < headerSize || size > len(rest) || !yield(rest[:size]) {
			return
		}
		rest = rest[size:]
	}
}

func (r *Reader) fill(need int) error {
	if r.BeforeRead != nil {
		if err := r.BeforeRead(); err != nil {
			return err
		}
	}
	r.makeRoom(need)
	n, err := r.source.Read(r.buf[r.end:])
	r.end += n
	r.filled = r.end == len(r.buf)
	switch {
	case n > 0:
		return nil
	case errors.Is(err, io.EOF) && r.end > r.start:
		return io.ErrUnexpectedEOF
	}
	return err
}

// makeRoom moves the unread bytes to the front of a buffer that suits the traffic.
func (r *Reader) makeRoom(need int) {
	unread := r.buf[r.start:r.end]
	next := r.buf
	switch {
	case len(unread) == 0 && !r.filled:
		next = r.small
	case len(r.buf) == smallBuffer && r.filled, len(r.buf) > largeBuffer && len(unread) == 0:
		next = largeBuffers.Get().(*[largeBuffer]byte)[:]
	case len(unread) == len(r.buf):
		next = make([]byte, max(min(need, 4*len(r.buf)), largeBuffer+1))
	}
	moved := len(next) != len(r.buf)
	if moved || r.start > 0 {
		r.start, r.end = 0, copy(next, unread)
	}
	if moved && len(r.buf) == largeBuffer {
		largeBuffers.Put((*[largeBuffer]byte)(r.buf))
	}
	r.buf = next
}
