package pgtemp

import (
	"context"
	"fmt"
	"io"
	"path/filepath"

	embedded "github.com/fergusstrange/embedded-postgres"
)

const installHint = `Install the server, version 14 or later:
  Debian, Ubuntu:  sudo apt-get install postgresql
  Fedora, RHEL:    sudo dnf install postgresql-server
  macOS:           brew install postgresql@18
or set PG_BIN to the folder that holds initdb and postgres`

// download unpacks a PostgreSQL build under dir and returns its bin folder.
// The library keeps the archive in the user's home for the next run.
func download(ctx context.Context, config embedded.Config, dir string) (string, error) {
	root := filepath.Join(dir, "download")
	// The library cannot download without going on to run a server, which
	// fails as root and would outlive a killed caller. An encoding that
	// initdb rejects stops it once the files are in place.
	config = config.Port(0).Logger(io.Discard).RuntimePath(root).Encoding("download-only")

	stopped := make(chan error, 1)
	go func() { stopped <- embedded.NewDatabase(config).Start() }()
	select {
	case <-ctx.Done():
		return "", ctx.Err()
	case err := <-stopped:
		if bin := filepath.Join(root, "bin"); holdsServer(bin) {
			return bin, nil
		}
		return "", fmt.Errorf("%w, and downloading one failed: %w\n%s", errNotInstalled, err, installHint)
	}
}
