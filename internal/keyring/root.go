package keyring

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"pgseal/crypto"
	"pgseal/internal/config"
	"pgseal/internal/provider"
)

// callTimeout bounds one call to the key service, its retries included.
const callTimeout = 10 * time.Second

// root is the map's provider with a deadline and a report on each call. While
// the root key moves, the previous provider unwraps what the new one cannot.
type root struct {
	settings          config.Keys
	current, previous crypto.Provider
	onCall            func(op string, d time.Duration, err error)
}

func newRoot(ctx context.Context, keys config.Keys, onCall func(string, time.Duration, error)) (r *root, err error) {
	r = &root{settings: keys, onCall: onCall}
	if r.current, err = provider.New(ctx, keys.Provider); err != nil {
		return nil, err
	}
	if keys.Previous != nil {
		previous, err := provider.New(ctx, *keys.Previous)
		if err != nil {
			r.close()
			return nil, fmt.Errorf("keys.previous: %w", err)
		}
		r.previous = previous
	}
	return r, nil
}

func (r *root) serves(keys config.Keys) bool {
	a, b := r.settings.Previous, keys.Previous
	return r.settings.Provider == keys.Provider && (a == b || a != nil && b != nil && *a == *b)
}

func (r *root) close() {
	for _, p := range []crypto.Provider{r.current, r.previous} {
		if closer, ok := p.(io.Closer); ok {
			_ = closer.Close() // it holds nothing but connections
		}
	}
}

func (r *root) call(ctx context.Context, op string, f func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	start := time.Now()
	err := f(ctx)
	if r.onCall != nil {
		r.onCall(op, time.Since(start), err)
	}
	return err
}

func (r *root) Generate(ctx context.Context, b crypto.Binding) (key, wrapped []byte, err error) {
	err = r.call(ctx, "generate", func(ctx context.Context) error {
		key, wrapped, err = r.current.Generate(ctx, b)
		return err
	})
	return key, wrapped, err
}

func (r *root) Wrap(ctx context.Context, b crypto.Binding, key []byte) (wrapped []byte, err error) {
	err = r.call(ctx, "wrap", func(ctx context.Context) error {
		wrapped, err = r.current.Wrap(ctx, b, key)
		return err
	})
	return wrapped, err
}

func (r *root) Unwrap(ctx context.Context, b crypto.Binding, wrapped []byte) (key []byte, err error) {
	err = r.call(ctx, "unwrap", func(ctx context.Context) error {
		if key, err = r.current.Unwrap(ctx, b, wrapped); err == nil || r.previous == nil {
			return err
		}
		var second error
		key, second = r.previous.Unwrap(ctx, b, wrapped)
		// While either service is down, the other's "no" settles nothing.
		if second == nil || final(err) && (!final(second) || errors.Is(second, crypto.ErrDisabled)) {
			return second
		}
		return err
	})
	return key, err
}

// unlock unwraps the keyring's secret, and verifies the keyring with it.
func (r *root) unlock(ctx context.Context, s *State) ([]byte, error) {
	secret, err := r.Unwrap(ctx, secretBinding, s.secret)
	switch {
	case errors.Is(err, crypto.ErrWrongRoot):
		return nil, fmt.Errorf("%w; use the root key that this database was sealed under, or name it under keys.previous", err)
	case errors.Is(err, crypto.ErrCorrupt):
		return nil, fmt.Errorf("wrong root key, or pgseal.keyring was changed outside pgseal: the keyring's secret %w", err)
	case err != nil:
		return nil, fmt.Errorf("unwrapping the keyring: %w", err)
	}
	if err := s.verify(secret); err != nil {
		clear(secret)
		return nil, err
	}
	return secret, nil
}

// final tells the key service's "no" from its silence.
func final(err error) bool {
	return errors.Is(err, crypto.ErrDisabled) || errors.Is(err, crypto.ErrWrongRoot) || errors.Is(err, crypto.ErrCorrupt)
}
