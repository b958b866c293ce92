// Package provider builds the root key provider that a column map names.
package provider

import (
	"context"
	"fmt"
	"io"
	"net/netip"
	"net/url"
	"time"

	"pgseal/crypto"
	"pgseal/crypto/awssecrets"
	"pgseal/internal/config"
)

// A client's statement may be waiting on a call, so the SDKs' retries, which
// can take a minute, are cut down to these. The caller sets the deadline.
const (
	maxAttempts = 3
	firstPause  = 100 * time.Millisecond
	maxPause    = time.Second
	maxWait     = 5 * time.Second // for a connection, or as a Retry-After header asks
)

// New returns the provider that p describes. If it is an io.Closer, the caller closes it.
func New(ctx context.Context, p config.Provider) (crypto.Provider, error) {
	switch p.Name {
	case "env":
		return crypto.FromEnv(p.Variable)
	case "file":
		return crypto.FromFile(p.File)
	case "aws-kms":
		return newKMS(ctx, p)
	case "aws-secrets-manager":
		client, err := newSecretsManagerClient(ctx, p)
		if err != nil {
			return nil, err
		}
		return crypto.FromSecretStore(awssecrets.New(client, p.Secret)), nil
	}
	store, err := NewStore(ctx, p)
	if err != nil {
		return nil, err
	}
	if closer, ok := store.(io.Closer); ok {
		return closingProvider{crypto.FromSecretStore(store), closer}, nil
	}
	return crypto.FromSecretStore(store), nil
}

type closingProvider struct {
	crypto.Provider
	io.Closer
}

// NewStore returns the secret store that p describes, which it will only read.
// If it is an io.Closer, the caller closes it.
func NewStore(ctx context.Context, p config.Provider) (crypto.SecretStore, error) {
	switch p.Name {
	case "aws-secrets-manager":
		client, err := newSecretsManagerClient(ctx, p)
		if err != nil {
			return nil, err
		}
		return awssecrets.NewReadOnly(client, p.Secret), nil
	case "azure-key-vault":
		return newKeyVault(p)
	case "gcp-secret-manager":
		return newSecretManager(ctx, p)
	}
	return nil, fmt.Errorf("%q is not a secret store that pgseal knows", p.Name)
}

// parseEndpoint checks a service's URL. Keys travel in the replies, so plain
// HTTP is only for an emulator on this host.
func parseEndpoint(endpoint string) (*url.URL, error) {
	u, err := url.Parse(endpoint)
	if err != nil || u.Host == "" || u.Scheme != "https" && u.Scheme != "http" {
		return nil, fmt.Errorf("the key service's endpoint %q is not a URL such as https://host", endpoint)
	}
	if u.Scheme == "http" && !onLoopback(u) {
		return nil, fmt.Errorf("the key service's endpoint %s would carry keys unencrypted; use https, or a loopback address", u.Redacted())
	}
	return u, nil
}

func onLoopback(u *url.URL) bool {
	addr, _ := netip.ParseAddr(u.Hostname()) // a name gives the zero address
	return addr.IsLoopback() || u.Hostname() == "localhost"
}
