package integration

import (
	"fmt"
	"maps"
	"testing"

	"pgseal/integration/internal/harness"
	"pgseal/internal/providertest"
)

const createCards = "CREATE TABLE cards (id int PRIMARY KEY, ssn text, number text)"

const providerColumns = `
columns:
  cards.ssn:    {search: true}
  cards.number: {envelope: record}
`

// applyWith installs providerColumns under a key administrator's login, and leaves a proxy's in force.
func applyWith(t *testing.T, keys string) *harness.Env {
	env := harness.New(t, "keys: {"+keys+"}"+providerColumns)
	maps.Copy(env.Vars, providertest.AWSEnvironment(providertest.Admin))
	env.Apply()
	maps.Copy(env.Vars, providertest.AWSEnvironment(providertest.Serving))
	return env
}

func kmsKeys(t *testing.T) string {
	kms := providertest.NewKMS(t).Config
	return fmt.Sprintf("provider: aws-kms, key_id: %q, endpoint: %q", kms.KeyID, kms.Endpoint)
}

func TestCloudProvidersServe(t *testing.T) {
	aws, gcp := providertest.NewSecretsManager(t).Config, providertest.NewSecretManager(t).Config
	for name, keys := range map[string]string{
		"aws-kms": kmsKeys(t),
		aws.Name:  fmt.Sprintf("provider: %s, secret: %s, region: %s, endpoint: %q", aws.Name, aws.Secret, aws.Region, aws.Endpoint),
		gcp.Name:  fmt.Sprintf("provider: %s, secret: %s, endpoint: %q", gcp.Name, gcp.Secret, gcp.Endpoint),
	} {
		t.Run(name, func(t *testing.T) {
			conn := applyWith(t, keys).Serve().Connect("app")
			harness.Exec(t, conn, createCards)
			harness.Exec(t, conn, "INSERT INTO cards VALUES (1, '900-11-0001', '4000001000000011')")
			if got := harness.Value[string](t, conn, "SELECT number FROM cards WHERE ssn = '900-11-0001'"); got != "4000001000000011" {
				t.Errorf("read back %q", got)
			}
		})
	}
}

func TestWriteOnlyProxyCannotReadRecordEnvelopes(t *testing.T) {
	env := applyWith(t, kmsKeys(t))
	reader := env.Serve().Connect("app")
	harness.Exec(t, reader, createCards)
	maps.Copy(env.Vars, providertest.AWSEnvironment(providertest.WriteOnly))
	writer := env.Serve().Connect("app")

	harness.Exec(t, writer, "INSERT INTO cards (id, number) VALUES (1, $1)", "4000001000000011")
	harness.Fails(t, writer, "58000", "SELECT number FROM cards")
	harness.Fails(t, writer, "58000", "INSERT INTO cards (id, ssn) VALUES (2, '900-22-0002')")
	if got := harness.Value[string](t, reader, "SELECT number FROM cards"); got != "4000001000000011" {
		t.Errorf("the other proxy read %q", got)
	}
}
