package integration

import (
	"io"
	"net/http"
	"net/http/cookiejar"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"

	"pgseal/integration/internal/harness"
	"pgseal/internal/pgtest"
)

// startDemo runs the binary in an empty folder outside the checkout.
func startDemo(t *testing.T, args ...string) *harness.Process {
	cmd := exec.Command(harness.Executable(t), append([]string{"demo"}, args...)...)
	cmd.Dir, cmd.Env = t.TempDir(), harness.Environ(nil)
	return harness.StartProcess(t, cmd)
}

func TestDemoTour(t *testing.T) {
	rest := startDemo(t, "--exit").Succeed()
	for _, want := range []string{
		"INSERT 0 2", `Ada   \x`, "Bo    900-22-0002", "ada@example.com  900-11-0001", "***-**-0001",
		"ERROR 42501", "ADD COLUMN card_number", "ERROR 42501", "Stopped.",
	} {
		_, after, found := strings.Cut(rest, want)
		if !found {
			t.Fatalf("the tour does not go on to %q:\n%s", want, rest)
		}
		rest = after
	}
}

func TestDemoStaysUpAndCleansUp(t *testing.T) {
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGHUP, syscall.SIGKILL} {
		t.Run(signal.String(), func(t *testing.T) {
			demo := startDemo(t)
			demo.WaitForLog("Press Ctrl-C")
			printed := regexp.MustCompile(`(?s)psql '(\S+)'.*psql '(\S+)'.*psql '(\S+)'.*(http://\S+).*-c (\S+)`).FindStringSubmatch(demo.Log())
			if printed == nil {
				t.Fatalf("no lines to try:\n%s", demo.Log())
			}
			for i, want := range []string{"900-22-0002", "***-**-0002", `("\\x`} {
				conn := pgtest.Connect(t, printed[i+1]+"&default_query_exec_mode=simple_protocol")
				harness.Exec(t, conn, "BEGIN") // an open transaction must not hold up the end
				if got := harness.Value[string](t, conn, "SELECT ssn FROM customers WHERE id = 2"); !strings.HasPrefix(got, want) {
					t.Errorf("line %d shows %q, want %q", i+1, got, want)
				}
			}
			if page := demoConsole(t, printed[4]); !strings.Contains(page, "card_number") {
				t.Errorf("the console does not show the tour:\n%s", page)
			}

			demo.Signal(signal)
			if result := demo.Wait(); signal != syscall.SIGKILL && result.Code != 0 {
				t.Errorf("exit code %d", result.Code)
			}
			harness.Eventually(t, "the demo's files and server to go", func() bool {
				_, statErr := os.Stat(filepath.Dir(printed[5]))
				_, connectErr := pgx.Connect(t.Context(), printed[3])
				return os.IsNotExist(statErr) && connectErr != nil
			})
		})
	}
}

func demoConsole(t *testing.T, link string) string {
	jar, _ := cookiejar.New(nil) // never fails
	response, err := (&http.Client{Jar: jar}).Get(link)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	page, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return string(page)
}
