package wire

import (
	"bytes"
	"encoding/binary"
)

// Fields reads a message body from the front. After a read past the end every
// result is zero, and Err reports it. Slices point into the body.
type Fields struct {
	rest []byte
	bad  bool
}

// NewFields returns a reader of body.
func NewFields(body []byte) Fields { return Fields{rest: body} }

// Err returns ErrMalformed unless the body was read exactly to its end.
func (f *Fields) Err() error {
	if f.bad || len(f.rest) > 0 {
		return ErrMalformed
	}
	return nil
}

// Bytes reads n bytes.
func (f *Fields) Bytes(n int) []byte {
	if n < 0 || n > len(f.rest) {
		f.bad, f.rest = true, nil
		return nil
	}
	taken := f.rest[:n:n]
	f.rest = f.rest[n:]
	return taken
}

// Text reads up to a zero byte, and skips that.
func (f *Fields) Text() []byte {
	text := f.Bytes(bytes.IndexByte(f.rest, 0))
	f.Bytes(1)
	return text
}

// Uint16 reads a count or a format code.
func (f *Fields) Uint16() int {
	if b := f.Bytes(2); len(b) == 2 {
		return int(binary.BigEndian.Uint16(b))
	}
	return 0
}

// Uint32 reads an OID or a row limit.
func (f *Fields) Uint32() uint32 {
	if b := f.Bytes(4); len(b) == 4 {
		return binary.BigEndian.Uint32(b)
	}
	return 0
}

// Value reads a parameter or column value; nil is NULL.
func (f *Fields) Value() []byte {
	size := int32(f.Uint32())
	if size == -1 {
		return nil
	}
	return f.Bytes(int(size))
}

// Formats is a Bind message's list of format codes, two bytes each.
type Formats []byte

// Binary reports the format of value i: no code means text, and one code covers all.
func (f Formats) Binary(i int) bool {
	if len(f) == 2 {
		i = 0
	}
	return 2*i+1 < len(f) && f[2*i+1] == 1
}

// Known reports whether every code is text or binary.
func (f Formats) Known() bool {
	for i := 0; i < len(f); i += 2 {
		if f[i] != 0 || f[i+1] > 1 {
			return false
		}
	}
	return true
}

// Bind is a Bind message. After Decode its slices point into the frame.
type Bind struct {
	Portal, Statement []byte
	ParamFormats      Formats
	Params            [][]byte
	ResultFormats     Formats
}

// Decode reads a Bind message's body, reusing Params.
func (b *Bind) Decode(body []byte) error {
	f := NewFields(body)
	b.Portal, b.Statement = f.Text(), f.Text()
	b.ParamFormats = f.Bytes(2 * f.Uint16())
	b.Params = b.Params[:0]
	for n := f.Uint16(); n > 0 && !f.bad; n-- {
		b.Params = append(b.Params, f.Value())
	}
	b.ResultFormats = f.Bytes(2 * f.Uint16())
	return f.Err()
}

// FormatsFit reports whether the format codes are known and cover the parameters.
func (b *Bind) FormatsFit() bool {
	count := len(b.ParamFormats) / 2
	return (count <= 1 || count == len(b.Params)) && b.ParamFormats.Known()
}

// Append appends the message.
func (b *Bind) Append(dst []byte) []byte {
	dst, at := Begin(dst, 'B')
	dst = append(append(dst, b.Portal...), 0)
	dst = append(append(dst, b.Statement...), 0)
	dst = append(binary.BigEndian.AppendUint16(dst, uint16(len(b.ParamFormats)/2)), b.ParamFormats...)
	dst = binary.BigEndian.AppendUint16(dst, uint16(len(b.Params)))
	for _, param := range b.Params {
		dst = AppendValue(dst, param)
	}
	dst = append(binary.BigEndian.AppendUint16(dst, uint16(len(b.ResultFormats)/2)), b.ResultFormats...)
	return End(dst, at)
}

// Parse is a Parse message. After Decode, Name and SQL point into the frame.
type Parse struct {
	Name, SQL  []byte
	ParamTypes []uint32
}

// Decode reads a Parse message's body.
func (p *Parse) Decode(body []byte) error {
	f := NewFields(body)
	p.Name, p.SQL, p.ParamTypes = f.Text(), f.Text(), nil
	for n := f.Uint16(); n > 0 && !f.bad; n-- {
		p.ParamTypes = append(p.ParamTypes, f.Uint32())
	}
	return f.Err()
}

// Append appends the message.
func (p *Parse) Append(dst []byte) []byte {
	dst, at := Begin(dst, 'P')
	dst = append(append(dst, p.Name...), 0)
	dst = append(append(dst, p.SQL...), 0)
	dst = binary.BigEndian.AppendUint16(dst, uint16(len(p.ParamTypes)))
	for _, oid := range p.ParamTypes {
		dst = binary.BigEndian.AppendUint32(dst, oid)
	}
	return End(dst, at)
}

// AppendTarget appends a Describe or Close message for a statement ('S') or a portal ('P').
func AppendTarget(dst []byte, kind, target byte, name string) []byte {
	dst, at := Begin(dst, kind)
	return End(append(append(append(dst, target), name...), 0), at)
}

// AppendExecute appends an Execute message with no row limit.
func AppendExecute(dst []byte, portal string) []byte {
	dst, at := Begin(dst, 'E')
	return End(append(append(dst, portal...), 0, 0, 0, 0, 0), at)
}

// Column is one entry of a RowDescription.
type Column struct {
	Name   []byte
	Table  uint32
	Number int16
	Type   uint32
	Size   int16
	Typmod int32
	Binary bool
}

// DecodeColumns appends the entries of a RowDescription's body. Names point into it.
func DecodeColumns(dst []Column, body []byte) ([]Column, error) {
	f := NewFields(body)
	for n := f.Uint16(); n > 0 && !f.bad; n-- {
		dst = append(dst, Column{
			Name: f.Text(), Table: f.Uint32(), Number: int16(f.Uint16()), Type: f.Uint32(),
			Size: int16(f.Uint16()), Typmod: int32(f.Uint32()), Binary: f.Uint16() == 1,
		})
	}
	return dst, f.Err()
}

// AppendColumns appends a RowDescription.
func AppendColumns(dst []byte, columns []Column) []byte {
	dst, at := Begin(dst, 'T')
	dst = binary.BigEndian.AppendUint16(dst, uint16(len(columns)))
	for _, c := range columns {
		dst = append(append(dst, c.Name...), 0)
		dst = binary.BigEndian.AppendUint32(dst, c.Table)
		dst = binary.BigEndian.AppendUint16(dst, uint16(c.Number))
		dst = binary.BigEndian.AppendUint32(dst, c.Type)
		dst = binary.BigEndian.AppendUint16(dst, uint16(c.Size))
		dst = binary.BigEndian.AppendUint32(dst, uint32(c.Typmod))
		dst = append(dst, 0, FormatCode(c.Binary))
	}
	return End(dst, at)
}

// FormatCode returns the low byte of a format code.
func FormatCode(isBinary bool) byte {
	if isBinary {
		return 1
	}
	return 0
}
