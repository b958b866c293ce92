// Package gcpsecrets reads keys from Google Cloud Secret Manager.
package gcpsecrets

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"path"
	"strconv"

	secretmanager "cloud.google.com/go/secretmanager/apiv1"
	"cloud.google.com/go/secretmanager/apiv1/secretmanagerpb"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"pgseal/crypto"
)

type store struct {
	client *secretmanager.Client
	secret string
}

// New returns the store for a secret, named as "projects/P/secrets/S". The
// client stays the caller's to close.
func New(client *secretmanager.Client, secret string) crypto.SecretStore {
	return store{client, secret}
}

// Current treats "latest" as a hint and then counts upwards. The alias can lag
// for hours, and only a read by number is consistent: trusting it would let a
// rotation wrap everything under the key that it was meant to retire.
func (s store) Current(ctx context.Context) (version string, secret []byte, err error) {
	number, secret, err := s.access(ctx, "latest")
	for err == nil || status.Code(err) == codes.FailedPrecondition || number == 0 && status.Code(err) == codes.NotFound {
		_, next, nextErr := s.access(ctx, strconv.FormatUint(number+1, 10))
		if status.Code(nextErr) == codes.NotFound {
			break
		}
		clear(secret)
		number, secret, err = number+1, next, nextErr
	}
	if err != nil {
		return "", nil, s.explain(err, crypto.ErrDisabled)
	}
	return strconv.FormatUint(number, 10), secret, nil
}

func (s store) Version(ctx context.Context, version string) ([]byte, error) {
	if number, err := strconv.ParseUint(version, 10, 31); err != nil || number == 0 {
		return nil, fmt.Errorf("the secret %s: %w: %q is not a version number", s.secret, crypto.ErrWrongRoot, version)
	}
	_, secret, err := s.access(ctx, version)
	if err != nil {
		return nil, s.explain(err, crypto.ErrWrongRoot)
	}
	return secret, nil
}

func (s store) access(ctx context.Context, version string) (number uint64, secret []byte, err error) {
	out, err := s.client.AccessSecretVersion(ctx, &secretmanagerpb.AccessSecretVersionRequest{Name: s.secret + "/versions/" + version})
	if err != nil {
		return 0, nil, err
	}
	// The client leaves this check to its caller. A damaged key would wrap
	// keys that nothing could unwrap again.
	payload := out.GetPayload()
	sum := crc32.Checksum(payload.GetData(), crc32.MakeTable(crc32.Castagnoli))
	if payload == nil || payload.DataCrc32C != nil && payload.GetDataCrc32C() != int64(sum) {
		return 0, nil, errors.New("the reply fails its checksum")
	}
	if number, err = strconv.ParseUint(path.Base(out.GetName()), 10, 31); err != nil {
		return 0, nil, fmt.Errorf("the reply names no version number: %q", out.GetName())
	}
	return number, payload.GetData(), nil
}

func (s store) explain(err, notFound error) error {
	switch status.Code(err) {
	case codes.NotFound:
		err = fmt.Errorf("%w: %w", notFound, err)
	case codes.FailedPrecondition, codes.PermissionDenied: // the first: disabled or destroyed
		err = fmt.Errorf("%w: %w", crypto.ErrDisabled, err)
	}
	return fmt.Errorf("the secret %s: %w", s.secret, err)
}
