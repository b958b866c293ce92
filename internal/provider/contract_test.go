// Lets the tests, on any system, trust the fake Key Vault and nothing else.
//go:debug x509usefallbackroots=1

package provider

import (
	"bytes"
	"context"
	"crypto/x509"
	"errors"
	"io"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"pgseal/crypto"
	"pgseal/internal/config"
	"pgseal/internal/providertest"
)

// backend is one root key in one kind of service. A nil field is something
// that this kind cannot do.
type backend struct {
	config  config.Provider
	faults  *providertest.Faults
	rotate  func()
	disable func(disabled bool) // the first version
}

func secretBackend(p config.Provider, secret *providertest.Secret) backend {
	return backend{p, &secret.Faults,
		func() { secret.Add(providertest.NewKey()) },
		func(disabled bool) { secret.SetDisabled(1, disabled) }}
}

var trustOnce sync.Once

var backends = map[string]func(*testing.T) backend{
	"env": func(t *testing.T) backend {
		variable := "KEY_" + providertest.NewKey()[:8]
		t.Setenv(variable, providertest.NewKey())
		return backend{config: config.Provider{Name: "env", Variable: variable}}
	},
	"file": func(t *testing.T) backend {
		path, key := filepath.Join(t.TempDir(), "root.key"), []byte(providertest.NewKey())
		disable := func(disabled bool) {
			check(t, os.WriteFile(path, key, 0o600))
			if disabled {
				check(t, os.Remove(path))
			}
		}
		disable(false)
		return backend{config: config.Provider{Name: "file", File: path}, disable: disable}
	},
	"aws-kms": func(t *testing.T) backend {
		kms := providertest.NewKMS(t)
		return backend{config: kms.Config, faults: &kms.Faults, disable: func(disabled bool) {
			kms.Do(map[bool]string{true: "DisableKey", false: "EnableKey"}[disabled])
		}}
	},
	"aws-secrets-manager": func(t *testing.T) backend {
		s := providertest.NewSecretsManager(t)
		return secretBackend(s.Config, &s.Secret)
	},
	"azure-key-vault": func(t *testing.T) backend {
		s := providertest.NewKeyVault(t)
		trustOnce.Do(func() {
			roots := x509.NewCertPool()
			roots.AddCert(s.Certificate)
			x509.SetFallbackRoots(roots)
		})
		return secretBackend(s.Config, &s.Secret)
	},
	"gcp-secret-manager": func(t *testing.T) backend {
		s := providertest.NewSecretManager(t)
		return secretBackend(s.Config, &s.Secret)
	},
}

var binding = crypto.Binding{Name: "customers.ssn", Purpose: "data", Version: "1"}

// subject is a provider and one key that it has wrapped.
type subject struct {
	backend
	crypto.Provider
	key, wrapped []byte
}

func newSubject(t *testing.T, b backend) subject {
	t.Helper()
	p := open(t, b.config)
	key, wrapped, err := p.Generate(t.Context(), binding)
	check(t, err)
	return subject{b, p, key, wrapped}
}

func open(t *testing.T, cfg config.Provider) crypto.Provider {
	t.Helper()
	p, err := New(t.Context(), cfg)
	check(t, err)
	if closer, ok := p.(io.Closer); ok {
		t.Cleanup(func() { check(t, closer.Close()) })
	}
	return p
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (s subject) unwraps(t *testing.T) {
	t.Helper()
	if key, err := s.Unwrap(t.Context(), binding, s.wrapped); err != nil || !bytes.Equal(key, s.key) {
		t.Errorf("Unwrap did not return the key: %v", err)
	}
}

// errPassing stands for an error of none of the lasting kinds.
var errPassing = errors.New("a passing fault")

func kindOf(err error) error {
	for _, kind := range []error{nil, crypto.ErrCorrupt, crypto.ErrWrongRoot, crypto.ErrDisabled} {
		if errors.Is(err, kind) {
			return kind
		}
	}
	return errPassing
}

func (s subject) failsToUnwrap(ctx context.Context, t *testing.T, want error) {
	t.Helper()
	if key, err := s.Unwrap(ctx, binding, s.wrapped); key != nil || !errors.Is(kindOf(err), want) {
		t.Errorf("Unwrap: got %v, want %v", err, want)
	}
}

func (s subject) failsToGenerate(ctx context.Context, t *testing.T, want error) {
	t.Helper()
	if key, _, err := s.Generate(ctx, binding); key != nil || !errors.Is(kindOf(err), want) {
		t.Errorf("Generate: got %v, want %v", err, want)
	}
}

func TestContract(t *testing.T) {
	providertest.LogInToAWS(t, providertest.Admin)
	for name, start := range backends {
		t.Run(name, func(t *testing.T) {
			s := newSubject(t, start(t))
			t.Run("round trip", s.roundTrip)
			t.Run("binding", s.bindingIsChecked)
			t.Run("damage", s.damageIsNoticed)
			t.Run("wrong root", func(t *testing.T) { s.otherRootsAreRefused(t, name) })
			if s.faults != nil {
				t.Run("throttling", s.throttling)
				t.Run("time-out", s.timeOut)
				t.Run("denied", s.denial)
			}
			if s.disable != nil {
				t.Run("disabled", s.disabling)
			}
			if s.rotate != nil {
				t.Run("rotation", s.rotation)
			}
		})
	}
}

func (s subject) roundTrip(t *testing.T) {
	if len(s.key) != crypto.KeySize || bytes.Contains(s.wrapped, s.key) {
		t.Errorf("the key has %d bytes, or its wrapped form shows it", len(s.key))
	}
	if bytes.Equal(newSubject(t, s.backend).key, s.key) {
		t.Error("Generate repeats itself")
	}
	s.Provider = open(t, s.config) // as another proxy would
	var calls sync.WaitGroup
	for range 8 {
		calls.Go(func() { s.unwraps(t) })
	}
	calls.Wait()

	var err error
	s.key = []byte(providertest.NewKey()) // 64 bytes, as an imported HMAC key may be
	s.wrapped, err = s.Wrap(t.Context(), binding, s.key)
	check(t, err)
	s.unwraps(t)
}

func (s subject) bindingIsChecked(t *testing.T) {
	for _, other := range []crypto.Binding{
		{Name: "customers.card", Purpose: "data", Version: "1"},
		{Name: "customers.ssn", Purpose: "index", Version: "1"},
		{Name: "customers.ssn", Purpose: "data", Version: "2"},
	} {
		if _, err := s.Unwrap(t.Context(), other, s.wrapped); !errors.Is(err, crypto.ErrCorrupt) {
			t.Errorf("as %v: got %v, want ErrCorrupt", other, err)
		}
	}
}

// A passing fault would be retried for ever, and ErrDisabled would let one
// bad row stop a proxy.
func (s subject) damageIsNoticed(t *testing.T) {
	flipped := bytes.Clone(s.wrapped)
	flipped[len(flipped)-1] ^= 1
	for _, damaged := range [][]byte{nil, {1}, flipped, s.wrapped[:len(s.wrapped)-1], make([]byte, 7000)} {
		if _, err := s.Unwrap(t.Context(), binding, damaged); !errors.Is(err, crypto.ErrCorrupt) && !errors.Is(err, crypto.ErrWrongRoot) {
			t.Errorf("%d damaged bytes: got %v", len(damaged), err)
		}
	}
}

func (s subject) otherRootsAreRefused(t *testing.T, name string) {
	for otherName, start := range backends {
		other := start(t)
		if other.rotate != nil {
			other.rotate() // where versions are numbered, one that s lacks
		}
		s.wrapped = newSubject(t, other).wrapped
		if name == "aws-kms" && otherName != name {
			s.failsToUnwrap(t.Context(), t, crypto.ErrCorrupt) // KMS cannot tell a foreign blob from a damaged one
		} else {
			s.failsToUnwrap(t.Context(), t, crypto.ErrWrongRoot)
		}
	}
}

func (s subject) throttling(t *testing.T) {
	s.faults.Throttle.Store(maxAttempts - 1)
	s.unwraps(t)
	s.faults.Throttle.Store(maxAttempts + 1)
	s.failsToUnwrap(t.Context(), t, errPassing)
	if left := s.faults.Throttle.Swap(0); left != 1 {
		t.Errorf("made %d attempts, want %d", maxAttempts+1-left, maxAttempts)
	}
	s.unwraps(t)
}

func (s subject) timeOut(t *testing.T) {
	s.faults.Hang.Store(true)
	for _, call := range []func(context.Context, *testing.T, error){s.failsToUnwrap, s.failsToGenerate} {
		ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
		call(ctx, t, errPassing)
		cancel()
	}
	s.faults.Hang.Store(false)
	s.unwraps(t)
}

func (s subject) denial(t *testing.T) {
	s.isDisabledBy(t, s.faults.Deny.Store)
}

func (s subject) disabling(t *testing.T) {
	s.isDisabledBy(t, s.disable)
}

func (s subject) isDisabledBy(t *testing.T, set func(bool)) {
	set(true)
	s.failsToUnwrap(t.Context(), t, crypto.ErrDisabled)
	s.failsToGenerate(t.Context(), t, crypto.ErrDisabled)
	set(false)
	s.unwraps(t)
}

func (s subject) rotation(t *testing.T) {
	s.rotate()
	s.unwraps(t)
	newer := newSubject(t, s.backend)
	s.disable(true)
	s.failsToUnwrap(t.Context(), t, crypto.ErrDisabled)
	newer.unwraps(t)
}
