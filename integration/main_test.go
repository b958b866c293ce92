// Package integration tests the pgseal binary against a real PostgreSQL and
// real clients. docs/testing.md describes the harness.
package integration

import (
	"os"
	"testing"

	"pgseal/integration/internal/harness"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }
