package integration

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"pgseal/integration/internal/harness"
	"pgseal/internal/pgtest"
)

// TestCorpus runs each folder of testdata/corpus: a column map, a setup
// script, and files of cases.
func TestCorpus(t *testing.T) {
	for _, columnMap := range corpusFiles(t, "testdata/corpus/*/pgseal.yaml") {
		dir := filepath.Dir(columnMap)
		t.Run(filepath.Base(dir), func(t *testing.T) {
			proxy := startCorpus(t, dir)
			for _, path := range corpusFiles(t, filepath.Join(dir, "cases", "*.sql")) {
				t.Run(strings.TrimSuffix(filepath.Base(path), ".sql"), func(t *testing.T) {
					runCorpusFile(t, proxy, dir, path)
				})
			}
		})
	}
}

func startCorpus(t *testing.T, dir string) *harness.Proxy {
	_, proxy := harness.Start(t, corpusText(t, filepath.Join(dir, "pgseal.yaml")))
	pair := proxy.Pair(t, "app")
	for statement := range strings.SplitSeq(corpusText(t, filepath.Join(dir, "setup.sql")), ";\n") {
		pair.Must(statement)
	}
	proxy.Tap.Check(t)
	return proxy
}

func runCorpusFile(t *testing.T, shared *harness.Proxy, dir, path string) {
	cases, err := harness.ParseCases(corpusText(t, path))
	if err != nil {
		t.Fatalf("%s: %v", path, err)
	}
	for _, c := range cases {
		if c.Since > pgtest.Shared(t).Major {
			continue
		}
		t.Run(c.Name, func(t *testing.T) {
			for _, mode := range harness.Modes {
				t.Run(string(mode), func(t *testing.T) {
					proxy := shared
					if c.Isolated {
						proxy = startCorpus(t, dir)
					}
					defer proxy.Tap.Check(t)
					if fault := c.Run(proxy.Pair(t, c.Role), mode); fault != "" {
						t.Error(fault)
					}
				})
			}
		})
	}
}

func corpusFiles(t *testing.T, pattern string) []string {
	t.Helper()
	paths, err := filepath.Glob(pattern)
	if err != nil || len(paths) == 0 {
		t.Fatalf("no files match %s (%v)", pattern, err)
	}
	return paths
}

func corpusText(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}
