// Package stored reads and writes the composite value that a sealed column
// holds, and says what goes into its blind index and last4.
package stored

import (
	"encoding/binary"
	"encoding/hex"

	"pgseal/internal/pgerr"
)

// Value is one sealed value. It owns its buffers and reuses them, so parsing
// or sealing into it ends the life of what it held before.
type Value struct {
	Encrypted, Hash, NextHash, Last4 []byte
}

const oidBytea, oidText = 17, 25

var memberOIDs = [4]uint32{oidBytea, oidBytea, oidBytea, oidText}

var errMalformed = pgerr.New(pgerr.CodeCorrupt, "a sealed value in the database is malformed").WithRule("value.corrupt")

func (v *Value) members() [4]*[]byte {
	return [4]*[]byte{&v.Encrypted, &v.Hash, &v.NextHash, &v.Last4}
}

// AppendBinary appends the composite's binary form.
func (v *Value) AppendBinary(dst []byte) []byte {
	dst = binary.BigEndian.AppendUint32(dst, uint32(len(memberOIDs)))
	for i, member := range v.members() {
		dst = binary.BigEndian.AppendUint32(dst, memberOIDs[i])
		dst = binary.BigEndian.AppendUint32(dst, uint32(len(*member)))
		dst = append(dst, *member...)
	}
	return dst
}

// ParseBinary reads the composite's binary form. It keeps no reference to b.
func (v *Value) ParseBinary(b []byte) error {
	if len(b) < 4 || binary.BigEndian.Uint32(b) != uint32(len(memberOIDs)) {
		return errMalformed
	}
	b = b[4:]
	for i, member := range v.members() {
		if len(b) < 8 || binary.BigEndian.Uint32(b) != memberOIDs[i] {
			return errMalformed
		}
		n := binary.BigEndian.Uint32(b[4:]) // NULL reads as too long
		if b = b[8:]; uint64(n) > uint64(len(b)) {
			return errMalformed
		}
		*member, b = append((*member)[:0], b[:n]...), b[n:]
	}
	if len(b) > 0 {
		return errMalformed
	}
	return nil
}

// AppendText appends the composite's text form. Inside an SQL literal it needs
// quoting like any other text: it holds backslashes, and last4 may hold anything.
func (v *Value) AppendText(dst []byte) []byte {
	dst = append(dst, '(')
	for _, member := range [][]byte{v.Encrypted, v.Hash, v.NextHash} {
		dst = append(dst, `"\\x`...)
		dst = hex.AppendEncode(dst, member)
		dst = append(dst, `",`...)
	}
	dst = append(dst, '"')
	for _, c := range v.Last4 {
		if c == '"' || c == '\\' {
			dst = append(dst, c)
		}
		dst = append(dst, c)
	}
	return append(dst, `")`...)
}

// ParseText reads the composite's text form, under either bytea_output. It
// keeps no reference to b.
func (v *Value) ParseText(b []byte) error {
	if len(b) == 0 || b[0] != '(' {
		return errMalformed
	}
	b = b[1:]
	for i, member := range v.members() {
		var err error
		if memberOIDs[i] == oidBytea {
			*member, b, err = byteaField((*member)[:0], b)
		} else {
			*member, b, err = field((*member)[:0], b, ')')
		}
		if err != nil {
			return err
		}
	}
	if len(b) > 0 {
		return errMalformed
	}
	return nil
}
