// Package awssecrets reads keys from AWS Secrets Manager.
package awssecrets

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"
	"github.com/aws/smithy-go"

	"pgseal/crypto"
)

var versionID = regexp.MustCompile(`^[!-~]{32,64}$`)

type store struct {
	client *secretsmanager.Client
	secret string
	label  bool
}

// New returns the store for a root key in a secret, named by its ARN or name.
// The service deletes old versions that have no staging label, so Current
// labels a version "pgseal-<id>" before anything is wrapped under it.
func New(client *secretsmanager.Client, secret string) crypto.SecretStore {
	return store{client, secret, true}
}

// NewReadOnly is New without the labels, for keys that are read once.
func NewReadOnly(client *secretsmanager.Client, secret string) crypto.SecretStore {
	return store{client, secret, false}
}

func (s store) Current(ctx context.Context) (version string, secret []byte, err error) {
	out, err := s.client.GetSecretValue(ctx, &secretsmanager.GetSecretValueInput{SecretId: &s.secret})
	if err != nil {
		return "", nil, s.explain(err, crypto.ErrDisabled)
	}
	version = aws.ToString(out.VersionId)
	if label := "pgseal-" + version; s.label && !slices.Contains(out.VersionStages, label) {
		_, err := s.client.UpdateSecretVersionStage(ctx, &secretsmanager.UpdateSecretVersionStageInput{
			SecretId: &s.secret, VersionStage: &label, MoveToVersionId: &version,
		})
		if err != nil {
			// Not ErrDisabled: the versions in use still unwrap.
			return "", nil, fmt.Errorf("AWS secret %s: cannot add the label %s, which keeps that version from being deleted "+
				"(it takes secretsmanager:UpdateSecretVersionStage, and fewer than 20 labels on the secret): %w", s.secret, label, err)
		}
	}
	return version, payload(out), nil
}

func (s store) Version(ctx context.Context, version string) ([]byte, error) {
	if !versionID.MatchString(version) {
		return nil, fmt.Errorf("AWS secret %s: %w: %q is not a version id", s.secret, crypto.ErrWrongRoot, version)
	}
	out, err := s.client.GetSecretValue(ctx, &secretsmanager.GetSecretValueInput{SecretId: &s.secret, VersionId: &version})
	if err != nil {
		return nil, s.explain(err, crypto.ErrWrongRoot)
	}
	return payload(out), nil
}

func payload(out *secretsmanager.GetSecretValueOutput) []byte {
	if out.SecretString != nil {
		return []byte(*out.SecretString)
	}
	return out.SecretBinary
}

func (s store) explain(err, notFound error) error {
	var refusal smithy.APIError
	if errors.As(err, &refusal) {
		switch refusal.ErrorCode() {
		case "ResourceNotFoundException":
			err = fmt.Errorf("%w: %w", notFound, refusal)
		// The first two: the secret is marked for deletion; its KMS key is disabled.
		case "InvalidRequestException", "DecryptionFailure", "AccessDeniedException":
			err = fmt.Errorf("%w: %w", crypto.ErrDisabled, refusal)
		}
	}
	return fmt.Errorf("AWS secret %s: %w", s.secret, err)
}
