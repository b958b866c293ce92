package integration

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"

	"pgseal/integration/internal/harness"
	"pgseal/internal/pgtemp"
	"pgseal/internal/pgtest"
	"pgseal/internal/testcert"
)

type authority struct {
	*testcert.Authority
	t *testing.T
}

func newAuthority(t *testing.T) *authority {
	t.Helper()
	a, err := testcert.NewAuthority(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	return &authority{a, t}
}

func (a *authority) issue(file, name string) (certFile, keyFile string) {
	a.t.Helper()
	certFile, keyFile, err := a.Issue(file, name)
	if err != nil {
		a.t.Fatal(err)
	}
	return certFile, keyFile
}

func withParams(url, params string) string {
	return strings.TrimSuffix(url, "sslmode=disable") + params
}

func TestLoginMethods(t *testing.T) {
	cluster := pgtest.NewCluster(t, pgtemp.Options{HBA: []string{
		"host all support 127.0.0.1/32 md5", "host all compliance 127.0.0.1/32 password", "host all intern 127.0.0.1/32 trust",
	}})
	cluster.Admin(t, "SET password_encryption = md5; ALTER ROLE support PASSWORD '"+pgtest.Password+"'")
	const roles = `roles: {app: &all {reveal: ["*"], write: ["*"]}, support: *all, compliance: *all, intern: *all}` + "\n"
	env := harness.NewOn(t, cluster, peopleMap+roles)
	env.Apply()
	proxy := env.Serve()
	harness.Exec(t, proxy.Connect("app"), peopleTable+";"+peopleRows)
	const read = "SELECT notes FROM people WHERE id = 1"
	for _, role := range []string{"app", "support", "compliance"} {
		if got := harness.Value[string](t, proxy.Connect(role), read); got != "hush-one" {
			t.Errorf("%s read %q", role, got)
		}
		if err := connectError(t, strings.Replace(proxy.URL(role), pgtest.Password, "wrong", 1)); harness.SQLState(err) != "28P01" {
			t.Errorf("%s with a wrong password: %v", role, err)
		}
	}
	if log, _ := os.ReadFile(env.Path("audit.jsonl")); strings.Count(string(log), `"kind":"login"`) != 3 {
		t.Errorf("the three failed logins are not in the audit log:\n%s", log)
	}

	trusted := proxy.Connect("intern")
	if refusal := harness.Fails(t, trusted, "42501", read); !strings.Contains(refusal.Hint, "allow_trust") {
		t.Errorf("the hint is %q", refusal.Hint)
	}
	env.WriteMap(peopleMap + roles + "allow_trust: true\n")
	proxy.Reload()
	harness.Eventually(t, "allow_trust applies", func() bool { return trusted.QueryRow(t.Context(), read).Scan(new(string)) == nil })
}

func TestOtherDatabasesAndReplication(t *testing.T) {
	env, proxy := startPeople(t, "passthrough_databases: [postgres]\n")
	in := func(database string) string {
		return strings.Replace(proxy.URL("app"), "/"+env.DB.Name, "/"+database, 1)
	}
	if got := harness.Value[string](t, pgtest.Connect(t, in("postgres")), "SELECT current_database()::text"); got != "postgres" {
		t.Errorf("the passthrough database is %q", got)
	}
	for url, want := range map[string]string{
		in("template1"): "42501",
		proxy.URL("postgres") + "&replication=database": "0A000",
		in("postgres") + "&replication=true":            "0A000",
	} {
		if err := connectError(t, url); harness.SQLState(err) != want {
			t.Errorf("%s: got %v, want %s", url, err, want)
		}
	}
}

func TestProtocol32(t *testing.T) {
	env, proxy := startPeople(t, "")
	const newest = "&max_protocol_version=3.2"
	through, direct := pgtest.Connect(t, proxy.URL("app")+newest), pgtest.Connect(t, env.DB.URL("app")+newest)
	if got, want := len(through.PgConn().SecretKey()), len(direct.PgConn().SecretKey()); got != want {
		t.Errorf("the cancel key has %d bytes, and %d without pgseal", got, want)
	}
	done := make(chan error, 1)
	go func() {
		_, err := through.Exec(t.Context(), "SELECT ssn, pg_sleep(600) FROM people")
		done <- err
	}()
	harness.Eventually(t, "a cancel request lands", func() bool { return through.PgConn().CancelRequest(t.Context()) == nil && len(done) > 0 })
	if err := <-done; harness.SQLState(err) != "57014" {
		t.Errorf("got %v", err)
	}
}

// onEveryPairOfLegs calls check with the URL of a proxy for each pairing of legs, and returns their server.
// Each must work with the defaults of libpq and pgx, which bind SCRAM to the channel when they can.
func onEveryPairOfLegs(t *testing.T, check func(t *testing.T, url string)) *pgtest.Cluster {
	ca := newAuthority(t)
	serverCert, serverKey := ca.issue("server", "server")
	ownCert, ownKey := ca.issue("proxy", "proxy")
	cluster := pgtest.NewCluster(t, pgtemp.Options{TLS: pgtemp.TLSFiles{Cert: serverCert, Key: serverKey}})
	verified := "sslmode=verify-full&sslrootcert=" + ca.File
	for name, legs := range map[string]struct{ cert, key, upstream, client string }{
		"TLS, plain":                {ownCert, ownKey, "sslmode=disable", verified},
		"plain, TLS":                {"", "", verified, "sslmode=prefer"},
		"TLS, the same certificate": {serverCert, serverKey, verified, verified + "&channel_binding=require"},
		"TLS, another certificate":  {ownCert, ownKey, verified, verified},
	} {
		t.Run(name, func(t *testing.T) {
			text := peopleMap + "database: postgres://pgseal:" + pgtest.Password + "@${TEST_SERVER}/${TEST_DBNAME}?" + legs.upstream + "\n"
			if legs.cert != "" {
				text += fmt.Sprintf("tls: {cert: %q, key: %q}\n", legs.cert, legs.key)
			}
			env := harness.NewOn(t, cluster, text)
			env.Apply()
			url := withParams(env.Serve().URL("app"), legs.client)
			conn := pgtest.Connect(t, url)
			harness.Exec(t, conn, peopleTable+";"+peopleRows)
			if got := harness.Value[bool](t, conn, "SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()"); got != (legs.upstream == verified) {
				t.Errorf("TLS on the server leg: %v", got)
			}
			check(t, url)
		})
	}
	return cluster
}

func TestSCRAMOnEveryPairOfLegs(t *testing.T) {
	cluster := onEveryPairOfLegs(t, func(t *testing.T, url string) {
		if got := harness.Value[string](t, pgtest.Connect(t, url), "SELECT notes FROM people WHERE ssn = '900-11-0001'"); got != "hush-one" {
			t.Errorf("got %q", got)
		}
		if err := connectError(t, strings.Replace(url, pgtest.Password, "wrong", 1)); harness.SQLState(err) != "28P01" {
			t.Errorf("a wrong password: %v", err)
		}
	})

	t.Run("a server that the authority did not sign", func(t *testing.T) {
		env := harness.NewOn(t, cluster, peopleMap+"database: postgres://pgseal:"+pgtest.Password+
			"@${TEST_SERVER}/${TEST_DBNAME}?sslmode=verify-full&sslrootcert="+newAuthority(t).File+"\n")
		if result := env.Try("serve"); result.Code == 0 || !strings.Contains(result.Stderr, "certificate") {
			t.Errorf("got %+v", result)
		}
	})
}

func TestClientLegTLS(t *testing.T) {
	ca := newAuthority(t)
	cert, key := ca.issue("proxy", "first")
	_, proxy := harness.Start(t, peopleMap+fmt.Sprintf(`tls: {cert: %q, key: %q, client_ca: %q, require: true}
roles: {app: {reveal: ["*"], write: ["*"], client_cert: billing}}
`, cert, key, ca.File))
	url := withParams(proxy.URL("app"), "sslmode=verify-full&sslrootcert="+ca.File)
	as := func(issuer *authority, name string) string {
		cert, key := issuer.issue(name, name)
		return url + "&sslcert=" + cert + "&sslkey=" + key
	}
	const read = "SELECT notes FROM people WHERE id = 1"
	billing := as(ca, "billing")
	harness.Exec(t, pgtest.Connect(t, billing), peopleTable+";"+peopleRows)

	if got := harness.Value[string](t, pgtest.Connect(t, billing+"&sslnegotiation=direct"), read); got != "hush-one" {
		t.Errorf("over direct TLS: %q", got)
	}
	for _, without := range []string{url, as(ca, "shipping")} {
		if refusal := harness.Fails(t, pgtest.Connect(t, without), "42501", read); !strings.Contains(refusal.Hint, "client_cert") {
			t.Errorf("the hint is %q", refusal.Hint)
		}
	}
	if connectError(t, as(newAuthority(t), "billing")) == nil {
		t.Error("a certificate from another authority was accepted")
	}
	if err := connectError(t, proxy.URL("app")); harness.SQLState(err) != "28000" {
		t.Errorf("without TLS: %v", err)
	}

	ca.issue("proxy", "second")
	served := pgtest.Connect(t, url).PgConn().Conn().(*tls.Conn).ConnectionState().PeerCertificates[0]
	if served.Subject.CommonName != "second" {
		t.Errorf("after the files were replaced the certificate is %q", served.Subject.CommonName)
	}

	// A startup packet sent in the clear behind the SSLRequest must not count as protected.
	injected := dialRaw(t, proxy.Addr)
	_ = injected.SetDeadline(time.Now().Add(time.Minute))
	_, _ = injected.Write(encodeFlight(t, flight{
		&pgproto3.SSLRequest{}, &pgproto3.StartupMessage{ProtocolVersion: 3 << 16, Parameters: map[string]string{"user": "app"}},
	}))
	if reply, err := io.ReadAll(injected); errors.Is(err, os.ErrDeadlineExceeded) || len(reply) > 1 {
		t.Errorf("got %q, %v", reply, err)
	}
}
