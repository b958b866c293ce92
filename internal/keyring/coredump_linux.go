package keyring

import (
	"os"

	"golang.org/x/sys/unix"
)

// forbidDumps is needed because Linux ignores the size limit when it pipes a
// dump to a program, as under systemd.
func forbidDumps() error {
	return os.NewSyscallError("prctl", unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0))
}
