// Package crypto seals and opens values, computes blind indexes, and wraps
// keys under a root key. It knows nothing of SQL or the wire.
package crypto

import (
	"context"
	"encoding/binary"
	"errors"
)

// Provider holds a root key and wraps other keys with it. It must be safe for
// concurrent use, and must ask its service on every call: callers rely on that
// to notice a root key that has been disabled.
//
// An error that is none of ErrCorrupt, ErrWrongRoot and ErrDisabled counts as
// a passing fault. No error may hold key bytes.
type Provider interface {
	// Generate returns a new key of KeySize bytes and its wrapped form. It
	// needs no right to unwrap, where the service can tell the two apart.
	Generate(ctx context.Context, b Binding) (key, wrapped []byte, err error)
	// Wrap wraps a key of up to 64 bytes under the newest root key version.
	Wrap(ctx context.Context, b Binding, key []byte) ([]byte, error)
	// Unwrap fails unless b is the binding that the key was wrapped with.
	Unwrap(ctx context.Context, b Binding, wrapped []byte) ([]byte, error)
}

// The errors that trying again does not cure.
var (
	ErrCorrupt   = errors.New("failed authentication")
	ErrWrongRoot = errors.New("wrong root key")
	ErrDisabled  = errors.New("the root key is disabled, deleted or denied to this login")
)

// Binding says what a wrapped key is for, so that it cannot stand in for
// another. No field is empty or secret.
type Binding struct {
	Name    string // of the column map entry, or "pgseal"
	Purpose string // "data", "index", "record" or "keyring"
	Version string
}

// associatedData is part of the stored format.
func (b Binding) associatedData() []byte {
	data := []byte("pgseal key 1")
	for _, field := range []string{b.Name, b.Purpose, b.Version} {
		data = binary.BigEndian.AppendUint32(data, uint32(len(field)))
		data = append(data, field...)
	}
	return data
}
