package sqltype

import (
	"bytes"
	"encoding/binary"
	"math"
	"strconv"

	"pgseal/internal/pgerr"
)

const maxDimensions = 6

// Array is an array of any type. Its elements stay in the form, text or
// binary, that they were read in.
type Array struct {
	Dims  []Dim    // none when the array is empty
	Elems [][]byte // in row-major order; nil is NULL
}

// Dim is one dimension of an array.
type Dim struct {
	Len   int32
	Lower int32 // the first subscript, usually 1
}

func tooManyDimensions() error {
	return invalid(pgerr.CodeLimit, "number of array dimensions exceeds the maximum allowed (%d)", maxDimensions)
}

func (d Dim) check() error {
	if d.Len < 0 || int64(d.Lower)+int64(d.Len) > math.MaxInt32 {
		return invalid(pgerr.CodeLimit, "array bounds are out of range")
	}
	return nil
}

// ParseArrayBinary reads an array's binary form. The elements alias b.
func ParseArrayBinary(b []byte) (a Array, elemOID uint32, err error) {
	if len(b) < 12 {
		return Array{}, 0, shortBinary()
	}
	dims, flags, elemOID := integerOf(b[:4]), integerOf(b[4:8]), binary.BigEndian.Uint32(b[8:])
	b = b[12:]
	switch {
	case dims > maxDimensions:
		return Array{}, 0, tooManyDimensions()
	case dims < 0 || flags != 0 && flags != 1:
		return Array{}, 0, badBinaryArray()
	case int64(len(b)) < 8*dims:
		return Array{}, 0, shortBinary()
	}
	count := min(dims, 1)
	for range dims {
		dim := Dim{int32(integerOf(b[:4])), int32(integerOf(b[4:8]))}
		if err := dim.check(); err != nil {
			return Array{}, 0, err
		}
		a.Dims, b = append(a.Dims, dim), b[8:]
		count = min(count*int64(dim.Len), math.MaxInt32)
	}
	if count == 0 {
		a.Dims = nil
	}
	if a.Elems, err = binaryElements(b, count); err != nil {
		return Array{}, 0, err
	}
	return a, elemOID, nil
}

func badBinaryArray() error {
	return invalid(codeBadBinary, "incorrect binary data format for an array")
}

func binaryElements(b []byte, count int64) ([][]byte, error) {
	if count > int64(len(b)/4) {
		return nil, shortBinary()
	}
	elems := make([][]byte, count)
	for i := range elems {
		if len(b) < 4 {
			return nil, shortBinary()
		}
		size := integerOf(b[:4])
		if b = b[4:]; size < -1 || size > int64(len(b)) {
			return nil, badBinaryArray()
		}
		if size >= 0 {
			elems[i], b = b[:size:size], b[size:]
		}
	}
	if len(b) > 0 {
		return nil, badBinaryArray()
	}
	return elems, nil
}

// AppendBinary appends the binary form of an array whose elements are in binary form.
func (a Array) AppendBinary(dst []byte, elemOID uint32) []byte {
	var hasNull uint32
	for _, elem := range a.Elems {
		if elem == nil {
			hasNull = 1
		}
	}
	put := binary.BigEndian.AppendUint32
	dst = put(put(put(dst, uint32(len(a.Dims))), hasNull), elemOID)
	for _, dim := range a.Dims {
		dst = put(put(dst, uint32(dim.Len)), uint32(dim.Lower))
	}
	for _, elem := range a.Elems {
		if elem == nil {
			dst = put(dst, math.MaxUint32)
		} else {
			dst = append(put(dst, uint32(len(elem))), elem...)
		}
	}
	return dst
}

// AppendText appends the text form of an array whose elements are in text form.
func (a Array) AppendText(dst []byte) []byte {
	if len(a.Elems) == 0 {
		return append(dst, "{}"...)
	}
	for _, dim := range a.Dims {
		if dim.Lower != 1 {
			dst = append(appendBounds(dst, a.Dims), '=')
			break
		}
	}
	return appendSubarray(dst, a.Dims, a.Elems)
}

func appendBounds(dst []byte, dims []Dim) []byte {
	for _, dim := range dims {
		dst = strconv.AppendInt(append(dst, '['), int64(dim.Lower), 10)
		dst = strconv.AppendInt(append(dst, ':'), int64(dim.Lower)+int64(dim.Len)-1, 10)
		dst = append(dst, ']')
	}
	return dst
}

func appendSubarray(dst []byte, dims []Dim, elems [][]byte) []byte {
	if len(dims) == 0 {
		return appendElement(dst, elems[0])
	}
	dst = append(dst, '{')
	stride := len(elems) / int(dims[0].Len)
	for i := 0; i < len(elems); i += stride {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = appendSubarray(dst, dims[1:], elems[i:i+stride])
	}
	return append(dst, '}')
}

func isNullWord(text []byte) bool { return len(text) == 4 && bytes.EqualFold(text, []byte("NULL")) }

func appendElement(dst, elem []byte) []byte {
	if elem == nil {
		return append(dst, "NULL"...)
	}
	if len(elem) > 0 && !isNullWord(elem) && !bytes.ContainsAny(elem, `{},"\`+spaces) {
		return append(dst, elem...)
	}
	dst = append(dst, '"')
	for _, c := range elem {
		if c == '"' || c == '\\' {
			dst = append(dst, '\\')
		}
		dst = append(dst, c)
	}
	return append(dst, '"')
}
