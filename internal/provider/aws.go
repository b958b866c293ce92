package provider

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/aws/arn"
	"github.com/aws/aws-sdk-go-v2/aws/retry"
	awsconfig "github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/service/kms"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"

	"pgseal/crypto"
	"pgseal/crypto/awskms"
	"pgseal/internal/config"
)

func newKMS(ctx context.Context, p config.Provider) (crypto.Provider, error) {
	cfg, endpoint, err := loadAWS(ctx, p, p.KeyID)
	if err != nil {
		return nil, err
	}
	client := kms.NewFromConfig(cfg, func(o *kms.Options) { o.BaseEndpoint = cmp.Or(endpoint, o.BaseEndpoint) })
	return awskms.New(client, p.KeyID)
}

func newSecretsManagerClient(ctx context.Context, p config.Provider) (*secretsmanager.Client, error) {
	cfg, endpoint, err := loadAWS(ctx, p, p.Secret)
	if err != nil {
		return nil, err
	}
	return secretsmanager.NewFromConfig(cfg, func(o *secretsmanager.Options) { o.BaseEndpoint = cmp.Or(endpoint, o.BaseEndpoint) }), nil
}

// loadAWS takes the region from the map, else from the resource's ARN, else
// from the SDK's own settings. The endpoint is returned apart, because in the
// shared settings it would also redirect STS.
func loadAWS(ctx context.Context, p config.Provider, resource string) (cfg aws.Config, endpoint *string, err error) {
	if p.Endpoint != "" {
		if _, err := parseEndpoint(p.Endpoint); err != nil {
			return cfg, nil, err
		}
		endpoint = &p.Endpoint
	}
	parsed, _ := arn.Parse(resource) // a plain name has no region
	cfg, err = awsconfig.LoadDefaultConfig(ctx,
		awsconfig.WithRegion(cmp.Or(p.Region, parsed.Region)), awsconfig.WithRetryer(awsRetryer))
	if err != nil {
		return cfg, nil, fmt.Errorf("reading the AWS settings: %w", err)
	}
	if cfg.Region == "" {
		return cfg, nil, fmt.Errorf("%s needs a region: add \"region\" under keys, give an ARN, or set AWS_REGION", p.Name)
	}
	return cfg, endpoint, nil
}

func awsRetryer() aws.Retryer {
	return retry.NewStandard(func(o *retry.StandardOptions) {
		o.MaxAttempts = maxAttempts
		o.Backoff = retry.BackoffDelayerFunc(func(attempt int, _ error) (time.Duration, error) {
			return rand.N(min(firstPause<<attempt, maxPause)), nil
		})
	})
}
