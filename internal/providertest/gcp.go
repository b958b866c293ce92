package providertest

import (
	"context"
	"hash/crc32"
	"net"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"cloud.google.com/go/secretmanager/apiv1/secretmanagerpb"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"pgseal/internal/config"
)

// SecretManager is a fake of Google Cloud Secret Manager with one secret.
type SecretManager struct {
	secretmanagerpb.UnimplementedSecretManagerServiceServer
	Secret
	Config config.Provider
	Lag    atomic.Int64 // how many versions "latest" is behind
	Garble atomic.Bool  // payloads are changed after their checksum is taken
}

// NewSecretManager runs the fake, with one version, until the test ends.
func NewSecretManager(t testing.TB) *SecretManager {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	s := &SecretManager{Config: config.Provider{
		Name: "gcp-secret-manager", Secret: "projects/test/secrets/root-key", Endpoint: "http://" + listener.Addr().String(),
	}}
	s.Add(NewKey())
	server := grpc.NewServer()
	secretmanagerpb.RegisterSecretManagerServiceServer(server, s)
	go func() { _ = server.Serve(listener) }() // ends with Stop
	t.Cleanup(server.Stop)
	return s
}

// AccessSecretVersion is the one call that the fake answers.
func (s *SecretManager) AccessSecretVersion(ctx context.Context, request *secretmanagerpb.AccessSecretVersionRequest) (*secretmanagerpb.AccessSecretVersionResponse, error) {
	fault := s.next(ctx)
	s.mu.Lock()
	defer s.mu.Unlock()
	prefix := s.Config.Secret + "/versions/"
	number, _ := strconv.Atoi(strings.TrimPrefix(request.GetName(), prefix)) // 0 is not found
	if request.GetName() == prefix+"latest" {
		number = len(s.versions) - int(s.Lag.Load())
	}
	switch {
	case fault == throttled:
		return nil, status.Error(codes.ResourceExhausted, "quota exceeded")
	case fault == denied:
		return nil, status.Error(codes.PermissionDenied, "permission denied")
	case number < 1 || number > len(s.versions):
		return nil, status.Error(codes.NotFound, "not found")
	case s.versions[number-1].disabled:
		return nil, status.Error(codes.FailedPrecondition, "in DISABLED state")
	}
	data := []byte(s.versions[number-1].value)
	sum := int64(crc32.Checksum(data, crc32.MakeTable(crc32.Castagnoli)))
	if s.Garble.Load() {
		data = []byte(NewKey())
	}
	return &secretmanagerpb.AccessSecretVersionResponse{
		Name: prefix + strconv.Itoa(number), Payload: &secretmanagerpb.SecretPayload{Data: data, DataCrc32C: &sum},
	}, nil
}
