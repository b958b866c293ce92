package pgtemp

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	embedded "github.com/fergusstrange/embedded-postgres"
	"github.com/jackc/pgx/v5"
)

// TestMain lets a test run this binary as a caller that it can kill.
func TestMain(m *testing.M) {
	if os.Getenv("PGTEMP_CALLER") == "" {
		os.Exit(m.Run())
	}
	s, err := Start(context.Background(), Options{})
	if err != nil {
		fmt.Println(err)
		os.Exit(1)
	}
	fmt.Println(s.Addr(), s.Dir)
	_, _ = io.Copy(io.Discard, os.Stdin)
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func queryText(ctx context.Context, url, sql string) (text string, err error) {
	conn, err := pgx.Connect(ctx, url)
	if err != nil {
		return "", err
	}
	err = conn.QueryRow(ctx, sql).Scan(&text)
	return text, errors.Join(err, conn.Close(ctx))
}

func gone(addr, dir string) bool {
	conn, dialErr := net.Dial("tcp", addr)
	if dialErr == nil {
		_ = conn.Close()
	}
	_, statErr := os.Stat(dir)
	return dialErr != nil && errors.Is(statErr, fs.ErrNotExist)
}

func TestServerLifecycle(t *testing.T) {
	s, err := Start(t.Context(), Options{
		Settings: map[string]string{"cluster_name": `it's \ mine`, "listen_addresses": ""},
		HBA:      []string{"host template1 all 127.0.0.1/32 reject"},
	})
	check(t, err)
	defer func() { check(t, s.Stop()) }()
	check(t, s.Restart())

	got, err := queryText(t.Context(), s.URL(Superuser, "postgres"), `SELECT string_agg(setting, '|' ORDER BY name) FROM pg_settings
		WHERE name IN ('cluster_name', 'fsync', 'listen_addresses', 'server_encoding', 'unix_socket_directories')`)
	if want := `it's \ mine|off|127.0.0.1|UTF8|`; got != want {
		t.Errorf("settings: got %q, %v; want %q", got, err, want)
	}
	for url, want := range map[string]string{
		URL(s.Addr(), Superuser, "wrong", "postgres"): "28P01",
		s.URL(Superuser, "template1"):                 "pg_hba.conf rejects",
	} {
		if _, err := queryText(t.Context(), url, "SELECT ''"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", url, err, want)
		}
	}
	check(t, s.Stop())
	if !gone(s.Addr(), s.Dir) {
		t.Error("the server or its folder is left after Stop")
	}
}

func TestBadSettingIsReported(t *testing.T) {
	_, err := Start(t.Context(), Options{Settings: map[string]string{"no_such_setting": "on"}})
	if err == nil || !strings.Contains(err.Error(), "no_such_setting") {
		t.Errorf("got %v", err)
	}
}

func TestServerDoesNotOutliveAKilledCaller(t *testing.T) {
	caller := exec.Command(os.Args[0])
	caller.Env = append(os.Environ(), "PGTEMP_CALLER=1")
	_, err := caller.StdinPipe() // held open, so that the caller waits
	check(t, err)
	out, err := caller.StdoutPipe()
	check(t, err)
	check(t, caller.Start())
	line, _ := bufio.NewReader(out).ReadString('\n')
	addr, dir, _ := strings.Cut(strings.TrimSpace(line), " ")
	if !strings.HasPrefix(addr, host) || gone(addr, dir) {
		t.Errorf("the caller has no server: %s", line)
	}
	check(t, caller.Process.Kill())
	_ = caller.Wait() // reports the kill

	for deadline := time.Now().Add(time.Minute); !gone(addr, dir); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("%s or %s is still there", addr, dir)
		}
	}
}

func install(t *testing.T, dir, script string, programs ...string) string {
	t.Helper()
	check(t, os.MkdirAll(dir, 0o755))
	for _, program := range programs {
		check(t, os.WriteFile(filepath.Join(dir, program), []byte("#!/bin/sh\n"+script), 0o755))
	}
	return dir
}

func TestFindServerInOrder(t *testing.T) {
	root, err := filepath.EvalSymlinks(t.TempDir())
	check(t, err)
	server := func(name string) string { return install(t, filepath.Join(root, name), "", "initdb", "postgres") }
	path := install(t, filepath.Join(root, "path"), "")
	t.Setenv("PATH", path)
	t.Setenv("PG_BIN", "")
	expect := func(want string) {
		t.Helper()
		if got, err := findServer(t.Context(), []string{root + "/packaged/*/bin"}); got != want {
			t.Errorf("found %q (%v), want %q", got, err, want)
		}
	}
	expect("")

	server("packaged/9.6/bin")
	install(t, filepath.Join(root, "packaged/18/bin"), "", "psql") // a client alone
	expect(server("packaged/15/bin"))

	configured := server("configured")
	install(t, path, "echo "+configured, "pg_config")
	expect(configured)

	linked := server("linked")
	check(t, os.Symlink(filepath.Join(linked, "initdb"), filepath.Join(path, "initdb")))
	expect(linked)

	t.Setenv("PG_BIN", server("chosen"))
	expect(filepath.Join(root, "chosen"))
	t.Setenv("PG_BIN", path)
	expect("")
}

func TestFailedDownloadSaysWhatToInstall(t *testing.T) {
	repository := httptest.NewServer(http.NotFoundHandler())
	defer repository.Close()
	_, err := download(t.Context(), embedded.DefaultConfig().BinaryRepositoryURL(repository.URL).CachePath(t.TempDir()), t.TempDir())
	for _, want := range []string{"no version found", "apt-get install postgresql", "brew install", "PG_BIN"} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want it to say %q", err, want)
		}
	}
}

// The archive holds three scripts in bin, of which initdb fails as the real one is made to.
func TestDownloadUnpacksTheServer(t *testing.T) {
	repository := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		http.ServeFile(w, r, "testdata/postgres"+filepath.Ext(r.URL.Path))
	}))
	defer repository.Close()
	bin, err := download(t.Context(), embedded.DefaultConfig().BinaryRepositoryURL(repository.URL).CachePath(t.TempDir()), t.TempDir())
	if err != nil || !holdsServer(bin) {
		t.Errorf("got %q, %v", bin, err)
	}
}
