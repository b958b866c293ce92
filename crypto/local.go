package crypto

import (
	"context"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"runtime"
)

// maxKeyFile keeps a path that names the wrong file from filling memory.
const maxKeyFile = 4096

// FromEnv returns a provider whose root key is in an environment variable.
func FromEnv(variable string) (Provider, error) {
	return fromLocal("$"+variable, func() ([]byte, error) {
		secret, ok := os.LookupEnv(variable)
		if !ok {
			return nil, errors.New("the variable is not set")
		}
		return []byte(secret), nil
	})
}

// FromFile returns a provider whose root key is in a file that only its owner
// can read. The file is read on every call, so removing it disables the key.
func FromFile(path string) (Provider, error) {
	return fromLocal(path, func() ([]byte, error) { return readKeyFile(path) })
}

func readKeyFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) {
		return nil, revocation{err}
	} else if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	if mode := info.Mode().Perm(); mode&0o077 != 0 && !info.IsDir() && runtime.GOOS != "windows" {
		return nil, fmt.Errorf("the file's permissions (%04o) let others read or change it; run `chmod 600` on it", mode)
	}
	return io.ReadAll(io.LimitReader(file, maxKeyFile))
}

// revocation is an ErrDisabled that keeps the system's own wording.
type revocation struct{ error }

func (revocation) Is(target error) bool { return target == ErrDisabled }

// localStore has one version, named after the key itself. That tells a wrong
// root key from a wrapped key that was tampered with.
type localStore struct {
	place string
	read  func() ([]byte, error)
}

func fromLocal(place string, read func() ([]byte, error)) (Provider, error) {
	store := localStore{place, read}
	_, secret, err := store.Current(context.Background())
	if err != nil {
		return nil, err
	}
	clear(secret)
	return FromSecretStore(store), nil
}

func (s localStore) Current(context.Context) (version string, secret []byte, err error) {
	if secret, err = s.read(); err == nil {
		version, err = localVersion(secret)
	}
	if err != nil {
		clear(secret)
		return "", nil, fmt.Errorf("root key in %s: %w", s.place, err)
	}
	return version, secret, nil
}

func (s localStore) Version(ctx context.Context, version string) ([]byte, error) {
	have, secret, err := s.Current(ctx)
	if err == nil && have != version {
		clear(secret)
		return nil, fmt.Errorf("%w: %s holds root key %q, but the key was wrapped under %q", ErrWrongRoot, s.place, have, version)
	}
	return secret, err
}

func localVersion(secret []byte) (string, error) {
	key, err := parseKey(secret)
	if err != nil {
		return "", err
	}
	defer clear(key)
	id, err := hkdf.Expand(sha256.New, key, "pgseal root key id", 8)
	return hex.EncodeToString(id), err
}
