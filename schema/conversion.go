package schema

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5/pgtype"

	"pgseal/crypto"
	"pgseal/internal/catalog"
	"pgseal/internal/config"
	"pgseal/internal/keyring"
	"pgseal/internal/sqltype"
	"pgseal/internal/stored"
)

// conversion turns one column's values from one form into another.
type conversion struct {
	action   string
	column   *catalog.Column // as it is now
	name     string          // as it will be
	from, to *config.Column  // owning entries; nil for plaintext
	absorbs  []string        // the x_hash and x_last4 of an adopted column, which go
}

// newType returns the column's type afterwards, as SQL.
func (c *conversion) newType() string {
	if c.to == nil {
		return c.from.Type.String()
	}
	return sealedType(c.to)
}

func (c *conversion) outcome() futureColumn {
	if c.to == nil {
		return futureColumn{name: c.name, plain: c.from.Type}
	}
	return futureColumn{name: c.name, entry: c.to}
}

// keepsBytes reports whether every value of one type is, as it stands, a value of the other.
func keepsBytes(from, to sqltype.Type) bool {
	varying := func(t sqltype.Type) bool { return t.OID == pgtype.TextOID || t.OID == pgtype.VarcharOID }
	roomier := to.Typmod == -1 || from.Typmod != -1 && to.Typmod >= from.Typmod
	switch {
	case varying(from) && varying(to):
		return roomier
	case from.OID == pgtype.NumericOID && to.OID == pgtype.NumericOID:
		// The modifier has the precision above the scale, which is in its low half.
		return roomier && (to.Typmod == -1 || uint16(from.Typmod) == uint16(to.Typmod))
	}
	return from == to
}

// converter runs a conversion. Its results are valid until the next call.
type converter struct {
	*conversion
	opener    *keyring.Opener
	keys      *keyring.ColumnKeys
	value     stored.Value
	container []byte
	opened    []byte
}

// valueError is a fault of one stored value. It never holds the value.
type valueError struct{ error }

func (e valueError) Unwrap() error { return e.error }

// open returns the value behind a column's binary form, in the type that it will have.
func (c *converter) open(ctx context.Context, raw []byte) (value []byte, shredded bool, err error) {
	if c.from == nil {
		value, err = c.to.Type.FromBinary(raw)
		return value, false, err
	}
	if err := c.findContainer(raw); err != nil {
		return nil, false, valueError{err}
	}
	if c.opened, shredded, err = c.opener.Open(ctx, c.from, c.opened[:0], c.container); err != nil || shredded {
		if isCorrupt(err) {
			err = valueError{err}
		}
		return nil, shredded, err
	}
	if value, err = c.from.Type.FromBinary(c.opened); err != nil {
		return nil, false, valueError{fmt.Errorf("a value is not of type %s", c.from.Type)}
	}
	if c.to != nil && (c.action == actionAdopt || c.from.Type != c.to.Type) {
		value, err = castWithoutLoss(value, c.from.Type, c.to.Type)
	}
	return value, false, err
}

func (c *converter) findContainer(raw []byte) (err error) {
	switch {
	case c.action != actionAdopt:
		err = c.value.ParseBinary(raw)
		raw = c.value.Encrypted
	case c.column.TypeOID != pgtype.ByteaOID:
		encoding := base64.RawStdEncoding
		if bytes.ContainsAny(raw, "-_") {
			encoding = base64.RawURLEncoding
		}
		if c.container, err = encoding.AppendDecode(c.container[:0], bytes.TrimRight(raw, "=\r\n ")); err != nil {
			return errors.New("a value is not base64")
		}
		return nil
	}
	c.container = append(c.container[:0], raw...)
	return err
}

func castWithoutLoss(value []byte, from, to sqltype.Type) ([]byte, error) {
	cast, err := sqltype.Cast(value, from.Base(), to, sqltype.Assignment, sqltype.Settings{})
	if err == nil {
		var back []byte
		back, err = sqltype.Cast(cast, to, from.Base(), sqltype.Assignment, sqltype.Settings{})
		if err == nil && bytes.Equal(from.EqualityKey(back), from.EqualityKey(value)) {
			return cast, nil
		}
	}
	return nil, valueError{fmt.Errorf("a value does not fit %s without loss", to)}
}

// stage writes a column's new value as the side table's fields: the members of a sealed value, or the plain one.
func (c *converter) stage(ctx context.Context, out *copier, raw []byte) error {
	var value []byte
	null, shredded := raw == nil, false
	if !null {
		var err error
		if value, shredded, err = c.open(ctx, raw); err != nil {
			return err
		}
	}
	switch {
	case c.to == nil && (null || shredded):
		out.nulls(1)
	case c.to == nil:
		out.fields(c.from.Type.AppendBinary(nil, value))
	case null:
		out.nulls(4)
	case shredded:
		// As shred leaves it: with a hash that matches nothing, so that UNIQUE still holds.
		var hash []byte
		if c.to.Search {
			hash = make([]byte, sha256.Size)
			_, _ = rand.Read(hash) // it never fails
		}
		out.fields([]byte(crypto.Shredded), hash, nil, nil)
	default:
		if err := c.keys.Seal(ctx, &c.value, value); err != nil {
			return err
		}
		encrypted := c.value.Encrypted
		if c.action == actionAdopt {
			encrypted = c.container
		}
		out.fields(encrypted, c.value.Hash, c.value.NextHash, c.value.Last4)
	}
	return nil
}
