package providertest

import (
	"crypto/x509"
	"net/http"
	"net/http/httptest"
	"testing"

	"pgseal/internal/config"
)

// KeyVault is a fake of Azure Key Vault with one secret.
type KeyVault struct {
	Secret
	Config      config.Provider
	Certificate *x509.Certificate // for the client to trust; the same for every fake
}

// NewKeyVault runs the fake, with one version, until the test ends.
func NewKeyVault(t testing.TB) *KeyVault {
	k := &KeyVault{}
	k.Add(NewKey())
	mux := http.NewServeMux()
	mux.HandleFunc("GET /secrets/root-key", k.getSecret)
	mux.HandleFunc("GET /secrets/root-key/{version...}", k.getSecret)
	server := httptest.NewTLSServer(mux)
	k.Certificate = server.Certificate()
	t.Cleanup(server.Close)
	k.Config = config.Provider{Name: "azure-key-vault", Vault: "test", Secret: "root-key", Endpoint: server.URL}
	return k
}

func (k *KeyVault) getSecret(w http.ResponseWriter, r *http.Request) {
	if r.Header.Get("Authorization") == "" {
		// The client learns its tenant and scope from this challenge.
		w.Header().Set("WWW-Authenticate", `Bearer authorization="https://`+r.Host+`/tenant", resource="https://`+r.Host+`"`)
		azureError(w, http.StatusUnauthorized, "Unauthorized", "")
		return
	}
	fault := k.next(r.Context())
	k.mu.Lock()
	defer k.mu.Unlock()
	switch v := k.find(r.PathValue("version")); {
	case fault == throttled:
		azureError(w, http.StatusTooManyRequests, "Throttled", "")
	case fault == denied:
		azureError(w, http.StatusForbidden, "Forbidden", "ForbiddenByRbac")
	case v == nil:
		azureError(w, http.StatusNotFound, "SecretNotFound", "")
	case v.disabled:
		azureError(w, http.StatusForbidden, "Forbidden", "SecretDisabled")
	default:
		reply(w, http.StatusOK, map[string]any{"value": v.value, "id": "https://" + r.Host + "/secrets/root-key/" + v.id})
	}
}

func azureError(w http.ResponseWriter, status int, code, inner string) {
	reply(w, status, map[string]any{"error": map[string]any{
		"code": code, "message": "from the stand-in", "innererror": map[string]string{"code": inner},
	}})
}
