// Package providertest runs stand-ins for the key services on loopback, for
// their real SDKs to talk to.
package providertest

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"encoding/json"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"testing"
)

// Faults makes a service misbehave.
type Faults struct {
	Throttle atomic.Int64 // how many of the next requests are throttled
	Hang     atomic.Bool  // requests get no answer
	Deny     atomic.Bool  // the login has lost its permissions
}

type fault int

const (
	none fault = iota
	throttled
	denied
)

// next decides one request's fate. A hanging one returns when its caller has left.
func (f *Faults) next(ctx context.Context) fault {
	if f.Hang.Load() {
		<-ctx.Done()
		return throttled
	}
	if f.Deny.Load() {
		return denied
	}
	if f.Throttle.Load() > 0 {
		f.Throttle.Add(-1)
		return throttled
	}
	return none
}

// NewKey returns a random root key in hex.
func NewKey() string {
	return randomHex(32)
}

func randomHex(bytes int) string {
	b := make([]byte, bytes)
	rand.Read(b)
	return hex.EncodeToString(b)
}

// Secret is the versions of one secret, oldest first.
type Secret struct {
	Faults
	mu       sync.Mutex
	versions []*version
}

type version struct {
	id, value string
	disabled  bool
	labels    []string
}

// Add makes value the newest version, and returns its id.
func (s *Secret) Add(value string) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	id := randomHex(16)
	s.versions = append(s.versions, &version{id: id, value: value})
	return id
}

// SetDisabled disables or enables a version, counted from 1.
func (s *Secret) SetDisabled(number int, disabled bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.versions[number-1].disabled = disabled
}

// find returns a version by id, the newest for "", or nil. The caller holds mu.
func (s *Secret) find(id string) *version {
	for i, v := range s.versions {
		if v.id == id || id == "" && i == len(s.versions)-1 {
			return v
		}
	}
	return nil
}

// AWSEnvironment gives the SDK a static login and keeps it from the
// developer's own settings and from the metadata service.
func AWSEnvironment(accessKey string) map[string]string {
	return map[string]string{
		"AWS_ACCESS_KEY_ID":           accessKey,
		"AWS_SECRET_ACCESS_KEY":       "test-only",
		"AWS_SESSION_TOKEN":           "",
		"AWS_PROFILE":                 "",
		"AWS_REGION":                  "",
		"AWS_DEFAULT_REGION":          "",
		"AWS_CONFIG_FILE":             os.DevNull,
		"AWS_SHARED_CREDENTIALS_FILE": os.DevNull,
		"AWS_EC2_METADATA_DISABLED":   "true",
	}
}

// LogInToAWS sets AWSEnvironment in this process until the test ends.
func LogInToAWS(t testing.TB, accessKey string) {
	for name, value := range AWSEnvironment(accessKey) {
		t.Setenv(name, value)
	}
}

func reply(w http.ResponseWriter, status int, body map[string]any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // fails only if the client has left
}
