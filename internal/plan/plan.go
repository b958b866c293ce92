// Package plan describes how to run one statement. The rewriter makes plans
// and the proxy runs them. A plan holds no protected value and never changes,
// so one plan serves every statement of its shape.
package plan

import (
	"pgseal/internal/config"
	"pgseal/internal/sqltype"
)

// Plan is the outcome for a statement that is not refused.
type Plan struct {
	// Parts make up the SQL for the server. Without any, the client's text goes as it is.
	Parts []Part
	// Pinned are literals whose text is built into Parts, or that shaped the
	// plan (ORDER BY 2). The plan fits only statements that repeat them.
	Pinned []Pin
	// Params are the server's parameters: $1 is Params[0]. With none, the
	// client's go as they are. Otherwise there is one for each of the
	// client's, in its place, and any further ones follow.
	Params []Value
	// ParamTypes has an entry for each client parameter when Params is set: the
	// OID to show the client, or 0 where the server's answer stands.
	ParamTypes []uint32
	// Results has an entry for each result column, or none when the plan does
	// not know them all. Sealed values are still recognised by their type.
	// Those of a DECLARE are its cursor's.
	Results []Result
	Uses    []Use
	Copy    *Copy
	Prepare *Prepare

	Writes    bool   // may change data, so a failure among its rows must undo it
	Explains  bool   // the rows are a query plan, which may show hashes and ciphertext
	Tag       string // the command tag to show, where the server's would differ
	Transient bool   // depends on more than the shape, so it must not be cached

	// Before and After are statements of pgseal's own that run in the same
	// transaction as this one, with their replies hidden.
	Before, After []string
}

// Part is a piece of SQL followed, if Value is set, by a constant.
//
// A literal that passes is written as the client wrote it. Any other value is
// written as a bare string constant or NULL, and the SQL around it gives the type.
type Part struct {
	SQL   string
	Value *Value
}

// Pin is the source text of one of the statement's literals.
type Pin struct {
	Literal int
	Text    string
}

// Op is what the proxy does with a value.
type Op uint8

const (
	// Pass sends the value as it came.
	Pass Op = iota
	// Seal assigns the value to the column's type and gives the sealed composite.
	Seal
	// SealExact seals without the column's length limit or rounding, for a
	// value that is returned or compared and not stored.
	SealExact
	// Hash gives the bytea that the blind index holds for an equal value. A
	// value that the column cannot hold gives one that matches nothing.
	Hash
	// Presence gives the boolean true, or NULL for NULL, and so hides a value that is only tested for NULL.
	Presence
	// IsMask gives a boolean, never NULL: whether the value is the mask that the role is shown.
	IsMask
	// SealUnlessMask is Seal, but gives NULL where IsMask gives true.
	SealUnlessMask
	// Emptiness gives '' for '', NULL for NULL and a fixed text for any other, and
	// so hides text that is only compared with the empty string.
	Emptiness
	// Token gives '' for '', NULL for NULL and a keyed hash for any other, and
	// so hides values that are only compared with each other.
	Token
)

// Fold is the set of text functions around a value. Their order makes no difference.
type Fold uint8

// The folds. They are applied after the casts.
const (
	Lower Fold = 1 << iota
	Upper
	TrimLeft
	TrimRight

	ChangesCase = Lower | Upper
)

// Value says where a value comes from and what becomes of it.
type Value struct {
	Op Op

	// The source is client parameter $Param, else Const if it is set, else the statement's literal number Literal.
	Param   int
	Const   *Const
	Literal int
	Negate  bool // the literal follows a minus sign

	// The rest is unset for Pass.
	Input  sqltype.Type   // the type that the source is read as; the element's when Array is set
	Array  bool           // the source is an array, and Op applies to each element
	Casts  []sqltype.Type // explicit casts, innermost first
	Fold   Fold
	Column *config.Column // the owning entry; nil for Presence, Emptiness and Token
}

// Const is a value that the lexer does not count as a literal: TRUE, FALSE or NULL.
type Const struct {
	Text string
	Null bool
}

// Result describes one result column. The zero value is a plain column.
type Result struct {
	Column *config.Column // the owning entry
	Type   sqltype.Type   // what PostgreSQL would report: the element's type for an array
	// Member is "encrypted" when the SQL fetches that member alone, and empty for the whole value.
	Member string
	// Table and Number are the source column, which the server does not report for a member.
	Table  uint32
	Number int16
	// RowKey marks a plain column that is part of the primary key of a sealed column's table.
	RowKey bool
}

// Use is what a statement does with a column, for the audit log and the rate limits.
type Use struct {
	Column *config.Column // the owning entry
	Read   bool
	Search bool
	Write  bool
}

// Copy describes a COPY over the connection that has a sealed column.
type Copy struct {
	In      bool
	Table   string // for error messages
	Columns []CopyColumn

	Format        string // "text", "csv" or "binary"
	Delimiter     byte
	Quote, Escape byte
	Null          string
	Default       *string
	Header        bool
	HeaderMatch   bool
}

// CopyColumn is one field of a COPY row.
type CopyColumn struct {
	Name   string
	Column *config.Column // the owning entry; nil for a plain column
	Type   sqltype.Type   // the element's type for an array
	Array  bool
	// Ciphertext is set when COPY TO fetches the member "encrypted" alone.
	Ciphertext bool

	ForceQuote, ForceNull, ForceNotNull bool
}

// Prepare is what a later EXECUTE needs to know of a PREPARE.
type Prepare struct {
	Name string
	Plan *Plan // of the inner statement, without Parts
}
