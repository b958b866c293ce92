// Package config reads the column map and the settings beside it.
package config

import (
	"net/netip"
	"time"

	"pgseal/internal/sqltype"
)

// File is a checked column map with its defaults filled in. It never changes
// once loaded. Relative paths are resolved against the file's folder.
type File struct {
	Path                 string
	Listen               string
	Database             string
	PassthroughDatabases []string
	AllowTrust           bool // logins that gave no credential keep their grants
	TLS                  TLS
	Limits               Limits
	Keys                 Keys
	Columns              []*Column // in the file's order
	Roles                map[string]*Role
	Guard                Guard
	Audit                Audit
	Console              Console
	Telemetry            Telemetry
}

// TLS configures the client leg. The server leg follows the database URL.
type TLS struct {
	Cert, Key string
	ClientCA  string
	Require   bool
}

// Limits bound what one client can ask of the proxy.
type Limits struct {
	MessageBytes       int
	Connections        int
	PreparedStatements int
	LoginTimeout       time.Duration
	DrainTimeout       time.Duration
}

// Provider says where a root key is held.
type Provider struct {
	Name     string // the key "provider"
	Variable string // env
	File     string // file
	KeyID    string // aws-kms
	Secret   string // the three secret stores
	Vault    string // azure-key-vault
	Region   string
	Endpoint string
}

// Keys configures the root key and the life of the keys under it.
type Keys struct {
	Provider
	Previous     *Provider // still unwraps while the root key moves to Provider
	HistoryTTL   time.Duration
	RotateAfter  time.Duration
	DestroyAfter time.Duration
	RootCheck    time.Duration // how often a proxy proves that the root key still works
}

// Normalize names what a value is reduced to before it is hashed.
type Normalize string

// The values of "normalize". The empty string means none.
const (
	Digits    Normalize = "digits"
	Lowercase Normalize = "lowercase"
)

// Column is one entry of the map. A same_as entry carries a copy of its
// owner's settings, from Type on.
type Column struct {
	Name          string // as written: "customers.ssn"
	Schema        string // "*" for every schema
	Table, Column string
	Line          int
	Owner         *Column // the entry whose keys and sealed type this one uses; itself without same_as

	Type           sqltype.Type
	Search         bool
	Normalize      Normalize
	Mask           Mask
	AAD            string
	RecordEnvelope bool
	RotateAfter    time.Duration
}

// Mask is the pattern shown in place of a value; empty when the entry has none.
type Mask string

// Grants is a set of rights on one column.
type Grants uint8

// Reveal implies the other two read grants: the loader sets all three.
const (
	GrantReveal Grants = 1 << iota
	GrantMask
	GrantSearch
	GrantWrite
)

// Role is what one login role may do.
type Role struct {
	Name   string
	Grants map[string]Grants // by the name of the owning entry
	// MaskGranted lists the owning entries named under "mask" itself: what
	// the role keeps while it has no purpose.
	MaskGranted    map[string]bool
	RequirePurpose bool
	PurposeTTL     time.Duration
	ClientCert     string // the common name or a DNS name that the client's certificate must carry
	From           []netip.Prefix
	RevealRate     Rate
	SearchRate     Rate
}

// Rate allows Values in each period. The zero value means no limit.
type Rate struct {
	Values int
	Per    time.Duration
}

// Guard configures the checks on DDL.
type Guard struct {
	Patterns      []string // more sensitive names
	Allow         []Exception
	Strict        []string // tables where every new column is in the map or in Plain
	Plain         []string // columns declared plain
	AllowRoutines []string // routines whose bodies may name sealed columns unanalysed
}

// Exception lets one column with a sensitive name stay plain until a date.
type Exception struct {
	Column  string
	Reason  string
	Expires time.Time
}

// Audit configures the audit log.
type Audit struct {
	File        string
	Table       bool
	RotateBytes int64
}

// Console configures the review page, which is off without a token.
type Console struct {
	Listen string
	Token  string
}

// Telemetry configures the metrics and health endpoints, which are off without an address.
type Telemetry struct {
	Listen string
}

// Entry returns the entry with this name, or nil.
func (f *File) Entry(name string) *Column {
	for _, c := range f.Columns {
		if c.Name == name {
			return c
		}
	}
	return nil
}

// Match returns the entry that covers a column, or nil. An entry that names
// the schema wins over one for every schema.
func (f *File) Match(schema, table, column string) *Column {
	var wildcard *Column
	for _, c := range f.Columns {
		switch {
		case c.Table != table || c.Column != column:
		case c.Schema == schema:
			return c
		case c.Schema == "*":
			wildcard = c
		}
	}
	return wildcard
}

// Owners returns the entries that have keys and a sealed type of their own.
func (f *File) Owners() []*Column {
	var owners []*Column
	for _, c := range f.Columns {
		if c.Owner == c {
			owners = append(owners, c)
		}
	}
	return owners
}
