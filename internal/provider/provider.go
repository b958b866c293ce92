// Package provider builds the root key provider that a column map names.
package provider

import (
	"context"
	"fmt"

	"pgseal/crypto"
	"pgseal/internal/config"
)

// New returns the provider that p describes.
func New(ctx context.Context, p config.Provider) (crypto.Provider, error) {
	switch p.Name {
	case "env":
		return crypto.FromEnv(p.Variable)
	case "file":
		return crypto.FromFile(p.File)
	}
	store, err := NewStore(ctx, p)
	if err != nil {
		return nil, err
	}
	return crypto.FromSecretStore(store), nil
}

// NewStore returns the secret store that p describes.
func NewStore(_ context.Context, p config.Provider) (crypto.SecretStore, error) {
	return nil, fmt.Errorf("%q is not a secret store that pgseal knows", p.Name)
}
