package pgtemp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

var errNotInstalled = errors.New("no PostgreSQL server is installed")

// packagedFolders are where Debian, the RHEL packages, Homebrew and
// Postgres.app put the server, which none of them adds to PATH.
var packagedFolders = []string{
	"/usr/lib/postgresql/*/bin",
	"/usr/pgsql-*/bin",
	"/opt/homebrew/opt/postgresql*/bin",
	"/usr/local/opt/postgresql*/bin",
	"/home/linuxbrew/.linuxbrew/opt/postgresql*/bin",
	"/Applications/Postgres.app/Contents/Versions/*/bin",
	"/usr/local/pgsql/bin",
}

// findServer returns the folder that holds initdb and postgres.
func findServer(ctx context.Context, packaged []string) (string, error) {
	if dir := os.Getenv("PG_BIN"); dir != "" {
		// Running another version than the one asked for would mislead.
		if !holdsServer(dir) {
			return "", fmt.Errorf("PG_BIN is %s, which does not hold initdb and postgres", dir)
		}
		return filepath.Abs(dir)
	}
	for _, dir := range candidateFolders(ctx, packaged) {
		if holdsServer(dir) {
			return dir, nil
		}
	}
	return "", errNotInstalled
}

func candidateFolders(ctx context.Context, packaged []string) []string {
	var dirs []string
	if path, err := exec.LookPath("initdb"); err == nil {
		if path, err = filepath.EvalSymlinks(path); err == nil {
			dirs = append(dirs, filepath.Dir(path))
		}
	}
	if out, err := exec.CommandContext(ctx, "pg_config", "--bindir").Output(); err == nil {
		dirs = append(dirs, strings.TrimSpace(string(out)))
	}
	for _, pattern := range packaged {
		matches, _ := filepath.Glob(pattern) // fails only for a malformed pattern
		slices.SortFunc(matches, func(a, b string) int { return cmp.Compare(versionOf(b), versionOf(a)) })
		dirs = append(dirs, matches...)
	}
	return dirs
}

var versionInPath = regexp.MustCompile(`(\d+)[.\d]*/bin$`)

// versionOf reads the major version from a folder's name; 0 if it has none.
func versionOf(dir string) int {
	match := versionInPath.FindStringSubmatch(dir)
	if match == nil {
		return 0
	}
	major, _ := strconv.Atoi(match[1])
	return major
}

func holdsServer(dir string) bool {
	return holds(dir, "initdb") && holds(dir, "postgres")
}

func holds(dir, program string) bool {
	info, err := os.Stat(filepath.Join(dir, program))
	return err == nil && info.Mode().IsRegular()
}

// Bin returns the path of a PostgreSQL program. Some builds hold the server
// alone, so a client such as psql may come from another installed version.
// A program that is nowhere keeps its bare name, and fails when it is run.
func (s *Server) Bin(program string) string {
	if holds(s.bin, program) {
		return filepath.Join(s.bin, program)
	}
	for _, dir := range candidateFolders(context.Background(), packagedFolders) {
		if holds(dir, program) {
			return filepath.Join(dir, program)
		}
	}
	return program
}
