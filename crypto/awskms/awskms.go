// Package awskms keeps the root key in AWS KMS, which it never leaves.
package awskms

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/aws/aws-sdk-go-v2/service/kms"
	"github.com/aws/aws-sdk-go-v2/service/kms/types"
	"github.com/aws/smithy-go"

	"pgseal/crypto"
)

// maxWrapped is the longest CiphertextBlob that KMS makes or takes.
const maxWrapped = 6144

type provider struct {
	client *kms.Client
	keyID  string
}

// New returns a provider for one symmetric key, named by its ARN or id. A
// wrapped key is KMS's own CiphertextBlob.
func New(client *kms.Client, keyID string) (crypto.Provider, error) {
	if strings.HasPrefix(keyID, "alias/") || strings.Contains(keyID, ":alias/") {
		return nil, fmt.Errorf("%s is an alias, which can be pointed at another key; give the ARN that `aws kms describe-key --key-id %[1]s` shows", keyID)
	}
	return provider{client, keyID}, nil
}

func (p provider) Generate(ctx context.Context, b crypto.Binding) (key, wrapped []byte, err error) {
	out, err := p.client.GenerateDataKey(ctx, &kms.GenerateDataKeyInput{
		KeyId: &p.keyID, KeySpec: types.DataKeySpecAes256, EncryptionContext: encryptionContext(b),
	})
	if err != nil {
		return nil, nil, p.explain(err)
	}
	return out.Plaintext, out.CiphertextBlob, nil
}

func (p provider) Wrap(ctx context.Context, b crypto.Binding, key []byte) ([]byte, error) {
	out, err := p.client.Encrypt(ctx, &kms.EncryptInput{KeyId: &p.keyID, Plaintext: key, EncryptionContext: encryptionContext(b)})
	if err != nil {
		return nil, p.explain(err)
	}
	return out.CiphertextBlob, nil
}

// Unwrap names the key. KMS would otherwise use whichever key the blob names,
// and whoever can write to the database could plant a data key of their own.
func (p provider) Unwrap(ctx context.Context, b crypto.Binding, wrapped []byte) ([]byte, error) {
	if len(wrapped) == 0 || len(wrapped) > maxWrapped {
		return nil, crypto.ErrCorrupt
	}
	out, err := p.client.Decrypt(ctx, &kms.DecryptInput{KeyId: &p.keyID, CiphertextBlob: wrapped, EncryptionContext: encryptionContext(b)})
	if err != nil {
		return nil, p.explain(err)
	}
	return out.Plaintext, nil
}

// encryptionContext is part of the stored format, and IAM policies name its keys.
func encryptionContext(b crypto.Binding) map[string]string {
	return map[string]string{"pgseal:name": b.Name, "pgseal:purpose": b.Purpose, "pgseal:version": b.Version}
}

func (p provider) explain(err error) error {
	var refusal smithy.APIError
	if errors.As(err, &refusal) {
		switch refusal.ErrorCode() {
		case "DisabledException", "KMSInvalidStateException", "NotFoundException", "AccessDeniedException":
			err = fmt.Errorf("%w: %w", crypto.ErrDisabled, refusal)
		case "IncorrectKeyException", "InvalidKeyUsageException":
			err = fmt.Errorf("%w: %w", crypto.ErrWrongRoot, refusal)
		case "InvalidCiphertextException":
			err = fmt.Errorf("%w: the wrapped key is damaged, or another provider wrapped it", crypto.ErrCorrupt)
		}
	}
	return fmt.Errorf("AWS KMS key %s: %w", p.keyID, err)
}
