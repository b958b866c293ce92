package provider

import (
	"errors"
	"strings"
	"testing"

	"pgseal/crypto"
	"pgseal/internal/config"
	"pgseal/internal/providertest"
)

func TestWriteOnlyKMSLoginSealsRecordsAndCannotOpenThem(t *testing.T) {
	kms := providertest.NewKMS(t)
	providertest.LogInToAWS(t, providertest.WriteOnly)
	writer := open(t, kms.Config)
	providertest.LogInToAWS(t, providertest.Serving)
	reader := open(t, kms.Config)

	aad := []byte("customers.card")
	sealed, err := crypto.SealRecord(t.Context(), writer, 1, nil, []byte("a value"), aad)
	check(t, err)
	if _, err := crypto.RecordKey(t.Context(), writer, sealed, aad); !errors.Is(err, crypto.ErrDisabled) {
		t.Errorf("the writer's attempt to open: got %v, want ErrDisabled", err)
	}
	key, err := crypto.RecordKey(t.Context(), reader, sealed, aad)
	check(t, err)
	if value, err := key.Open(nil, sealed, aad); string(value) != "a value" {
		t.Errorf("the reader got %q, %v", value, err)
	}
}

func TestKMSKeyPendingDeletionIsDisabled(t *testing.T) {
	providertest.LogInToAWS(t, providertest.Admin)
	kms := providertest.NewKMS(t)
	s := newSubject(t, backend{config: kms.Config})
	kms.Do("ScheduleKeyDeletion")
	s.failsToUnwrap(t.Context(), t, crypto.ErrDisabled)
}

func TestSecretsManagerKeepsVersionsInUse(t *testing.T) {
	providertest.LogInToAWS(t, providertest.Admin)
	service := providertest.NewSecretsManager(t)
	s := newSubject(t, backend{config: service.Config})
	for range 3 {
		service.Add(providertest.NewKey())
	}
	service.Prune()

	providertest.LogInToAWS(t, providertest.Serving)
	s.Provider = open(t, service.Config)
	s.unwraps(t)
	if _, _, err := s.Generate(t.Context(), binding); err == nil || !strings.Contains(err.Error(), "UpdateSecretVersionStage") {
		t.Errorf("wrapping under a version that cannot be labelled: got %v", err)
	}
	store, err := NewStore(t.Context(), service.Config)
	check(t, err)
	if _, _, err := store.Current(t.Context()); err != nil {
		t.Errorf("only reading needs no label: %v", err)
	}
}

func TestSecretManagerLooksPastALaggingAlias(t *testing.T) {
	service := providertest.NewSecretManager(t)
	service.Add(providertest.NewKey())
	service.Add(providertest.NewKey())
	service.SetDisabled(2, true)
	p := open(t, service.Config)
	for lag := range int64(4) {
		service.Lag.Store(lag)
		_, wrapped, err := p.Generate(t.Context(), binding)
		check(t, err)
		if version, _ := crypto.KeyVersion(wrapped); string(version) != "3" {
			t.Errorf("with latest %d behind: wrapped under version %q, want 3", lag, version)
		}
	}
}

func TestSecretManagerChecksumIsChecked(t *testing.T) {
	service := providertest.NewSecretManager(t)
	s := newSubject(t, backend{config: service.Config})
	service.Garble.Store(true)
	s.failsToGenerate(t.Context(), t, errPassing)
	s.failsToUnwrap(t.Context(), t, errPassing)
}

// A version's name comes from the database, and ends up in a URL.
func TestStoresTakeOnlyPermanentVersionNames(t *testing.T) {
	providertest.LogInToAWS(t, providertest.Admin)
	for _, name := range []string{"aws-secrets-manager", "azure-key-vault", "gcp-secret-manager"} {
		b := backends[name](t)
		store, err := NewStore(t.Context(), b.config)
		check(t, err)
		b.faults.Deny.Store(true) // a request would give another error
		for _, version := range []string{"", "latest", "AWSCURRENT", "../other", "1/../2", "+1", "0"} {
			if _, err := store.Version(t.Context(), version); !errors.Is(err, crypto.ErrWrongRoot) {
				t.Errorf("%s, version %q: got %v", name, version, err)
			}
		}
	}
}

func TestBadSettingsNameTheirFix(t *testing.T) {
	providertest.LogInToAWS(t, providertest.Admin)
	const local = "http://127.0.0.1:1"
	for want, p := range map[string]config.Provider{
		"describe-key":             {Name: "aws-kms", KeyID: "alias/pgseal", Region: "eu-west-2", Endpoint: local},
		"needs a region":           {Name: "aws-secrets-manager", Secret: "root-key", Endpoint: local},
		"only https":               {Name: "azure-key-vault", Vault: "test", Secret: "root-key", Endpoint: local},
		"is not a URL":             {Name: "aws-kms", KeyID: "1234", Endpoint: "127.0.0.1:1"},
		"projects/PROJECT/secrets": {Name: "gcp-secret-manager", Secret: "projects/p/secrets/s/versions/1", Endpoint: local},
	} {
		if _, err := New(t.Context(), p); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want it to say %q", p, err, want)
		}
	}
}

func TestPlainHTTPIsOnlyForLoopback(t *testing.T) {
	for endpoint, ok := range map[string]bool{
		"https://kms.example": true, "http://localhost:4566": true, "http://[::1]:4566": true,
		"http://kms.example": false, "http://127.0.0.1.example": false,
	} {
		if _, err := parseEndpoint(endpoint); (err == nil) != ok {
			t.Errorf("%s: got %v", endpoint, err)
		}
	}
}
