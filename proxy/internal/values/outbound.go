package values

import (
	"bytes"
	"context"

	"pgseal/internal/config"
	"pgseal/internal/keyring"
	"pgseal/internal/pgerr"
	"pgseal/internal/sqltype"
	"pgseal/internal/stored"
)

// Field describes a sealed column of a result.
type Field struct {
	Entry         *config.Column
	Type          sqltype.Type // what the client was told; the element's for an array
	Array         bool
	Ciphertext    bool // the server sends the "encrypted" member alone
	Binary        bool // the client's format
	ArrivesBinary bool // the server's; the same, except for a ciphertext
	Masked        bool
}

// Outbound converts the values that one session receives. It is not safe for concurrent use.
type Outbound struct {
	Opener *keyring.Opener
	// Revealed and Masked count values; the caller resets them.
	Revealed, Masked int

	settings           *Settings
	utf8               bool
	sealed             stored.Value
	ciphertext, opened []byte
}

// keptScratch bounds the buffers that outlive a statement.
const keptScratch = 16 << 10

// Use starts a statement.
func (o *Outbound) Use(settings *Settings) { o.settings, o.utf8 = settings, settings.UTF8() }

// Release ends a statement: it drops the last plaintext, and the old keys that must not outlast it.
func (o *Outbound) Release() {
	o.Opener.Release()
	clear(o.opened[:cap(o.opened)])
	if cap(o.ciphertext)+cap(o.sealed.Encrypted)+cap(o.opened) > keptScratch {
		o.sealed, o.ciphertext, o.opened = stored.Value{}, nil, nil
	}
}

// Append appends what the client gets in place of a value that is not NULL.
func (o *Outbound) Append(ctx context.Context, dst []byte, f *Field, data []byte) (out []byte, null bool, err error) {
	if f.Array {
		out, err = o.appendArray(ctx, dst, f, data)
	} else {
		out, null, err = o.appendOne(ctx, dst, f, data)
	}
	if err != nil {
		return dst, false, about(f.Entry, err)
	}
	return out, null, nil
}

// Ciphertext returns a copy of a value's "encrypted" member, or nil if it is malformed.
func (o *Outbound) Ciphertext(f *Field, data []byte) []byte {
	encrypted, _, err := o.unpack(f, data)
	if err != nil {
		return nil
	}
	return bytes.Clone(encrypted)
}

// unpack finds the ciphertext. The server does not report bytea_output, but
// the form in which the ciphertext arrives gives it away.
func (o *Outbound) unpack(f *Field, data []byte) (encrypted []byte, escapeForm bool, err error) {
	switch {
	case f.Ciphertext && f.ArrivesBinary:
		return data, false, nil
	case f.Ciphertext:
		o.ciphertext, escapeForm, err = stored.DecodeBytea(o.ciphertext[:0], data)
		return o.ciphertext, escapeForm, err
	case f.Binary:
		err = o.sealed.ParseBinary(data)
	default:
		err = o.sealed.ParseText(data)
		escapeForm = !bytes.HasPrefix(data, []byte(`("\\x`))
	}
	return o.sealed.Encrypted, escapeForm, err
}

func (o *Outbound) appendOne(ctx context.Context, dst []byte, f *Field, data []byte) ([]byte, bool, error) {
	if f.Masked && !f.Entry.Type.IsText() {
		o.Masked++
		return dst, true, nil
	}
	encrypted, escapeForm, err := o.unpack(f, data)
	if err != nil {
		return nil, false, err
	}
	mask := f.Entry.Mask
	if f.Masked && !mask.NeedsValue() {
		if f.Ciphertext {
			// The portal was opened while the role could still reveal.
			return o.appendMask(dst, f, nil)
		}
		return o.appendMask(dst, f, o.sealed.Last4)
	}
	if !f.Masked && o.utf8 && f.Type == f.Entry.Type && f.Type.IsText() {
		// Text is sealed in the form in which it is sent.
		dst, shredded, err := o.Opener.Open(ctx, f.Entry, dst, encrypted)
		if err == nil && !shredded {
			o.Revealed++
		}
		return dst, shredded, err
	}
	value, shredded, err := o.Opener.Open(ctx, f.Entry, o.opened[:0], encrypted)
	if err != nil || shredded {
		return dst, shredded, err
	}
	o.opened = value
	if f.Masked {
		return o.appendMask(dst, f, stored.Normalized(f.Entry, value))
	}
	o.Revealed++
	settings := o.settings.Settings
	settings.ByteaEscape = escapeForm
	if f.Type != f.Entry.Type {
		if value, err = sqltype.Cast(value, f.Entry.Type, f.Type, sqltype.Explicit, settings); err != nil {
			return nil, false, err
		}
	}
	start := len(dst)
	if f.Binary {
		dst = f.Type.AppendBinary(dst, value)
	} else if dst, err = f.Type.AppendText(dst, value, settings); err != nil {
		return nil, false, err
	}
	return dst, false, o.settings.checkEncoding(f.Type, dst[start:], f.Binary)
}

func (o *Outbound) appendMask(dst []byte, f *Field, shown []byte) ([]byte, bool, error) {
	o.Masked++
	if !f.Type.IsText() {
		return dst, true, nil
	}
	start := len(dst)
	dst = f.Entry.Mask.Append(dst, shown)
	return dst, false, o.settings.checkEncoding(f.Type, dst[start:], f.Binary)
}

func (o *Outbound) appendArray(ctx context.Context, dst []byte, f *Field, data []byte) ([]byte, error) {
	array, _, err := parseArray(data, f.Binary)
	if err != nil {
		return nil, pgerr.New(pgerr.CodeCorrupt, "the server sent a malformed array of %s", f.Entry.Name)
	}
	for i, element := range array.Elems {
		if element == nil {
			continue
		}
		converted, null, err := o.appendOne(ctx, []byte{}, f, element)
		if err != nil {
			return nil, err
		}
		if array.Elems[i] = converted; null {
			array.Elems[i] = nil
		}
	}
	if f.Binary {
		return array.AppendBinary(dst, f.Type.OID), nil
	}
	return array.AppendText(dst), nil
}
