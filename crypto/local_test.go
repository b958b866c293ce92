package crypto

import (
	"bytes"
	"crypto/rand"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func randomKey() []byte {
	key := make([]byte, KeySize)
	rand.Read(key)
	return key
}

func TestParseKeyReadsEveryForm(t *testing.T) {
	for range 2000 {
		key := randomKey()
		for _, text := range []string{
			hex.EncodeToString(key), strings.ToUpper(hex.EncodeToString(key)) + "\r\n", "\ufeff" + hex.EncodeToString(key),
			base64.StdEncoding.EncodeToString(key) + "\n", base64.RawURLEncoding.EncodeToString(key), string(key),
		} {
			if got, err := parseKey([]byte(text)); err != nil || !bytes.Equal(got, key) {
				t.Fatalf("%q: got %x, %v", text, got, err)
			}
		}
	}
}

func TestParseKeyRefusesWeakKeys(t *testing.T) {
	random := hex.EncodeToString(randomKey())
	for text, want := range map[string]string{
		"":                             "empty",
		random[:32]:                    "too short",
		"hunter2!":                     "too short",
		random + "ab":                  "too long",
		random[:62] + "!!":             "neither hex nor base64",
		strings.Repeat("0", 64):        "all zeros",
		strings.Repeat("A", 43) + "=":  "all zeros",
		strings.Repeat("deadbeef", 8):  "not random",
		strings.Repeat(random[:32], 2): "not random",
		"000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f":            "well-known",
		"603deb1015ca71be2b73aef0857d77811f352c073b6108d72d9810a30914dff4":            "well-known",
		"e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855":            "well-known",
		base64.StdEncoding.EncodeToString([]byte("The quick brown fox jumps over t")): "not random",
	} {
		_, err := parseKey([]byte(text))
		if err == nil || !strings.Contains(err.Error(), want) || text != "" && strings.Contains(err.Error(), text) {
			t.Errorf("%q: got %v, want %q and not the key", text, err, want)
		}
	}
}

func TestKeyFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "root.key")
	b := Binding{"customers.ssn", "data", "k1"}
	if err := os.WriteFile(path, hex.AppendEncode(nil, randomKey()), 0o600); err != nil {
		t.Fatal(err)
	}
	p := must(FromFile(path))
	key, wrapped, err := p.Generate(t.Context(), b)
	if err != nil || !bytes.Equal(must(p.Unwrap(t.Context(), b, wrapped)), key) {
		t.Fatalf("a generated key did not come back: %v", err)
	}
	for _, mode := range []os.FileMode{0o640, 0o604} {
		if err := os.Chmod(path, mode); err != nil {
			t.Fatal(err)
		}
		if _, err := FromFile(path); err == nil || !strings.Contains(err.Error(), "chmod 600") {
			t.Errorf("mode %o: %v", mode, err)
		}
	}
	if err := os.Remove(path); err != nil {
		t.Fatal(err)
	}
	if _, err := p.Unwrap(t.Context(), b, wrapped); !errors.Is(err, ErrDisabled) {
		t.Errorf("without the file: %v", err)
	}
}

func TestUnsetVariableIsNamed(t *testing.T) {
	if _, err := FromEnv("PGSEAL_TEST_UNSET"); err == nil || !strings.Contains(err.Error(), "$PGSEAL_TEST_UNSET: the variable is not set") {
		t.Error(err)
	}
}

func TestKeyVersionsArePrintable(t *testing.T) {
	for _, version := range []string{"", "a\nb", "\xff", strings.Repeat("v", 256)} {
		if _, err := NewDataKey(version, randomKey()); err == nil {
			t.Errorf("%q was accepted", version)
		}
	}
}
