package provider

import (
	"context"
	"fmt"
	"io"
	"regexp"
	"strings"
	"time"

	secretmanager "cloud.google.com/go/secretmanager/apiv1"
	"github.com/googleapis/gax-go/v2"
	"google.golang.org/api/option"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"

	"pgseal/crypto"
	"pgseal/crypto/gcpsecrets"
	"pgseal/internal/config"
)

var gcpSecretName = regexp.MustCompile(`^projects/[^/]+(?:/locations/([a-z0-9-]+))?/secrets/[^/]+$`)

type closingStore struct {
	crypto.SecretStore
	io.Closer
}

func newSecretManager(ctx context.Context, p config.Provider) (crypto.SecretStore, error) {
	options, err := gcpOptions(p)
	if err != nil {
		return nil, err
	}
	// The client renews its tokens under this context for as long as it lives.
	client, err := secretmanager.NewClient(context.WithoutCancel(ctx), options...)
	if err != nil {
		return nil, fmt.Errorf("connecting to Secret Manager: %w", err)
	}
	client.CallOptions.AccessSecretVersion = []gax.CallOption{gax.WithTimeout(maxAttempts * maxWait), gax.WithRetry(newGCPRetryer)}
	return closingStore{gcpsecrets.New(client, p.Secret), client}, nil
}

func gcpOptions(p config.Provider) ([]option.ClientOption, error) {
	name := gcpSecretName.FindStringSubmatch(p.Secret)
	if name == nil {
		return nil, fmt.Errorf("the secret %q must be written as projects/PROJECT/secrets/NAME, without a version", p.Secret)
	}
	// By default gRPC waits up to two minutes to reconnect after an outage.
	reconnect := backoff.DefaultConfig
	reconnect.BaseDelay, reconnect.MaxDelay = firstPause, maxPause
	options := []option.ClientOption{
		option.WithGRPCDialOption(grpc.WithConnectParams(grpc.ConnectParams{Backoff: reconnect, MinConnectTimeout: maxWait})),
	}
	endpoint := p.Endpoint
	switch location := name[1]; {
	case endpoint == "" && location == "":
		return options, nil
	case endpoint == "":
		endpoint = "https://secretmanager." + location + ".rep.googleapis.com:443"
	case !strings.Contains(endpoint, "://"):
		endpoint = "https://" + endpoint
	}
	u, err := parseEndpoint(endpoint)
	if err != nil {
		return nil, err
	}
	if u.Scheme == "http" { // an emulator
		options = append(options, option.WithoutAuthentication(), option.WithGRPCDialOption(grpc.WithTransportCredentials(insecure.NewCredentials())))
	}
	return append(options, option.WithEndpoint(u.Host)), nil
}

// gcpRetryer limits the attempts, where the SDK's own goes on to the deadline.
type gcpRetryer struct {
	inner    gax.Retryer
	attempts int
}

func newGCPRetryer() gax.Retryer {
	passing := []codes.Code{codes.Unavailable, codes.ResourceExhausted}
	return &gcpRetryer{inner: gax.OnCodes(passing, gax.Backoff{Initial: firstPause, Max: maxPause})}
}

func (r *gcpRetryer) Retry(err error) (pause time.Duration, again bool) {
	if r.attempts++; r.attempts == maxAttempts {
		return 0, false
	}
	return r.inner.Retry(err)
}
