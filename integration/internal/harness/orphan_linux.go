package harness

import "syscall"

// dieWithTest has the kernel end a child when the test binary is killed.
func dieWithTest() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
}
