package provider

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/policy"
	"github.com/Azure/azure-sdk-for-go/sdk/azidentity"
	"github.com/Azure/azure-sdk-for-go/sdk/security/keyvault/azsecrets"

	"pgseal/crypto"
	"pgseal/crypto/azurevault"
	"pgseal/internal/config"
)

func newKeyVault(p config.Provider) (crypto.SecretStore, error) {
	vault := p.Vault
	if !strings.Contains(vault, "://") {
		if !strings.Contains(vault, ".") {
			vault += ".vault.azure.net"
		}
		vault = "https://" + vault
	}
	u, err := parseEndpoint(cmp.Or(p.Endpoint, vault))
	if err != nil {
		return nil, err
	}
	if u.Scheme != "https" {
		return nil, fmt.Errorf("the Key Vault SDK takes only https endpoints, and %s is not one", u.Redacted())
	}
	var options azsecrets.ClientOptions
	options.Retry = policy.RetryOptions{MaxRetries: maxAttempts - 1, RetryDelay: firstPause, MaxRetryDelay: maxWait}

	var credential azcore.TokenCredential
	if onLoopback(u) {
		credential = emulatorCredential{}
		options.DisableChallengeResourceVerification = true
	} else if credential, err = azidentity.NewDefaultAzureCredential(nil); err != nil {
		return nil, fmt.Errorf("finding Azure credentials: %w", err)
	}
	client, err := azsecrets.NewClient(u.String(), credential, &options)
	if err != nil {
		return nil, err
	}
	return azurevault.New(client, p.Secret), nil
}

// emulatorCredential keeps real tokens away from an emulator, whose challenge
// could ask for a token to any resource.
type emulatorCredential struct{}

func (emulatorCredential) GetToken(context.Context, policy.TokenRequestOptions) (azcore.AccessToken, error) {
	return azcore.AccessToken{Token: "emulator", ExpiresOn: time.Now().Add(time.Hour)}, nil
}
