// Package sqltype reads, converts and prints values as PostgreSQL does, for
// the types that can be sealed. The server never sees those values, so it
// cannot do this itself.
//
// A value is held in PostgreSQL's binary form; text and JSON are UTF-8.
package sqltype

// Type is a PostgreSQL type with its modifier, which is -1 when there is none.
type Type struct {
	OID    uint32
	Typmod int32
}

// Settings are the session settings that shape input and output. The zero
// value means ISO dates, UTC and hex.
type Settings struct {
	DateStyle   string // as the server reports it: "ISO, MDY"
	TimeZone    string // as the server reports it
	ByteaEscape bool
}

// Coercion says how freely PostgreSQL converts a value in some position.
type Coercion uint8

// The contexts of pg_cast, from the strictest.
const (
	Implicit Coercion = iota
	Assignment
	Explicit
)
