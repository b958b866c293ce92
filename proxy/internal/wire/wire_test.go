package wire

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"github.com/jackc/pgx/v5/pgproto3"
)

// chunked gives its data out in pieces of seeded sizes.
type chunked struct {
	data   []byte
	random *rand.Rand
	most   int
}

func (c *chunked) Read(p []byte) (int, error) {
	if len(c.data) == 0 {
		return 0, io.EOF
	}
	n := copy(p[:min(len(p), 1+c.random.IntN(c.most))], c.data)
	c.data = c.data[n:]
	return n, nil
}

func frameOf(size int, fill byte) []byte {
	frame, at := Begin(nil, 'D')
	return End(append(frame, bytes.Repeat([]byte{fill}, size)...), at)
}

func readAll(source io.Reader, limit int) (joined []byte, count int, err error) {
	reader := NewReader(source, limit)
	for {
		frame, err := reader.Next()
		if err != nil {
			return joined, count, err
		}
		joined, count = append(joined, frame...), count+1
	}
}

func TestFramesSurviveEveryBufferSize(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	sizes := []int{0, 1, 100, smallBuffer - 6, smallBuffer - 5, smallBuffer, largeBuffer - 5, largeBuffer, 5 * largeBuffer}
	var stream []byte
	const frames = 300
	for i := range frames {
		stream = append(stream, frameOf(sizes[random.IntN(len(sizes))], byte(i))...)
	}
	for _, most := range []int{700, smallBuffer, 1 << 20} {
		var sink bytes.Buffer
		writer, reader := NewWriter(&sink), NewReader(&chunked{stream, random, most}, 1<<20)
		reader.BeforeRead = writer.Flush
		for range frames {
			frame, err := reader.Next()
			if err != nil {
				t.Fatal(err)
			}
			if writer.Add(frame); writer.Full() && writer.Flush() != nil {
				t.Fatal("flush failed")
			}
		}
		if _, err := reader.Next(); !errors.Is(err, io.EOF) || !bytes.Equal(sink.Bytes(), stream) {
			t.Errorf("in pieces of up to %d: relayed %d of %d bytes, then %v", most, sink.Len(), len(stream), err)
		}
	}
}

func TestAClaimedLengthAllocatesNothing(t *testing.T) {
	reader := NewReader(bytes.NewReader([]byte{'Q', 0x10, 0, 0, 0, 'x'}), 1<<30)
	if _, err := reader.Next(); !errors.Is(err, io.ErrUnexpectedEOF) || len(reader.buf) != smallBuffer {
		t.Errorf("got %v with a buffer of %d bytes", err, len(reader.buf))
	}
}

func TestBadLengths(t *testing.T) {
	for _, header := range []string{"Q\x00\x00\x00\x03", "Q\xff\xff\xff\xff"} {
		if _, _, err := readAll(bytes.NewReader([]byte(header)), 100); !errors.Is(err, ErrMalformed) {
			t.Errorf("%q: got %v", header, err)
		}
	}
	_, _, err := readAll(bytes.NewReader(frameOf(97, 0)), 100)
	if large, ok := errors.AsType[*TooLargeError](err); !ok || large.Size != 101 {
		t.Errorf("got %v", err)
	}
}

// The frames are a prefix of the input, and do not depend on how it arrives.
func FuzzFrames(f *testing.F) {
	f.Add(append(frameOf(3, 'a'), frameOf(0, 0)...), uint64(1))
	f.Add(frameOf(smallBuffer, 'b')[:smallBuffer], uint64(2))
	f.Add([]byte("Q\x80\x00\x00\x00"), uint64(3))
	f.Fuzz(func(t *testing.T, data []byte, seed uint64) {
		whole, count, wholeErr := readAll(bytes.NewReader(data), 1<<16)
		pieces, piecesCount, piecesErr := readAll(&chunked{data, rand.New(rand.NewPCG(seed, 0)), 7}, 1<<16)
		if !bytes.HasPrefix(data, whole) || !bytes.Equal(whole, pieces) || count != piecesCount || wholeErr.Error() != piecesErr.Error() {
			t.Fatalf("whole: %d frames, %v; in pieces: %d frames, %v", count, wholeErr, piecesCount, piecesErr)
		}
		if errors.Is(wholeErr, io.EOF) != (len(whole) == len(data)) {
			t.Fatalf("%v after %d of %d bytes", wholeErr, len(whole), len(data))
		}
	})
}

func body(t testing.TB, message pgproto3.Message) []byte {
	encoded, err := message.Encode(nil)
	if err != nil {
		t.Fatal(err)
	}
	return Frame(encoded).Body()
}

// What decodes encodes to the same bytes, and pgx reads the same parameters from it.
func FuzzMessages(f *testing.F) {
	f.Add(body(f, &pgproto3.Bind{DestinationPortal: "p", ParameterFormatCodes: []int16{1}, Parameters: [][]byte{nil, {}, []byte("x")}, ResultFormatCodes: []int16{0, 1}}))
	f.Add(body(f, &pgproto3.Parse{Name: "s", Query: "SELECT $1", ParameterOIDs: []uint32{25}}))
	f.Add(body(f, &pgproto3.RowDescription{Fields: []pgproto3.FieldDescription{{Name: []byte("a"), DataTypeOID: 25, DataTypeSize: -1, TypeModifier: -1, Format: 1}}}))
	f.Add([]byte("\x00\x00\x00\x00\x00\x01\xff\xff\xff\xfe"))
	f.Fuzz(func(t *testing.T, data []byte) {
		var bind Bind
		if bind.Decode(data) == nil {
			if again := Frame(bind.Append(nil)).Body(); !bytes.Equal(again, data) {
				t.Fatalf("Bind came back as %q", again)
			}
			var reference pgproto3.Bind
			if err := reference.Decode(data); err != nil || !cmp.Equal(reference.Parameters, bind.Params, cmpopts.EquateEmpty()) {
				t.Fatalf("pgx reads %q, %v; got %q", reference.Parameters, err, bind.Params)
			}
		}
		var parse Parse
		if parse.Decode(data) == nil && !bytes.Equal(Frame(parse.Append(nil)).Body(), data) {
			t.Fatal("Parse changed")
		}
		if columns, err := DecodeColumns(nil, data); err == nil {
			again, err := DecodeColumns(nil, Frame(AppendColumns(nil, columns)).Body())
			if err != nil || !cmp.Equal(columns, again) {
				t.Fatalf("RowDescription changed: %v", err)
			}
		}
	})
}
