package copyrow

import (
	"encoding/binary"
	"math"
)

// A binary file starts with the signature, 32 bits of flags and the length of an extension.
const (
	signature  = "PGCOPY\n\xff\r\n\x00"
	headerSize = len(signature) + 8
	trailer    = -1 // in place of a row's field count
	nullSize   = -1
)

func int32At(b []byte) int { return int(int32(binary.BigEndian.Uint32(b))) }

func (s *Stream) nextBinary(dst, data []byte) ([]byte, int, error) {
	if s.needsHead {
		return s.binaryHeader(dst, data)
	}
	if len(data) < 2 {
		return dst, 0, nil
	}
	switch int(int16(binary.BigEndian.Uint16(data))) {
	case trailer:
		s.ended = true
		return append(dst, data[:2]...), 2, nil
	case len(s.spec.Columns):
	default:
		return nil, 0, s.badRow("row field count is wrong, expected %d", len(s.spec.Columns))
	}
	size, err := s.binaryRowSize(data)
	if size == 0 {
		return dst, 0, err
	}
	dst, err = s.appendBinaryRow(dst, data[:size])
	s.line++
	return dst, size, err
}

// binaryHeader drops the extension and the optional flags. The server ignores them, and they could hold anything.
func (s *Stream) binaryHeader(dst, data []byte) ([]byte, int, error) {
	if len(data) < headerSize {
		return dst, 0, nil
	}
	criticalFlags := binary.BigEndian.Uint16(data[len(signature):])
	extension := int32At(data[len(signature)+4:])
	switch {
	case string(data[:len(signature)]) != signature:
		return nil, 0, badFormat("COPY file signature not recognized")
	case criticalFlags != 0:
		return nil, 0, badFormat("unrecognized critical flags in COPY file header")
	case extension < 0:
		return nil, 0, badFormat("invalid COPY file header (missing length)")
	case extension > len(data)-headerSize:
		return dst, 0, nil
	}
	s.needsHead = false
	return binary.BigEndian.AppendUint64(append(dst, signature...), 0), headerSize + extension, nil
}

// binaryRowSize returns 0 for a row that is not whole.
func (s *Stream) binaryRowSize(data []byte) (int, error) {
	end := 2
	for range s.spec.Columns {
		if len(data)-end < 4 {
			return 0, nil
		}
		size := int32At(data[end:])
		if size < nullSize {
			return 0, s.badRow("invalid field size")
		}
		if end += 4; size > len(data)-end {
			return 0, nil
		}
		end += max(size, 0)
	}
	return end, nil
}

func (s *Stream) appendBinaryRow(dst, row []byte) ([]byte, error) {
	dst, row = append(dst, row[:2]...), row[2:]
	for i := range s.spec.Columns {
		size := int32At(row)
		whole := row[:4+max(size, 0)]
		row = row[len(whole):]
		if size == nullSize || s.spec.Columns[i].Column == nil {
			dst = append(dst, whole...)
			continue
		}
		out, null, err := s.convertField(i, whole[4:])
		switch {
		case err != nil:
			return nil, err
		case null:
			dst = binary.BigEndian.AppendUint32(dst, math.MaxUint32)
		default:
			dst = append(binary.BigEndian.AppendUint32(dst, uint32(len(out))), out...)
		}
	}
	return dst, nil
}

// checkBinaryEnd allows the trailer to be missing or cut short, as the server does.
func (s *Stream) checkBinaryEnd() error {
	switch {
	case s.needsHead:
		return badFormat("COPY file signature not recognized")
	case len(s.pending) >= 2:
		return s.badRow("unexpected EOF in COPY data")
	}
	return nil
}
