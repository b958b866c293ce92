package providertest

import (
	"bytes"
	"cmp"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	localkms "github.com/nsmithuk/local-kms/src"
	kmsconfig "github.com/nsmithuk/local-kms/src/config"
	kmsdata "github.com/nsmithuk/local-kms/src/data"
	kmsservice "github.com/nsmithuk/local-kms/src/service"

	"pgseal/internal/config"
)

// Access keys, each standing for a policy in docs/providers.md.
const (
	Admin     = "ADMIN"     // everything
	Serving   = "SERVING"   // no kms:Encrypt, no secretsmanager:UpdateSecretVersionStage
	WriteOnly = "WRITEONLY" // Serving, less kms:Decrypt of data and record keys
)

const awsRegion = "eu-west-2"

// awsRequest holds the fields of every operation that the stand-ins look into.
type awsRequest struct {
	operation, accessKey string

	KeyID             string
	CiphertextBlob    []byte
	EncryptionContext map[string]string
	VersionID         string
	VersionStage      string
	MoveToVersionID   string
}

func (r awsRequest) allowed() bool {
	switch r.operation {
	case "GenerateDataKey", "GetSecretValue":
		return true
	case "Decrypt":
		purpose := r.EncryptionContext["pgseal:purpose"]
		return r.accessKey != WriteOnly || purpose == "keyring" || purpose == "index"
	}
	return r.accessKey == Admin
}

// serveAWS applies the faults and the policies, which no emulator has.
func serveAWS(t testing.TB, faults *Faults, handle func(http.ResponseWriter, *http.Request, awsRequest)) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var request awsRequest
		body, err := io.ReadAll(r.Body)
		if err != nil || json.Unmarshal(body, &request) != nil {
			awsError(w, "SerializationException")
			return
		}
		r.Body = io.NopCloser(bytes.NewReader(body))
		_, request.operation, _ = strings.Cut(r.Header.Get("X-Amz-Target"), ".")
		_, credential, _ := strings.Cut(r.Header.Get("Authorization"), "Credential=")
		request.accessKey, _, _ = strings.Cut(credential, "/")

		switch fault := faults.next(r.Context()); {
		case fault == throttled:
			awsError(w, "ThrottlingException")
		case fault == denied || !request.allowed():
			awsError(w, "AccessDeniedException")
		default:
			handle(w, r, request)
		}
	}))
	t.Cleanup(server.Close)
	return server.URL
}

func awsError(w http.ResponseWriter, code string) {
	reply(w, http.StatusBadRequest, map[string]any{"__type": code, "message": "from the stand-in"})
}

// KMS is the emulator local-kms with one key.
type KMS struct {
	Faults
	Config config.Provider

	t     testing.TB
	store *kmsdata.Database
}

var configureKMS = sync.OnceFunc(func() { kmsconfig.AWSRegion, kmsconfig.AWSAccountId = awsRegion, "111122223333" })

// NewKMS runs the emulator until the test ends.
func NewKMS(t testing.TB) *KMS {
	t.Helper()
	configureKMS()
	k := &KMS{t: t, store: kmsdata.NewDatabase(t.TempDir())}
	t.Cleanup(k.store.Close)
	k.Config = config.Provider{Name: "aws-kms", Endpoint: serveAWS(t, &k.Faults, k.handle), KeyID: k.NewKey()}
	return k
}

func (k *KMS) handle(w http.ResponseWriter, r *http.Request, request awsRequest) {
	// The emulator tries the wrong key, where the service says that it is one.
	arn, _, _, ok := kmsservice.UnpackCiphertextBlob(request.CiphertextBlob)
	if ok && strings.HasPrefix(arn, "arn:") && request.KeyID != "" && arn != request.KeyID {
		awsError(w, "IncorrectKeyException")
		return
	}
	localkms.HandleRequest(w, r, k.store)
}

// NewKey makes another key and returns its ARN.
func (k *KMS) NewKey() string {
	k.t.Helper()
	var created struct{ KeyMetadata struct{ Arn string } }
	if err := json.Unmarshal(k.call("CreateKey", "{}"), &created); err != nil {
		k.t.Fatal(err)
	}
	return created.KeyMetadata.Arn
}

// Do applies an operation such as DisableKey or EnableKey to the key in Config.
func (k *KMS) Do(operation string) {
	k.t.Helper()
	k.call(operation, `{"KeyId": "`+k.Config.KeyID+`"}`)
}

func (k *KMS) call(operation, body string) []byte {
	k.t.Helper()
	request := httptest.NewRequest(http.MethodPost, "/", strings.NewReader(body))
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("X-Amz-Target", "TrentService."+operation)
	response := httptest.NewRecorder()
	localkms.HandleRequest(response, request, k.store)
	if response.Code != http.StatusOK {
		k.t.Fatalf("%s: %s", operation, response.Body)
	}
	return response.Body.Bytes()
}

// SecretsManager is a fake of AWS Secrets Manager with one secret. The service
// cannot disable one version, so a disabled one answers as the whole secret
// does once it is marked for deletion.
type SecretsManager struct {
	Secret
	Config config.Provider
}

// NewSecretsManager runs the fake, with one version, until the test ends.
func NewSecretsManager(t testing.TB) *SecretsManager {
	s := &SecretsManager{}
	s.Add(NewKey())
	s.Config = config.Provider{Name: "aws-secrets-manager", Secret: "root-key", Region: awsRegion, Endpoint: serveAWS(t, &s.Faults, s.handle)}
	return s
}

// Prune deletes the versions that the service may: those with no label, and
// neither current nor previous.
func (s *SecretsManager) Prune() {
	s.mu.Lock()
	defer s.mu.Unlock()
	staged := slices.Clone(s.versions[max(0, len(s.versions)-2):])
	s.versions = slices.DeleteFunc(s.versions, func(v *version) bool { return len(v.labels) == 0 && !slices.Contains(staged, v) })
}

func (s *SecretsManager) handle(w http.ResponseWriter, _ *http.Request, request awsRequest) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch v := s.find(cmp.Or(request.VersionID, request.MoveToVersionID)); {
	case v == nil:
		awsError(w, "ResourceNotFoundException")
	case v.disabled:
		awsError(w, "InvalidRequestException")
	case request.operation == "UpdateSecretVersionStage":
		v.labels = append(v.labels, request.VersionStage)
		reply(w, http.StatusOK, map[string]any{"Name": s.Config.Secret})
	default:
		reply(w, http.StatusOK, map[string]any{"VersionId": v.id, "SecretString": v.value, "VersionStages": v.labels})
	}
}
