// Package azurevault reads keys from the secrets of an Azure Key Vault.
package azurevault

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"regexp"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/runtime"
	"github.com/Azure/azure-sdk-for-go/sdk/security/keyvault/azsecrets"

	"pgseal/crypto"
)

// A version is never empty, because the service reads that as "the latest".
var versionID = regexp.MustCompile(`^[0-9a-fA-F]{32}$`)

type store struct {
	client *azsecrets.Client
	secret string
}

// New returns the store for one secret of the client's vault.
func New(client *azsecrets.Client, secret string) crypto.SecretStore {
	return store{client, secret}
}

func (s store) Current(ctx context.Context) (version string, secret []byte, err error) {
	return s.get(ctx, "", crypto.ErrDisabled)
}

func (s store) Version(ctx context.Context, version string) ([]byte, error) {
	if !versionID.MatchString(version) {
		return nil, fmt.Errorf("the Key Vault secret %s: %w: %q is not a version id", s.secret, crypto.ErrWrongRoot, version)
	}
	_, secret, err := s.get(ctx, version, crypto.ErrWrongRoot)
	return secret, err
}

func (s store) get(ctx context.Context, want string, notFound error) (version string, secret []byte, err error) {
	out, err := s.client.GetSecret(ctx, s.secret, want, nil)
	if err != nil {
		return "", nil, fmt.Errorf("the Key Vault secret %s: %w", s.secret, explain(err, notFound))
	}
	if out.Value == nil || out.ID == nil || !versionID.MatchString(out.ID.Version()) {
		return "", nil, fmt.Errorf("the Key Vault secret %s: the reply lacks a value or a version", s.secret)
	}
	return out.ID.Version(), []byte(*out.Value), nil
}

// explain also replaces the SDK's error, which is a dump of the whole response.
func explain(err, notFound error) error {
	var refusal *azcore.ResponseError
	if !errors.As(err, &refusal) {
		return err
	}
	var body struct{ Error struct{ Message string } }
	if payload, err := runtime.Payload(refusal.RawResponse); err == nil {
		_ = json.Unmarshal(payload, &body) // the status and the code say enough without it
	}
	summary := fmt.Sprintf("HTTP %d %s: %q", refusal.StatusCode, refusal.ErrorCode, body.Error.Message)
	switch refusal.StatusCode {
	case http.StatusForbidden: // a disabled version, or no permission
		return fmt.Errorf("%w: %s", crypto.ErrDisabled, summary)
	case http.StatusNotFound:
		return fmt.Errorf("%w: %s", notFound, summary)
	}
	return errors.New(summary)
}
