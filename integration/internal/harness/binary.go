package harness

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"

	"pgseal/internal/pgtest"
)

var binary struct {
	once sync.Once
	dir  string
	err  error
}

// Main runs the tests and removes what they shared.
func Main(m *testing.M) int {
	code := pgtest.Main(m)
	if err := os.RemoveAll(binary.dir); err != nil {
		fmt.Fprintln(os.Stderr, "harness:", err)
		return 1
	}
	return code
}

// Executable returns the path of pgseal, built once from this checkout, with the
// race detector if the tests have it. PGSEAL_BINARY names another one.
func Executable(t testing.TB) string {
	t.Helper()
	if path := os.Getenv("PGSEAL_BINARY"); path != "" {
		if _, err := os.Stat(path); err != nil {
			t.Fatalf("PGSEAL_BINARY: %v", err)
		}
		return path
	}
	binary.once.Do(func() { binary.err = build() })
	if binary.err != nil {
		t.Fatal(binary.err)
	}
	return filepath.Join(binary.dir, "pgseal")
}

func build() (err error) {
	if err := readSources(); err != nil {
		return err
	}
	if binary.dir, err = os.MkdirTemp("", "pgseal-binary-"); err != nil {
		return err
	}
	args := []string{"build", "-o", binary.dir, "-ldflags=-s -w"}
	if RaceDetector() {
		args = append(args, "-race")
	}
	if out, err := exec.Command("go", append(args, "pgseal/cmd/pgseal")...).CombinedOutput(); err != nil {
		return fmt.Errorf("building pgseal: %w\n%s", err, out)
	}
	return nil
}

// RaceDetector reports whether the tests, and so the binary, are built with -race.
func RaceDetector() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// readSources lists the module's folders. The go command caches a test's
// result by what the test imports and opens, and would otherwise report an
// old pass after the program has changed.
func readSources() error {
	root, err := exec.Command("go", "list", "-m", "-f", "{{.Dir}}").Output()
	if err != nil {
		return fmt.Errorf("finding the module: %w", err)
	}
	return filepath.WalkDir(strings.TrimSpace(string(root)), func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && (entry.Name() == ".git" || entry.Name() == "testdata") {
			return filepath.SkipDir
		}
		return err
	})
}
