package keyring

import (
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"slices"
	"strconv"
	"time"

	"pgseal/crypto"
)

// Purpose says what a key does.
type Purpose string

// A data key seals values, and an index key hashes them.
const (
	Data  Purpose = "data"
	Index Purpose = "index"
)

// KeyState is a key version's place in its life.
type KeyState string

// The states, in the order that a key passes through them.
const (
	Next      KeyState = "next"      // an index key that a rotation is bringing in
	Current   KeyState = "current"   // used for new values
	Retired   KeyState = "retired"   // only opens
	Disabled  KeyState = "disabled"  // does nothing, but can be restored
	Destroyed KeyState = "destroyed" // erased; the row stays so that its version is never used again
)

// Phase is a step in rotating an index key from K1 to K2. Proxies in
// neighbouring phases can work side by side.
type Phase int

// Each comment gives what is written to hash and next_hash, and the member that is searched.
const (
	Steady      Phase = iota // K1, empty; hash
	FillNext                 // K1, K2; hash
	SearchNext               // K1, K2; next_hash
	ReplaceHash              // K2, K2; next_hash
	SearchHash               // K2, K2; hash
	ClearNext                // K2, empty; hash
	phases
)

// Member returns the member that comparisons use in this phase.
func (p Phase) Member() string {
	if p == SearchNext || p == ReplaceHash {
		return "next_hash"
	}
	return "hash"
}

// Key is a row of pgseal.keys.
type Key struct {
	Name         string // of the owning entry
	Purpose      Purpose
	Version      string // unique among the entry's keys of both purposes
	State        KeyState
	Phase        Phase  // of a key in state Next
	AAD          string // the entry's, by which a renamed entry finds its keys
	Wrapped      []byte
	Fingerprint  string
	Created      time.Time
	DestroyAfter *time.Time // when a disabled key may be erased, or when a destroyed one was
}

func (k *Key) binding() crypto.Binding {
	return crypto.Binding{Name: k.Name, Purpose: string(k.Purpose), Version: k.Version}
}

// State is the whole keyring. One MAC covers it, so that whoever can write the
// tables still cannot revive, drop, add or rename a key unnoticed.
type State struct {
	Revision       int64
	RootGeneration uint32 // counts root key rotations
	Keys           []*Key // oldest first

	secret []byte // wrapped; the source of the MAC's key and of Ring.Secret
	probe  []byte // wrapped under a root key that proxies must show they can use
	mac    []byte
}

var (
	secretBinding = crypto.Binding{Name: "pgseal", Purpose: "keyring", Version: "1"}
	probeBinding  = crypto.Binding{Name: "pgseal", Purpose: "keyring", Version: "probe"}
)

// RootVersion returns the root key version that the keyring is wrapped under.
// It is meaningless for a service that does its own wrapping.
func (s *State) RootVersion() string {
	version, _ := crypto.KeyVersion(s.secret) // nil if it has none
	return string(version)
}

// InState returns an entry's key in a state that only one can be in, or nil.
func (s *State) InState(name string, purpose Purpose, state KeyState) *Key {
	return s.find(func(k *Key) bool { return k.Name == name && k.Purpose == purpose && k.State == state })
}

// Version returns one of an entry's keys, or nil.
func (s *State) Version(name, version string) *Key {
	return s.find(func(k *Key) bool { return k.Name == name && k.Version == version })
}

// Rotating returns the index key that is being brought in, or nil. There is at most one.
func (s *State) Rotating() *Key {
	return s.find(func(k *Key) bool { return k.State == Next })
}

func (s *State) find(match func(*Key) bool) *Key {
	if i := slices.IndexFunc(s.Keys, match); i >= 0 {
		return s.Keys[i]
	}
	return nil
}

// newVersion gives k1, k2... and i1, i2..., names that imported keys are unlikely to have.
func (s *State) newVersion(name string, purpose Purpose) string {
	prefix := "k"
	if purpose == Index {
		prefix = "i"
	}
	for n := 1; ; n++ {
		if version := prefix + strconv.Itoa(n); s.Version(name, version) == nil {
			return version
		}
	}
}

// sum is part of the stored format.
func (s *State) sum(secret []byte) ([]byte, error) {
	key, err := derive(secret, "keyring")
	if err != nil {
		return nil, err
	}
	defer clear(key)
	mac := hmac.New(sha256.New, key)
	write := func(fields ...string) {
		for _, field := range fields {
			mac.Write(append(binary.BigEndian.AppendUint32(nil, uint32(len(field))), field...))
		}
	}
	number := func(n int64) string { return strconv.FormatInt(n, 10) }
	write(number(s.Revision), number(int64(s.RootGeneration)), string(s.secret), string(s.probe))
	for _, k := range s.Keys {
		destroyAfter := ""
		if k.DestroyAfter != nil {
			destroyAfter = number(k.DestroyAfter.UnixMicro())
		}
		write(k.Name, string(k.Purpose), k.Version, string(k.State), number(int64(k.Phase)), k.AAD,
			string(k.Wrapped), k.Fingerprint, number(k.Created.UnixMicro()), destroyAfter)
	}
	return mac.Sum(nil), nil
}

func (s *State) verify(secret []byte) error {
	want, err := s.sum(secret)
	if err == nil && !hmac.Equal(want, s.mac) {
		return ErrTampered
	}
	return err
}

func derive(secret []byte, purpose string) ([]byte, error) {
	return hkdf.Expand(sha256.New, secret, "pgseal "+purpose, crypto.KeySize)
}

// Fingerprint identifies a key without revealing it.
func Fingerprint(key []byte) string {
	sum := sha256.Sum256(key)
	return hex.EncodeToString(sum[:])
}
