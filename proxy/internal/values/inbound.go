// Package values converts single values on their way through the proxy: it
// seals and hashes what clients send, and opens or masks what they receive.
package values

import (
	"bytes"
	"context"
	"encoding/hex"
	"unicode/utf8"

	"pgseal/internal/access"
	"pgseal/internal/config"
	"pgseal/internal/live"
	"pgseal/internal/pgerr"
	"pgseal/internal/plan"
	"pgseal/internal/sqltype"
	"pgseal/internal/stored"
)

// Settings are the session's settings that bear on values.
type Settings struct {
	sqltype.Settings
	Encoding string // client_encoding
}

// UTF8 reports whether the client's bytes are UTF-8. The server converts nothing for SQL_ASCII.
func (s *Settings) UTF8() bool { return s.Encoding == "UTF8" || s.Encoding == "SQL_ASCII" }

// checkEncoding lets through what reads the same in the client's encoding and in UTF-8.
func (s *Settings) checkEncoding(t sqltype.Type, value []byte, binary bool) error {
	if s.UTF8() {
		return nil
	}
	if textual := !binary || t.IsText() || t.OID == sqltype.JSON.OID || t.OID == sqltype.JSONB.OID; !textual || IsASCII(value) {
		return nil
	}
	return s.EncodingRefusal()
}

// EncodingRefusal is the error for text beyond ASCII in an encoding other than UTF-8.
func (s *Settings) EncodingRefusal() *pgerr.Error {
	return pgerr.Unsupported("session.encoding", "pgseal cannot handle non-ASCII text here under client_encoding %s", s.Encoding).
		WithHint("Set client_encoding to UTF8.")
}

// IsASCII reports whether text reads the same in every encoding.
func IsASCII(text []byte) bool {
	for _, b := range text {
		if b >= utf8.RuneSelf {
			return false
		}
	}
	return true
}

// Source is a value as the client sent it; nil Data is NULL.
type Source struct {
	Data   []byte
	Binary bool
}

// Inbound converts the values that one session sends. It is not safe for concurrent use.
type Inbound struct {
	State    *live.State
	Profile  access.Profile
	Settings *Settings
	Tokens   *Tokens
	// Sealed counts the values sealed; the caller resets it.
	Sealed int

	sealed stored.Value
	hash   []byte
}

// matchesNothing is shorter than any hash and longer than an absent one.
var matchesNothing = []byte{0}

// Append appends what the server gets in place of src, in binary or text form.
// It also returns the number of the column's values converted, which is 0 for NULL.
func (in *Inbound) Append(ctx context.Context, dst []byte, v *plan.Value, src Source, binary bool) (out []byte, null bool, count int, err error) {
	switch {
	case v.Op == plan.Presence:
		return appendBool(dst, true, binary), src.Data == nil, 0, nil
	case src.Data == nil && v.Op == plan.IsMask:
		return appendBool(dst, !v.Column.Type.IsText(), binary), false, 0, nil
	case src.Data == nil:
		return dst, true, 0, nil
	case v.Array:
		out, count, err = in.appendArray(ctx, dst, v, src, binary)
	default:
		out, null, err = in.appendOne(ctx, dst, v, src, binary)
		count = 1
	}
	if v.Column == nil {
		return out, null, 0, err
	}
	if err != nil {
		return dst, false, 0, about(v.Column, err)
	}
	return out, null, count, nil
}

// about names the column in an error that is about one of its values.
func about(entry *config.Column, err error) error {
	e := pgerr.From(err).WithColumn(entry.Name)
	if e.Where == "" {
		e.Where = "sealed column " + entry.Name
	}
	return e
}

func (in *Inbound) appendOne(ctx context.Context, dst []byte, v *plan.Value, src Source, binary bool) ([]byte, bool, error) {
	value, from, err := in.decode(v, src)
	if err != nil {
		return nil, false, err
	}
	switch v.Op {
	case plan.Hash:
		dst, err = in.appendHash(dst, v.Column, value, from, binary)
		return dst, false, err
	case plan.Emptiness, plan.Token:
		dst, err = in.appendStandIn(dst, v.Op, value, from)
		return dst, false, err
	}
	isMask := from.IsText() && in.isMask(v.Column, value)
	switch {
	case v.Op == plan.IsMask:
		return appendBool(dst, isMask, binary), false, nil
	case isMask && v.Op == plan.SealUnlessMask:
		return dst, true, nil
	case isMask && v.Op == plan.Seal:
		return nil, false, pgerr.Denied("mask.write", "the value for sealed column %s is its mask, which is never stored", v.Column.Name).
			WithHint("Send the real value, or leave the column out.")
	}
	to := v.Column.Type
	if v.Op == plan.SealExact {
		to = to.Base()
	}
	if value, err = sqltype.Cast(value, from, to, sqltype.Assignment, in.Settings.Settings); err != nil {
		return nil, false, err
	}
	keys, err := in.State.Keys.Column(v.Column)
	if err != nil {
		return nil, false, err
	}
	if err := keys.Seal(ctx, &in.sealed, value); err != nil {
		return nil, false, err
	}
	in.Sealed++
	if binary {
		return in.sealed.AppendBinary(dst), false, nil
	}
	return in.sealed.AppendText(dst), false, nil
}

// decode reads the source and applies the casts and the folds that the SQL had around it.
func (in *Inbound) decode(v *plan.Value, src Source) (value []byte, t sqltype.Type, err error) {
	t = v.Input
	if err := in.Settings.checkEncoding(t, src.Data, src.Binary); err != nil {
		return nil, t, err
	}
	if src.Binary {
		value, err = t.FromBinary(src.Data)
	} else {
		value, err = t.FromText(src.Data, in.Settings.Settings)
	}
	for i := 0; err == nil && i < len(v.Casts); i++ {
		value, err = sqltype.Cast(value, t, v.Casts[i], sqltype.Explicit, in.Settings.Settings)
		t = v.Casts[i]
	}
	if err != nil || v.Fold == 0 {
		return value, t, err
	}
	if value, err = sqltype.Cast(value, t, sqltype.Text, sqltype.Implicit, in.Settings.Settings); err != nil {
		return nil, t, err
	}
	if v.Fold&plan.TrimLeft != 0 {
		value = bytes.TrimLeft(value, " ")
	}
	if v.Fold&plan.TrimRight != 0 {
		value = bytes.TrimRight(value, " ")
	}
	if value == nil {
		value = []byte{}
	}
	if v.Fold&plan.ChangesCase == 0 || v.Op == plan.Emptiness {
		return value, sqltype.Text, nil
	}
	if !IsASCII(value) {
		return nil, t, pgerr.Unsupported("sql.function", "lower() and upper() of non-ASCII text depend on the server's locale, and it must not see this value").
			WithHint("Change the case in the application.")
	}
	if v.Fold&plan.Lower != 0 {
		return sqltype.Lower(value), sqltype.Text, nil
	}
	return sqltype.Upper(value), sqltype.Text, nil
}

// isMask spares the stand-in of a column without a pattern when the role is never shown it.
func (in *Inbound) isMask(entry *config.Column, value []byte) bool {
	if !entry.Type.IsText() || !entry.Mask.Matches(value) {
		return false
	}
	return entry.Mask != "" || in.Profile.Grants(entry)&config.GrantReveal == 0
}

func (in *Inbound) appendHash(dst []byte, entry *config.Column, value []byte, from sqltype.Type, binary bool) ([]byte, error) {
	value, possible, err := sqltype.Comparand(value, from, entry.Type, in.Settings.Settings)
	if err != nil {
		return nil, err
	}
	hash := matchesNothing
	if possible {
		keys, err := in.State.Keys.Column(entry)
		if err != nil {
			return nil, err
		}
		if in.hash, err = keys.Hash(in.hash[:0], value); err != nil {
			return nil, err
		}
		hash = in.hash
	}
	if binary {
		return append(dst, hash...), nil
	}
	return hex.AppendEncode(append(dst, `\x`...), hash), nil
}

func (in *Inbound) appendArray(ctx context.Context, dst []byte, v *plan.Value, src Source, binary bool) ([]byte, int, error) {
	array, elementType, err := parseArray(src.Data, src.Binary)
	if err != nil {
		return nil, 0, err
	}
	if src.Binary && elementType != v.Input.OID {
		return nil, 0, pgerr.New("42804", "binary data has array element type %d instead of expected %d", elementType, v.Input.OID)
	}
	for i, element := range array.Elems {
		if element == nil {
			continue
		}
		converted, null, err := in.appendOne(ctx, []byte{}, v, Source{element, src.Binary}, binary)
		if err != nil {
			return nil, 0, err
		}
		if array.Elems[i] = converted; null {
			array.Elems[i] = nil
		}
	}
	if !binary {
		return array.AppendText(dst), len(array.Elems), nil
	}
	// Only COPY sends an array in binary, and it only seals.
	sealed := in.State.Catalog.TypeOf(v.Column)
	if sealed == nil {
		return nil, 0, pgerr.Unsupported("drift", "the sealed type of %s is not installed", v.Column.Name).WithHint("Run pgseal apply.")
	}
	return array.AppendBinary(dst, sealed.OID), len(array.Elems), nil
}

func parseArray(data []byte, binary bool) (array sqltype.Array, elementType uint32, err error) {
	if binary {
		return sqltype.ParseArrayBinary(data)
	}
	array, err = sqltype.ParseArrayText(data)
	return array, 0, err
}

func appendBool(dst []byte, value, binary bool) []byte {
	forms := "ft"
	if binary {
		forms = "\x00\x01"
	}
	if value {
		return append(dst, forms[1])
	}
	return append(dst, forms[0])
}
