//go:build unix

package keyring

import (
	"fmt"

	"golang.org/x/sys/unix"
)

// DisableCoreDumps keeps this process's keys out of crash dumps. Child processes inherit the limit.
func DisableCoreDumps() error {
	if err := unix.Setrlimit(unix.RLIMIT_CORE, &unix.Rlimit{}); err != nil {
		return fmt.Errorf("disabling core dumps: %w", err)
	}
	return forbidDumps()
}
