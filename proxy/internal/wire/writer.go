package wire

import (
	"encoding/binary"
	"io"
)

// flushSize leaves a large buffer room for one more ordinary message.
const flushSize = largeBuffer / 2

// Writer gathers messages, so that a batch of them costs one write.
type Writer struct {
	// Buf holds the messages not yet sent. Callers append to it.
	Buf []byte

	sink  io.Writer
	small []byte
	large *[largeBuffer]byte
}

// NewWriter returns an empty Writer.
func NewWriter(sink io.Writer) *Writer {
	small := make([]byte, 0, smallBuffer)
	return &Writer{Buf: small, sink: sink, small: small}
}

// Add appends a finished message.
func (w *Writer) Add(message []byte) { w.Buf = append(w.Buf, message...) }

// Full reports whether it is time to flush. Call it between messages: it also
// moves to a large buffer before the small one would have to grow.
func (w *Writer) Full() bool {
	if w.large == nil && len(w.Buf) > smallBuffer/2 && len(w.Buf) < flushSize {
		w.large = largeBuffers.Get().(*[largeBuffer]byte)
		w.Buf = append(w.large[:0], w.Buf...)
	}
	return len(w.Buf) >= flushSize
}

// Flush sends the buffered messages.
func (w *Writer) Flush() error {
	if len(w.Buf) == 0 {
		return nil
	}
	_, err := w.sink.Write(w.Buf)
	if w.large != nil {
		largeBuffers.Put(w.large)
	}
	w.Buf, w.large = w.small, nil
	return err
}

// Begin starts a message. Pass the returned position to End.
func Begin(dst []byte, kind byte) ([]byte, int) {
	return append(dst, kind, 0, 0, 0, 0), len(dst) + 1
}

// End sets the length of the message that Begin started.
func End(dst []byte, at int) []byte {
	binary.BigEndian.PutUint32(dst[at:], uint32(len(dst)-at))
	return dst
}

// BeginValue starts a parameter or column value. Pass the returned position to EndValue.
func BeginValue(dst []byte) ([]byte, int) {
	return append(dst, 0, 0, 0, 0), len(dst)
}

// EndValue sets the length of the value that BeginValue started, or makes it NULL.
func EndValue(dst []byte, at int, null bool) []byte {
	if null {
		return append(dst[:at], 0xff, 0xff, 0xff, 0xff)
	}
	binary.BigEndian.PutUint32(dst[at:], uint32(len(dst)-at-4))
	return dst
}

// AppendValue appends a parameter or column value; nil is NULL.
func AppendValue(dst, value []byte) []byte {
	dst, at := BeginValue(dst)
	return EndValue(append(dst, value...), at, value == nil)
}

// AppendMessage appends a message whose body is the given strings, each ended by a zero byte.
func AppendMessage(dst []byte, kind byte, texts ...string) []byte {
	dst, at := Begin(dst, kind)
	for _, text := range texts {
		dst = append(append(dst, text...), 0)
	}
	return End(dst, at)
}
