package crypto

import (
	"context"
	"crypto/rand"
	"fmt"
)

// SecretStore holds the versions of a root key. A secret is 32 bytes, raw or
// in hex or base64, and belongs to the caller, who clears it. Errors follow Provider's rules.
type SecretStore interface {
	// Current returns the version that new keys are wrapped under. Its name is
	// stored with them, so it must be permanent: never an alias such as "latest".
	Current(ctx context.Context) (version string, secret []byte, err error)
	// Version returns one version. The name comes from the database, so it is untrusted.
	Version(ctx context.Context, version string) (secret []byte, err error)
}

// FromSecretStore returns a provider that wraps in this process. A wrapped key
// is a container like a value's, whose version is the root key's.
func FromSecretStore(store SecretStore) Provider {
	return storeProvider{store}
}

type storeProvider struct {
	store SecretStore
}

func (p storeProvider) Generate(ctx context.Context, b Binding) (key, wrapped []byte, err error) {
	key = make([]byte, KeySize)
	rand.Read(key)
	if wrapped, err = p.Wrap(ctx, b, key); err != nil {
		return nil, nil, err
	}
	return key, wrapped, nil
}

func (p storeProvider) Wrap(ctx context.Context, b Binding, key []byte) ([]byte, error) {
	version, secret, err := p.store.Current(ctx)
	if err != nil {
		return nil, err
	}
	root, err := rootKey(version, secret)
	if err != nil {
		return nil, err
	}
	return root.Seal(nil, key, b.associatedData()), nil
}

func (p storeProvider) Unwrap(ctx context.Context, b Binding, wrapped []byte) ([]byte, error) {
	version, err := KeyVersion(wrapped)
	if err != nil || !validVersion(string(version)) {
		return nil, fmt.Errorf("%w: the key was not wrapped by this kind of provider", ErrWrongRoot)
	}
	secret, err := p.store.Version(ctx, string(version))
	if err != nil {
		return nil, err
	}
	root, err := rootKey(string(version), secret)
	if err != nil {
		return nil, err
	}
	return root.Open(nil, wrapped, b.associatedData())
}

func rootKey(version string, secret []byte) (*DataKey, error) {
	defer clear(secret)
	key, err := parseKey(secret)
	if err != nil {
		return nil, fmt.Errorf("root key version %q: %w", version, err)
	}
	defer clear(key)
	return NewDataKey(version, key)
}
