package crypto

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"os"
	"testing"
)

// The vectors were made with Node's crypto module from docs/stored-format.md.
// They stand for data in people's databases: add to them, but never change one.
type vectors struct {
	RootKey  string   `json:"root_key"`
	DataKey  hexBytes `json:"data_key"`
	IndexKey hexBytes `json:"index_key"`
	Values   []vector
	Wrapped  []vector `json:"wrapped_keys"`
	Records  []vector
	Hashes   []vector
}

type vector struct {
	Name, Version, AAD, Error string
	Binding                   Binding
	Sealed, Value             hexBytes
}

type hexBytes []byte

func (h *hexBytes) UnmarshalText(text []byte) (err error) {
	*h, err = hex.AppendDecode(nil, text)
	return err
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func loadVectors(t testing.TB) (vectors, Provider) {
	var v vectors
	if err := json.Unmarshal(must(os.ReadFile("testdata/vectors.json")), &v); err != nil {
		t.Fatal(err)
	}
	t.Setenv("VECTOR_ROOT_KEY", v.RootKey)
	return v, must(FromEnv("VECTOR_ROOT_KEY"))
}

func openRecord(t testing.TB, p Provider, sealed []byte, aad string) ([]byte, error) {
	key, err := RecordKey(t.Context(), p, sealed, []byte(aad))
	if err != nil {
		return nil, err
	}
	return key.Open(nil, sealed, []byte(aad))
}

func TestFrozenVectors(t *testing.T) {
	all, root := loadVectors(t)
	check := func(kind string, list []vector, read func(vector) ([]byte, error)) {
		if len(list) == 0 {
			t.Errorf("no vectors for %s", kind)
		}
		for _, v := range list {
			got, err := read(v)
			want := map[string]error{"corrupt": ErrCorrupt, "wrong root": ErrWrongRoot}[v.Error]
			if !errors.Is(err, want) || !bytes.Equal(got, v.Value) {
				t.Errorf("%s, %s: got %x, %v; want %x, %v", kind, v.Name, got, err, v.Value, want)
			}
		}
	}
	check("value", all.Values, func(v vector) ([]byte, error) {
		return must(NewDataKey(v.Version, all.DataKey)).Open(nil, v.Sealed, []byte(v.AAD))
	})
	check("wrapped key", all.Wrapped, func(v vector) ([]byte, error) { return root.Unwrap(t.Context(), v.Binding, v.Sealed) })
	check("record", all.Records, func(v vector) ([]byte, error) { return openRecord(t, root, v.Sealed, v.AAD) })
	for _, v := range all.Hashes {
		if got := must(NewIndexKey(all.IndexKey)).Hash(nil, v.Value); !bytes.Equal(got, v.Sealed) {
			t.Errorf("hash of %s: got %x", v.Name, got)
		}
	}
}

// Only the very bytes that were sealed open.
func FuzzOpen(f *testing.F) {
	all, root := loadVectors(f)
	genuine := map[string]bool{}
	for _, v := range append(all.Values, all.Records...) {
		f.Add([]byte(v.Sealed))
		genuine[string(v.Sealed)] = genuine[string(v.Sealed)] || v.Error == "" && (v.Version == "k1" || v.Version == "")
	}
	key := must(NewDataKey("k1", all.DataKey))
	f.Fuzz(func(t *testing.T, sealed []byte) {
		version, err := KeyVersion(sealed)
		if err == nil && len(version) == 0 {
			_, err = openRecord(t, root, sealed, "customers.ssn")
		} else if err == nil {
			_, err = key.Open(nil, sealed, []byte("customers.ssn"))
		}
		if (err == nil) != genuine[string(sealed)] {
			t.Fatalf("%x: %v", sealed, err)
		}
	})
}

// A value comes back as it was, sealed differently each time, and not after any one bit has changed.
func FuzzSeal(f *testing.F) {
	all, root := loadVectors(f)
	key := must(NewDataKey("k1", all.DataKey))
	f.Add([]byte("123-45-6789"), "customers.ssn", uint(0))
	f.Add([]byte{}, "", uint(77))
	f.Fuzz(func(t *testing.T, value []byte, aad string, bit uint) {
		record := must(SealRecord(t.Context(), root, 1, nil, value, []byte(aad)))
		rewrapped := must(RewrapRecord(t.Context(), root, 2, record, []byte(aad)))
		sealed := key.Seal(nil, value, []byte(aad))
		if bytes.Equal(sealed, key.Seal(nil, value, []byte(aad))) || !bytes.HasPrefix(rewrapped, RecordPrefix(2)) {
			t.Fatal("sealing again changed nothing")
		}
		for _, container := range [][]byte{sealed, record, rewrapped} {
			open := func() ([]byte, error) { return key.Open(nil, container, []byte(aad)) }
			if container[0] == 0 {
				open = func() ([]byte, error) { return openRecord(t, root, container, aad) }
			}
			if got, err := open(); err != nil || got == nil || !bytes.Equal(got, value) {
				t.Fatalf("got %x, %v", got, err)
			}
			container[bit/8%uint(len(container))] ^= 1 << (bit % 8)
			if _, err := open(); err == nil {
				t.Fatalf("opened with bit %d changed", bit)
			}
		}
	})
}
